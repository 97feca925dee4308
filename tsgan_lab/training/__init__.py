"""The training step that every method shares, the one-step GAN, and the LightningModule."""

from tsgan_lab.registry import Registry
from tsgan_lab.training.method import Method

# Built as `Method(parts, **settings)` from `model.method`.
METHODS: Registry[Method] = Registry(
    "training method", "training/one_step.py", "methods/*/**/training*.py"
)
