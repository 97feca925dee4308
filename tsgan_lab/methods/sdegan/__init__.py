"""The SDE-GAN (Di Persio, Fraccarolo and Veronese 2024, after Kidger et al. 2021).

A neural stochastic differential equation draws whole paths, and a neural controlled differential
equation scores them.

- `networks.py`: the generator and the critic (sections 2.2.1 and 2.2.2).
- `euler.py`: their solver, and their drift and diffusion networks.
- `training.py`: the losses (sections 2.2.3 and 2.2.4).
- `fractional_noise.py`, `hurst.py`: fractional Brownian noise, and estimators of its exponent
  (sections 2.1.1 and 3.3).
- `latent_ode.py`, `training_latent_ode.py`: a model that the paper specifies, but does not score.
- `path_distances.py`, `report_paths.py`: the paper's scores and figures (section 3.5).
- `report_decomposition.py`: its checks of the preprocessing (section 3.1).
"""
