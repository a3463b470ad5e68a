"""The smoothed relative risks of a calibrated scan of counts."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError
from bayescan._common.threads import serial_blas
from bayescan._counts.field import CountField, CountModel
from bayescan._counts.study import CountStudy
from bayescan._field.laplace.draws import laplace_draws
from bayescan._field.priors import Priors
from bayescan._field.terms.term import VaryingTerm
from bayescan._inference.exceedance import exceedance_table
from bayescan._inference.findings import Findings
from bayescan._report.effects.readings import TermReadings
from bayescan._report.figures.colours import PALE_BELOW, Layer
from bayescan._report.text.wording import Excess, excess_text

_EXCESS = ["excess_cases", "excess_cases_lower", "excess_cases_upper"]


class RiskFit(TermReadings):
    """A Poisson or binomial model with a spatial field, by nested Laplace approximation.

    Attributes
    ----------
    relative_risks : DataFrame
        By site id, against the whole map: the posterior median ``relative_risk``, its 95% interval
        from ``lower`` to ``upper``, and ``p_above_1``.
    rho, sigma2 : float
        The posterior means of the field's spatial correlation and variance.
    """

    _study: CountStudy
    _ratio_name = "Relative risk"

    def __init__(self, study: CountStudy, field: CountField) -> None:
        self._study = study
        assert study.rows is not None
        is_binomial = study.trials is not None
        priors = field.priors or Priors()
        self._model = CountModel(study.sites, field.structure, study.rows, is_binomial, priors)
        self.rho = field.rho
        self.sigma2 = field.sigma2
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

    @cached_property
    def _draws(self) -> dict[str, Array]:
        """A result does not keep them, since fitting again is quick and gives the same."""
        with serial_blas():
            return laplace_draws(self._model.fit()[0])

    @property
    def _varying(self) -> list[VaryingTerm]:
        return [self._model.frailty, *self._model.written]

    def _tallies(self, term: VaryingTerm) -> dict[str, Array]:
        rows = self._model.rows
        design: Any = term.design(self._model.setting.rows)
        return {
            "population": np.bincount(design.levels, rows.population, term.prior.n_effects),
            "cases": np.bincount(design.levels, rows.cases, term.prior.n_effects),
        }

    def plot_effect(self, term: str, *, ax: Any = None) -> Any:
        """Plot one of the `terms`: groups side by side, a curve, or a map."""
        return self._plot_term(self._term(term), ax)

    @property
    def _log_risks(self) -> Array:
        return np.log(self._model.relative_risks(self._draws))

    def exceedance(self, ratio: float = 1.1) -> pd.DataFrame:
        """Which sites surely have a risk above `ratio` times the map's, or below 1 / `ratio` times.

        Parameters
        ----------
        ratio : float
            The least relative risk that matters; 1 or more.

        Returns
        -------
        DataFrame
            By site id: ``probability_above``, ``probability_below``, and a ``flag`` of "high" or
            "low". At most 5% of the flags are expected to be false.
        """
        return exceedance_table(self._log_risks, ratio, self._study.sites.ids)

    def plot_exceedance(self, ratio: float = 1.1, *, ax: Any = None) -> Any:
        """Map the sites that `exceedance` flags."""
        from bayescan._report.figures.maps import exceedance_map

        return exceedance_map(self._study, self.exceedance(ratio), ratio, ax)

    @property
    def _layer(self) -> Layer:
        caption = (
            "Each site's risk against that of the whole map, as the spatial model estimates it. "
            "Sites with few cases are drawn towards their neighbours and towards 1."
        )
        risks = self.relative_risks["relative_risk"].to_numpy()
        return Layer(risks, "Smoothed relative risk", "ratio", caption, PALE_BELOW)


def _excess_cases(findings: Findings, number: int) -> Array:
    """A cluster's cases at its shrunken ratio, less those at the risk of the rest of the map."""
    cluster = findings.clusters[number - 1]
    study = findings.study_of(cluster)
    inside = cluster.mask(len(study.sites))
    rest = findings.rest_of(cluster)
    ratios = np.array([cluster.columns[f"shrunk_{part}"] for part in ("ratio", "lower", "upper")])
    risk_of_rest = study.observed_by_site[rest].sum() / study.expected_by_site[rest].sum()
    without_effect = risk_of_rest * study.expected_by_site[inside].sum()
    if study.trials is None:
        return without_effect * (ratios - 1)
    n_people = study.trials[inside].sum()
    return n_people * expit(logit(without_effect / n_people) + np.log(ratios)) - without_effect


def excess_table(findings: Findings, times: Any = None) -> pd.DataFrame:
    if times is not None:
        raise InputError("Counts have no follow-up. Call impact() without times.")
    numbers = range(1, len(findings.clusters) + 1)
    table = pd.DataFrame([_excess_cases(findings, number) for number in numbers], columns=_EXCESS)
    table.insert(0, "cluster", numbers)
    return table


def excess_of(findings: Findings, number: int) -> Excess | None:
    if "shrunk_ratio" not in findings.clusters[number - 1].columns:
        return None
    estimate, lower, upper = _excess_cases(findings, number)
    return Excess(estimate, lower, upper, "cases")


def excess_sentence(findings: Findings, number: int) -> str:
    if (excess := excess_of(findings, number)) is None:
        return ""
    text = excess_text(excess.estimate, excess.lower, excess.upper, excess.noun)
    return f"At the shrunken ratio, that comes to {text}."
