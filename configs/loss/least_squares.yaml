adversarial: least_squares
