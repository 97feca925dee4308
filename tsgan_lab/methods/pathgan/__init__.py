"""PathGAN, this project's forecaster."""
