"""The terms that networks are trained on, as functions of tensors.

- `objective.py`: the `loss.*` settings, which pick the terms and weight them. Start here.
- `adversarial.py`: five adversarial losses, for the critic and for the generator.
- `penalty.py`, `zero_centred.py`: the gradient penalty, and the R1 and R2 penalties, for critics.
- `proper.py`: the CRPS and the energy score of a few draws.
- `mmd.py`: the maximum mean discrepancy, for CR-GAN's regularisers.
"""
