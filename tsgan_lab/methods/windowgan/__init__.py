"""WindowGAN, a generator of whole windows, and its rivals: a Gaussian copula and a flow."""
