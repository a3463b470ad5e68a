"""A fitted frailty model."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, Seed
from bayescan._common.caches import prepare_pymc
from bayescan._common.errors import Notes, choice, whole_number
from bayescan._common.threads import seed_of, serial_blas, stream
from bayescan._formats.archive import Record
from bayescan._formats.bindings import Binding
from bayescan._inference.findings import Findings
from bayescan._report.base import Page, Release, Result
from bayescan._report.figures.colours import Layer
from bayescan._report.tables import by_id, on_map
from bayescan._report.text.wording import plain
from bayescan._report.versions import installed
from bayescan._survival.estimators import curves, prediction
from bayescan._survival.estimators.effects import effect_curve, without_curves
from bayescan._survival.estimators.observed import asked_times, observed_curve
from bayescan._survival.estimators.proportional import Proportionality, drift_tests
from bayescan._survival.model.frailty import FittedModel, FrailtyStudy
from bayescan._survival.results import words
from bayescan._survival.results.fit_page import fit_page, released_fit
from bayescan._survival.results.saving import BINDINGS
from bayescan._survival.results.tables import hazard_ratio_table, summarised
from bayescan._survival.sampling import arviz_versions

_MOST_POINTWISE = 50_000_000  # Draws times patients, in the log-likelihood group.


class FrailtyFit(Result):
    """A Cox model with spatial frailties. Intervals are central 95% credible intervals.

    Attributes
    ----------
    rho, sigma2 : float
        The posterior means of the spatial correlation and of the frailties' variance.
    cluster_effect : float or None
        The posterior mean of α, under H1.
    log_marginal_likelihood : float
        By Laplace approximation under both engines. It compares models of the same patients,
        covariates and strata.
    diagnostics : dict
        Under the PyMC engine: ``divergences``, ``max_r_hat``, ``min_ess``, ``compile_seconds`` and
        ``sample_seconds``.
    frailty, engine : str
    seed : int
    """

    _study: FrailtyStudy

    def __init__(
        self, fitted: FittedModel, notes: Notes, seed: int, versions: dict[str, str] | None = None
    ) -> None:
        study, posterior = fitted.study, fitted.posterior
        self._fitted, self._study, self._notes, self._posterior = fitted, study, notes, posterior
        self._versions, self.seed = versions or installed(words.libraries_of(study)), seed
        self.frailty, self.engine = study.structure.frailty, posterior.engine
        self.rho, self.sigma2 = posterior.rho, posterior.sigma2
        self.cluster_effect = (
            None if posterior.window is None else float(posterior.mean("cluster_effect"))
        )
        self.log_marginal_likelihood = float(posterior.log_evidence)
        self.diagnostics = dict(posterior.diagnostics)

    @property
    def frailties(self) -> pd.DataFrame:
        """By site id: ``mean``, ``sd``, ``lower``, ``upper`` and ``p_positive``."""
        draws = self._posterior.flat("frailty")
        return summarised(draws, self._study.sites.ids).assign(p_positive=(draws > 0).mean(axis=0))

    @property
    def coefficients(self) -> pd.DataFrame:
        """Log hazard ratios by term: ``mean``, ``sd``, ``lower`` and ``upper``."""
        terms = pd.Index(self._study.cohort.design.terms, name="term")
        return summarised(self._posterior.flat("coefficient"), terms)

    @property
    def hazard_ratios(self) -> pd.DataFrame:
        """By term: ``hazard_ratio``, ``hr_lower`` and ``hr_upper``."""
        return hazard_ratio_table(self.coefficients)

    @property
    def parameters(self) -> pd.DataFrame:
        """As `coefficients`, for the model's σ², ρ, α and baseline precision."""
        names = [
            n
            for n in ("sigma2", "rho", "cluster_effect", "patient_sd", "baseline_precision")
            if n in self._posterior.draws
        ]
        table = summarised(
            np.column_stack([self._posterior.flat(n) for n in names]),
            pd.Index(names, name="parameter"),
        )
        table["mean"] = (
            pd.Series({"sigma2": self.sigma2, "rho": self.rho}).reindex(names).fillna(table["mean"])
        )
        return table

    @property
    def baseline_hazard(self) -> pd.DataFrame:
        """For average covariates and no frailty, on each interval from ``start`` to ``end``.

        ``hazard`` is the posterior median, since the tails of its level can leave it no mean.
        """
        timeline, strata = self._fitted.model.timeline, np.array(self._study.cohort.strata)
        starts, ends = (
            np.concatenate([e[part] for e in timeline.edges])
            for part in (slice(-1), slice(1, None))
        )
        bands = np.quantile(self._posterior.flat("log_baseline"), [0.5, 0.025, 0.975], axis=0)
        table = pd.DataFrame(np.exp(bands.T), columns=["hazard", "lower", "upper"])
        return pd.DataFrame(
            {"stratum": strata[timeline.stratum], "start": starts, "end": ends}
        ).join(table)

    def _coords(self) -> dict[str, Any]:
        return {"site": self._study.sites.ids.to_numpy(), "term": self._study.cohort.design.terms}

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ: InferenceData under ArviZ 0.x, and a DataTree under 1.x.

        It has the pointwise log-likelihood up to 50 million draws times patients.
        """
        return self._inference_data(1)

    def _thinning(self) -> int:
        return -(
            -self._posterior.draws["sigma2"].size * self._study.cohort.n_patients // _MOST_POINTWISE
        )

    def _inference_data(self, step: int) -> Any:
        posterior = self._posterior
        groups = {
            "posterior": {
                name: draws[:, ::step] for name, draws in posterior.draws.items() if draws.size
            },
            "sample_stats": {
                name: stats[:, ::step] for name, stats in posterior.sample_stats.items()
            },
        }
        if step >= self._thinning():
            picks = np.arange(posterior.draws["sigma2"].size).reshape(
                posterior.draws["sigma2"].shape
            )[:, ::step]
            chains = [
                curves.pointwise_log_likelihood(self._fitted.model, posterior, own) for own in picks
            ]
            groups["log_likelihood"] = {"survival": np.array(chains)}
        dims = {
            "frailty": ["site"],
            "coefficient": ["term"],
            "log_baseline": ["interval"],
            "survival": ["patient"],
        }
        return arviz_versions.inference_data(groups, self._coords(), dims)

    @cached_property
    def model(self) -> Any:
        """The ``pm.Model``. The PyMC engine runs NUTS on a compiled copy of its density."""
        prepare_pymc()
        from bayescan._survival.sampling.pymc_model import build_model

        with serial_blas():
            return build_model(self._fitted.laplace_fit(), self._coords())

    def predict_survival(
        self, patients: pd.DataFrame, times: Any = None, *, formula: str | None = None
    ) -> pd.DataFrame:
        """For each new ``patient`` and ``time``: ``survival``, ``lower`` and ``upper``.

        Other models give ``cumulative_incidence``, ``net_survival`` or ``mean_events`` in its
        place.

        Parameters
        ----------
        patients : DataFrame
            The covariates and strata. Without the column of sites, the frailty is zero.
        times : sequence, optional
            Within the follow-up; by default 101 times across it.
        formula : str, optional
            A loaded fit runs a formula that calls functions only if you repeat it here.
        """
        return prediction.predict_survival(self._fitted, patients, times, formula)

    def posterior_predictive(self, n_draws: int = 100, *, rng: Seed = 0) -> pd.DataFrame:
        """By time, the ``observed`` Kaplan-Meier curve beside those drawn from the fit."""
        return prediction.predictive_check(
            self._fitted, whole_number("n_draws", n_draws, 2), stream(seed_of(rng))
        )

    def check_proportional_hazards(self) -> pd.DataFrame:
        """For each term and for all, a score test that its effect drifts with the rank of time.

        The frailties are held at their means. A small ``p_value`` speaks against proportional
        hazards; `periods` or `strata` are the ways out.
        """
        return drift_tests(self._study.cohort, self._offset)

    @property
    def _offset(self) -> Array:
        return self._posterior.mean("frailty")[self._study.cohort.site]

    @cached_property
    def _proportionality(self) -> Proportionality:
        return Proportionality.of(self._study.cohort, self._offset)

    def observed_curve(self, times: Any = None) -> pd.DataFrame:
        """The whole cohort's curve without a model, with its 95% band; see `ScanResult.curves`."""
        cohort = self._study.cohort
        return observed_curve(cohort, np.ones(len(cohort), bool), asked_times(times))

    def plot_frailties(self, kind: str = "mean", *, ax: Any = None) -> Any:
        """Map each frailty's ``"mean"``, or the ``"probability"`` that it exceeds zero."""
        return self._map(self._layer(choice("kind", kind, ("mean", "probability"))), None, ax)

    def _layer(self, kind: str) -> Layer:
        high, low = words.WAYS[self._study.cohort.outcome]
        if kind == "mean":
            return Layer(
                self.frailties["mean"].to_numpy(),
                f"Frailty: above 0, {high}; below, {low}",
                "signed",
            )
        return Layer(
            self.frailties["p_positive"].to_numpy(), f"Probability of {high}", "probability"
        )

    def _without_small_sites(self, layer: Layer, least: int) -> Layer:
        return layer._replace(values=np.where(self._study.counts < least, np.nan, layer.values))

    def _map(self, layer: Layer, findings: Findings | None = None, ax: Any = None) -> Any:
        from bayescan._report.figures.maps import layer_map

        return layer_map(self._study, layer, ax, findings)

    def effect_curve(self, covariate: str) -> pd.DataFrame:
        """By a number's value, such as under a spline: its hazard ratio against its median."""
        return effect_curve(
            self._study.cohort.design, self._posterior.flat("coefficient"), covariate
        )

    def plot_effect(self, covariate: str, *, ax: Any = None) -> Any:
        """The `effect_curve`, with its band."""
        from bayescan._survival.results.plots import effect

        return effect(self.effect_curve(covariate), ax)

    def plot_hazard_ratios(self, *, ax: Any = None) -> Any:
        """The covariates' hazard ratios with their intervals; for a spline, see `plot_effect`."""
        from bayescan._survival.results.plots import forest

        return forest(without_curves(self.hazard_ratios, self._study.cohort.design), ax)

    def plot_baseline_hazard(self, *, ax: Any = None) -> Any:
        """The baseline hazard of each stratum, with its band."""
        from bayescan._survival.results.plots import baseline

        return baseline(self.baseline_hazard, self._study.cohort.time_label, ax)

    def plot_predicted_survival(
        self, patients: pd.DataFrame, *, formula: str | None = None, ax: Any = None
    ) -> Any:
        """The curves of `predict_survival`, with their bands."""
        from bayescan._survival.results.plots import predicted

        return predicted(self.predict_survival(patients, formula=formula), self._study.cohort, ax)

    def plot_posterior_predictive(self, *, ax: Any = None) -> Any:
        """The curves of `posterior_predictive`."""
        from bayescan._survival.results.plots import predictive

        return predictive(self.posterior_predictive(), self._study.cohort, ax)

    def plot_posteriors(self, *, ax: Any = None) -> Any:
        """The posteriors of σ² and ρ, on two axes."""
        from bayescan._survival.results.plots import posteriors

        return posteriors({self.frailty: self._posterior}, ax)

    def _site_table(self) -> pd.DataFrame:
        return by_id(self.frailties.assign(n_individuals=self._study.counts), self._study)

    def to_geodataframe(self) -> Any:
        """The sites with their `frailties`."""
        return on_map(self._site_table(), self._study)

    def to_dict(self) -> dict[str, Any]:
        names = (
            "frailty",
            "engine",
            "seed",
            "rho",
            "sigma2",
            "cluster_effect",
            "log_marginal_likelihood",
        )
        tables = {
            "coefficients": self.coefficients.reset_index(),
            "frailties": self.frailties.rename_axis("site").reset_index(),
        }
        return plain({name: getattr(self, name) for name in names} | tables)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            "sites": self._site_table().reset_index(),
            "covariates": self.coefficients.join(self.hazard_ratios).reset_index(),
        }

    def _saved(self) -> tuple[Record, Sequence[Binding]]:
        fields = {
            "model": self._fitted,
            "notes": self._notes,
            "seed": self.seed,
            "versions": self._versions,
        }
        return Record("fit", fields), BINDINGS

    def _page(self) -> Page:
        return fit_page(self)

    def _released(self, least: int) -> Release:
        return released_fit(self, least)
