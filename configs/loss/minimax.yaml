adversarial: minimax
