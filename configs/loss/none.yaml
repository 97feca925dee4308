# For models that are fitted in closed form, or on a loss of their own.
adversarial: null
