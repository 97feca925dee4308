name: seasonal_naive
generator: {name: seasonal_naive}
calibration: never  # a yardstick should stay as it is
