"""PyMC distributions for models of your own: spatial fields, and survival times."""

from bayescan._common.caches import prepare_pymc

prepare_pymc()

from bayescan.distributions._piecewise import PiecewiseExponential  # noqa: E402
from bayescan.distributions._spatial import BYM2, ICAR, Leroux  # noqa: E402

__all__ = ["BYM2", "ICAR", "Leroux", "PiecewiseExponential"]
