"""PathGAN's training in format 2: more steps on a short series, and fewer uses of each batch."""

from tsgan_lab.methods.pathgan import training
from tsgan_lab.methods.pathgan.format2.networks import PathGenerator
from tsgan_lab.training import METHODS


@METHODS.register("quantile_pathgan")
class PathGAN(training.PathGAN):
    generator_class = PathGenerator
    least_steps, batch_uses = 300, 2
