"""Invertible maps between the user's units and model space, fitted on training rows."""

from tsgan_lab.data.transforms.base import Transform
from tsgan_lab.registry import Registry

# Built as `Class(**settings)` from each entry of `model.transforms`. `Transform` has an example.
TRANSFORMS: Registry[Transform] = Registry("transform", "data/transforms/*.py")
