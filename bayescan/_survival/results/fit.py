"""A fitted frailty model."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, Seed
from bayescan._common.errors import FitWarning, Notes, choice, warn, whole_number
from bayescan._common.limits import MAX_DRAWS, check_option
from bayescan._common.threads import seed_of, stream
from bayescan._field.terms.term import Draws, VaryingTerm
from bayescan._formats.archive import Record
from bayescan._formats.bindings import Binding
from bayescan._inference.exceedance import exceedance_table
from bayescan._inference.findings import Findings
from bayescan._report.base import Page, Release, Result
from bayescan._report.effects.readings import TermReadings, summarised
from bayescan._report.effects.stacking import term_tables
from bayescan._report.figures.colours import PALE_BELOW, Layer
from bayescan._report.tables import by_id, on_map
from bayescan._report.text.wording import plain
from bayescan._report.versions import installed
from bayescan._survival.estimators.effects import effect_curve, without_curves
from bayescan._survival.estimators.observed import asked_times, observed_curve
from bayescan._survival.estimators.proportional import Drift, Proportionality
from bayescan._survival.model.frailty import FittedModel, FrailtyStudy
from bayescan._survival.outcomes.registry import outcome_of
from bayescan._survival.prediction.patients import predict_survival
from bayescan._survival.prediction.replicates import predictive_check
from bayescan._survival.prediction.standardised import standardised_survival
from bayescan._survival.results.fit_page import fit_page, released_fit
from bayescan._survival.results.saving import BINDINGS
from bayescan._survival.sampling import inference_data
from bayescan._survival.sampling.loading import pymc_model_of
from bayescan._survival.text.model_words import libraries_of
from bayescan._survival.text.tables import hazard_ratio_table


class FrailtyFit(TermReadings, Result):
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
        study = fitted.study
        posterior = fitted.posterior
        self._fitted = fitted
        self._study = study
        self._notes = notes
        self._posterior = posterior
        self._versions = versions or installed(libraries_of(study))
        self.seed = seed
        self.frailty = study.structure.frailty
        self.engine = posterior.engine
        self.rho = posterior.rho
        self.sigma2 = posterior.sigma2
        self.cluster_effect = (
            None if posterior.window is None else float(posterior.mean("cluster_effect"))
        )
        self.log_marginal_likelihood = float(posterior.log_evidence)
        self.diagnostics = dict(posterior.diagnostics)

    @property
    def _varying(self) -> list[VaryingTerm]:
        return [self._fitted.model.frailty, *self._fitted.model.written]

    @property
    def _draws(self) -> Draws:
        return self._posterior.flattened

    def _tallies(self, term: VaryingTerm) -> dict[str, Array]:
        cohort = self._study.cohort
        design: Any = term.design(self._fitted.model.rows)
        n_levels = term.prior.n_effects
        visited = np.unique(cohort.subject * n_levels + design.levels) % n_levels
        return {
            "patients": np.bincount(visited, minlength=n_levels),
            "events": np.bincount(design.levels[cohort.event], minlength=n_levels),
        }

    @property
    def frailties(self) -> pd.DataFrame:
        """By site id: ``mean``, ``sd``, ``lower``, ``upper`` and ``p_positive``."""
        draws = self._posterior.flat("frailty")
        return summarised(draws, self._study.sites.ids).assign(p_positive=(draws > 0).mean(axis=0))

    @property
    def coefficients(self) -> pd.DataFrame:
        """Log hazard ratios by term: ``mean``, ``sd``, ``lower`` and ``upper``.

        After imputation, ``missing_information`` is the share of each variance that it adds.
        """
        terms = pd.Index(self._study.cohort.design.terms, name="term")
        table = summarised(self._posterior.flat("coefficient"), terms)
        if self._posterior.missing_information is None:
            return table
        return table.assign(missing_information=self._posterior.missing_information)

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
        timeline = self._fitted.model.timeline
        strata = np.array(self._study.cohort.strata)
        starts = np.concatenate([edges[:-1] for edges in timeline.edges])
        ends = np.concatenate([edges[1:] for edges in timeline.edges])
        bands = np.quantile(self._posterior.flat("log_baseline"), [0.5, 0.025, 0.975], axis=0)
        table = pd.DataFrame(np.exp(bands.T), columns=["hazard", "lower", "upper"])
        return pd.DataFrame(
            {"stratum": strata[timeline.stratum], "start": starts, "end": ends}
        ).join(table)

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ: InferenceData under ArviZ 0.x, and a DataTree under 1.x.

        It has every variable of `model`, the observed data, and each patient's log-likelihood up
        to 50 million draws times patients. Patients have the labels of the table's rows.
        """
        is_old = inference_data.was_free_of_unit(self._versions)
        return inference_data.of_fit(self._fitted, is_free_of_unit=is_old)

    def to_inference_data(
        self, *, prior: bool = False, predictive: bool = False, n_draws: int = 200, rng: Seed = 0
    ) -> Any:
        """`idata`, with further groups that PyMC draws from `model`.

        Parameters
        ----------
        prior : bool
            Add the groups ``prior`` and ``prior_predictive``.
        predictive : bool
            Add ``posterior_predictive``: event times without censoring.
        n_draws : int
            The number of prior draws. For `predictive`, the posterior is thinned to about so many.
        rng : int or Generator
        """
        count = whole_number("n_draws", n_draws, 2)
        return inference_data.with_draws_of_model(
            self._fitted, lambda: self.model, prior, predictive, count, seed_of(rng)
        )

    @cached_property
    def model(self) -> Any:
        """The ``pm.Model``: that of `survival_model`, with the cluster's effect if H1 was kept."""
        if self._study.cohort.design.imputations:
            warn(
                "One PyMC model cannot hold several imputations, so this one has the first alone. "
                "Its posterior is narrower than the fit's.",
                FitWarning,
            )
        return pymc_model_of(self._fitted.likelihood_with(self._posterior.window))

    def predict_survival(
        self, patients: pd.DataFrame, times: Any = None, *, formula: str | None = None
    ) -> pd.DataFrame:
        """For each new ``patient`` and ``time``: ``survival``, ``lower`` and ``upper``.

        Other models give ``cumulative_incidence``, ``net_survival`` or ``mean_events`` in its
        place.

        Parameters
        ----------
        patients : DataFrame
            The covariates, groups and strata. Without the column of sites, the frailty is zero. A
            group that is new or not given is drawn from the population of groups.
        times : sequence, optional
            Within the follow-up; by default 101 times across it.
        formula : str, optional
            A loaded fit runs a formula that calls unknown functions only if you repeat it here.
        """
        return predict_survival(self._fitted, patients, times, formula)

    def standardised_survival(
        self, variable: str, times: Any = None, values: Any = None, *, formula: str | None = None
    ) -> pd.DataFrame:
        """The cohort's mean curve, had all its patients one value of a variable.

        For each value and ``time``: ``survival``, ``lower`` and ``upper``, and the area under the
        curve up to then, ``restricted_mean``. Other models name their curve as `predict_survival`
        does.

        Parameters
        ----------
        variable : str
            A covariate, a group, or ``"site"``.
        times : sequence, optional
            Within the follow-up; by default 101 times across it.
        values : sequence, optional
            By default all levels or sites, or a measurement's quartiles.
        formula : str, optional
            As for `predict_survival`.
        """
        return standardised_survival(self._fitted, variable, times, values, formula)

    def exceedance(self, ratio: float = 1.1) -> pd.DataFrame:
        """By site, how sure it is that its hazard differs from the map's by more than a ratio.

        The columns are ``probability_above``, ``probability_below``, and a ``flag`` of "high" or
        "low". Of the flagged sites, at most 5% are expected to be flagged wrongly.
        """
        return exceedance_table(self._against_the_map, ratio, self._study.sites.ids)

    @property
    def _against_the_map(self) -> Array:
        """Draws of the frailties less their mean over the patients, which no data can tell."""
        frailties = self._posterior.flat("frailty")
        level = frailties @ self._study.counts / self._study.counts.sum()
        return frailties - level[:, None]

    @property
    def _ratio_name(self) -> str:  # type: ignore[override]
        return f"{outcome_of(self._study.cohort).hazard.capitalize()} ratio"

    def posterior_predictive(self, n_draws: int = 100, *, rng: Seed = 0) -> pd.DataFrame:
        """By time, the ``observed`` Kaplan-Meier curve beside those drawn from the fit."""
        count = whole_number("n_draws", n_draws, 2)
        check_option("n_draws", count, MAX_DRAWS, "A few hundred are enough.")
        return predictive_check(self._fitted, count, stream(seed_of(rng)))

    def check_proportional_hazards(self) -> pd.DataFrame:
        """For each term and for all, a score test that its effect drifts with the rank of time.

        The other terms are held at their means. A small ``p_value`` speaks against proportional
        hazards. ``covariate_p_value`` tests all the terms of one ``covariate`` together.
        ``shape_p_value``, which summaries use, also sees an effect that rises and falls. The
        ways out are ``over_time(x)`` in the formula, after which x is no longer tested, or
        `strata`.
        """
        return Drift.of(self._study.cohort, self._fitted).tests()

    @cached_property
    def _predictive(self) -> pd.DataFrame:
        return self.posterior_predictive()

    @cached_property
    def _proportionality(self) -> Proportionality:
        return Proportionality.of(self._study.cohort, self._fitted)

    def observed_curve(self, times: Any = None) -> pd.DataFrame:
        """The whole cohort's curve without a model, with its 95% band; see `ScanResult.curves`."""
        cohort = self._study.cohort
        return observed_curve(cohort, np.ones(len(cohort), bool), asked_times(times))

    def plot_frailties(self, kind: str = "mean", *, ax: Any = None) -> Any:
        """Map each frailty's ``"mean"``, or the ``"probability"`` that it exceeds zero."""
        return self._map(self._layer(choice("kind", kind, ("mean", "probability"))), None, ax)

    def _layer(self, kind: str) -> Layer:
        outcome = outcome_of(self._study.cohort)
        high, low = outcome.ways
        if kind == "ratio":
            label = f"{self._ratio_name} against the whole map"
            caption = (
                f"Each site's {outcome.hazard} ratio against the whole map, as the model estimates "
                f"it: above 1, {high}; below 1, {low}. Sites with few events are drawn towards "
                "their neighbours and towards 1."
            )
            return Layer(
                np.exp(self._against_the_map.mean(axis=0)), label, "ratio", caption, PALE_BELOW
            )
        if kind == "above":
            shares = (self._against_the_map > 0).mean(axis=0)
            return Layer(shares, f"Probability of {high}", "probability")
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
        if self._term_named(f"s({covariate})"):
            return hazard_ratio_table(self.effect(f"s({covariate})"))
        return effect_curve(
            self._study.cohort.design, self._posterior.flat("coefficient"), covariate
        )

    def plot_effect(self, covariate: str, *, ax: Any = None) -> Any:
        """Plot one of the `terms`, or the `effect_curve` of a covariate.

        Groups are drawn side by side, curves with their bands, and terms over the map as maps.
        """
        from bayescan._survival.figures.plots import effect

        term = self._term_named(f"s({covariate})") or self._term_named(covariate)
        if term is None and covariate in self._study.cohort.design.covariates:
            return effect(self.effect_curve(covariate), ax)
        return self._plot_term(term or self._term(covariate), ax)

    def plot_hazard_ratios(self, *, ax: Any = None) -> Any:
        """The covariates' hazard ratios with their intervals; for a spline, see `plot_effect`."""
        from bayescan._survival.figures.plots import forest

        plain_terms = without_curves(self.hazard_ratios, self._study.cohort.design)
        return forest(plain_terms if len(plain_terms) else self.hazard_ratios, ax)

    def plot_standardised_survival(
        self, variable: str, values: Any = None, *, ax: Any = None
    ) -> Any:
        """The curves of `standardised_survival`, with their bands."""
        from bayescan._survival.figures.plots import standardised

        return standardised(
            self.standardised_survival(variable, None, values), self._study.cohort, ax
        )

    def plot_exceedance(self, ratio: float = 1.1, *, ax: Any = None) -> Any:
        """Map the sites that `exceedance` flags."""
        from bayescan._report.figures.maps import exceedance_map

        return exceedance_map(self._study, self.exceedance(ratio), ratio, ax)

    def plot_baseline_hazard(self, *, ax: Any = None) -> Any:
        """The baseline hazard of each stratum, with its band."""
        from bayescan._survival.figures.plots import baseline

        return baseline(self.baseline_hazard, self._study.cohort.time_label, ax)

    def plot_predicted_survival(
        self, patients: pd.DataFrame, *, formula: str | None = None, ax: Any = None
    ) -> Any:
        """The curves of `predict_survival`, with their bands."""
        from bayescan._survival.figures.plots import predicted

        return predicted(self.predict_survival(patients, formula=formula), self._study.cohort, ax)

    def plot_posterior_predictive(self, *, ax: Any = None) -> Any:
        """The curves of `posterior_predictive`."""
        from bayescan._survival.figures.plots import predictive

        return predictive(self._predictive, self._study.cohort, ax)

    def plot_posteriors(self, *, ax: Any = None) -> Any:
        """The posteriors of σ² and ρ, on two axes."""
        from bayescan._survival.figures.plots import posteriors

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
            "terms": self.terms.reset_index(),
        }
        return plain({name: getattr(self, name) for name in names} | tables)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            "sites": self._site_table().reset_index(),
            "covariates": self.coefficients.join(self.hazard_ratios).reset_index(),
        } | term_tables(self)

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
