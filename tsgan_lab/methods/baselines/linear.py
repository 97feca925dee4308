"""`model=linear`: a baseline of every run, and the model that PathGAN starts from."""

from tsgan_lab.data.windows import Shape
from tsgan_lab.inference.networks import GENERATORS
from tsgan_lab.methods.baselines.copula.gaussian import GaussianCopula
from tsgan_lab.methods.baselines.forecaster import CopulaForecaster
from tsgan_lab.methods.baselines.reconciliation import Reconciliation
from tsgan_lab.methods.baselines.ridge.marginals import RidgeMarginals


@GENERATORS.register("robust_linear")
class RobustLinear(CopulaForecaster):
    """Ridge marginals under a Gaussian copula, both in closed form. `ridge/` has the equations."""

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape, RidgeMarginals(shape), GaussianCopula(), Reconciliation.of(shape))
