"""A small method for tsgan_lab. Importing it registers its parts."""

from . import networks, training

__all__ = ["networks", "training"]
