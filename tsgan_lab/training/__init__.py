"""The LightningModules: one shared adversarial step, and one short file per method."""

from tsgan_lab.registry import Registry
from tsgan_lab.training.method import Method

# Built as `Method(parts, **settings)` from `model.method`.
METHODS: Registry[Method] = Registry("training method", __name__)
