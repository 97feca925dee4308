name: linear
generator: {name: linear}
