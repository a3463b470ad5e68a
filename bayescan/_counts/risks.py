"""The smoothed relative risks of a calibrated scan of counts."""

from typing import Any

import pandas as pd

from bayescan._counts.field import CountField
from bayescan._inference.study import Study
from bayescan._report.figures.colours import Layer


class RiskFit:
    """A Poisson or binomial model with a Leroux field, by nested Laplace approximation.

    Attributes
    ----------
    relative_risks : DataFrame
        By site id, against the whole map: the posterior median ``relative_risk``, its 95% interval
        from ``lower`` to ``upper``, and ``p_above_1``.
    rho, sigma2 : float
        The posterior means of the field's spatial correlation and variance.
    """

    def __init__(self, study: Study, field: CountField) -> None:
        self._study, self.rho, self.sigma2 = study, field.rho, field.sigma2
        columns = ["relative_risk", "lower", "upper", "p_above_1"]
        self.relative_risks = pd.DataFrame(field.risks, study.sites.ids, columns, copy=True)

    def __repr__(self) -> str:
        return (
            f"<RiskFit: {len(self.relative_risks):,} sites, sigma2={self.sigma2:.3g}, "
            f"rho={self.rho:.2f}>"
        )

    def plot_relative_risks(self, *, ax: Any = None) -> Any:
        """Map the smoothed relative risks."""
        from bayescan._report.figures.maps import layer_map

        return layer_map(self._study, self._layer, ax)

    @property
    def _layer(self) -> Layer:
        return Layer(
            self.relative_risks["relative_risk"].to_numpy(), "Smoothed relative risk", "ratio"
        )
