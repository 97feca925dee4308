"""`model=linear`: a baseline of every run, and the model that PathGAN starts from."""

from tsgan_lab.data.windows import Shape
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.methods.baselines.format2.copula import GaussianCopula
from tsgan_lab.methods.baselines.format2.forecaster import CopulaForecaster
from tsgan_lab.methods.baselines.format2.marginals import RidgeMarginals


@GENERATORS.register("local_linear")
class LocalLinear(CopulaForecaster):
    """Ridge marginals under a Gaussian copula, both in closed form. `ridge/` has the equations."""

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape, RidgeMarginals(shape), GaussianCopula())
