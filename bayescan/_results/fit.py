"""A fitted frailty model."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, Seed
from bayescan._common.errors import InputError, Notes, choice, whole_number
from bayescan._common.threads import seed_of, serial_blas, stream
from bayescan._results import methods, narrative, prediction
from bayescan._results.base import Page, Result
from bayescan._results.tables import by_id, on_map
from bayescan._results.wording import Section, notes_sections, plain
from bayescan._studies.frailty import FrailtyStudy
from bayescan._survival import arviz_versions, curves
from bayescan._survival.regression import proportional_hazards_test
from bayescan._survival.structure import FRAILTIES

_MOST_POINTWISE = 50_000_000  # Draws times patients, in the log-likelihood group.


def summarised(draws: Array, index: Any) -> pd.DataFrame:
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0) if draws.size else ([], [])
    return pd.DataFrame(
        {"mean": draws.mean(axis=0), "sd": draws.std(axis=0), "lower": lower, "upper": upper}, index
    )


def hazard_ratio_table(coefficients: pd.DataFrame) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        ratios = np.exp(coefficients[["mean", "lower", "upper"]])
    return ratios.set_axis(["hazard_ratio", "hr_lower", "hr_upper"], axis=1)


def covariate_sections(coefficients: pd.DataFrame) -> list[Section]:
    if coefficients.empty:
        return []
    table = hazard_ratio_table(coefficients).reset_index()
    return [
        Section("Covariates", [table.set_axis(["term", "hazard ratio", "95% from", "to"], axis=1)])
    ]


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

    def __init__(
        self, study: FrailtyStudy, notes: Notes, seed: int, versions: dict[str, str] | None = None
    ) -> None:
        assert study.posterior is not None
        self._study, self._notes, self._posterior = study, notes, study.posterior
        self._versions, self.seed = versions or methods.versions(study), seed
        self.frailty, self.engine = study.structure.frailty, study.posterior.engine
        self.rho, self.sigma2 = study.posterior.rho, study.posterior.sigma2
        is_h1 = study.posterior.window is not None
        self.cluster_effect = float(study.posterior.mean("cluster_effect")) if is_h1 else None
        self.log_marginal_likelihood = float(study.posterior.log_evidence)
        self.diagnostics = dict(study.posterior.diagnostics)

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
            for n in ("sigma2", "rho", "cluster_effect", "baseline_precision")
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
        timeline, strata = self._study.model.timeline, np.array(self._study.cohort.strata)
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
        return -(-self._posterior.draws["sigma2"].size * len(self._study.cohort) // _MOST_POINTWISE)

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
                curves.pointwise_log_likelihood(self._study.model, posterior, own) for own in picks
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
        """The ``pm.Model`` that the PyMC engine samples."""
        from bayescan._survival.pymc_model import build_model

        with serial_blas():
            return build_model(self._study.laplace_fit(), self._coords())

    def predict_survival(
        self, patients: pd.DataFrame, times: Any = None, *, formula: str | None = None
    ) -> pd.DataFrame:
        """For each new ``patient`` and ``time``: ``survival``, ``lower`` and ``upper``.

        Parameters
        ----------
        patients : DataFrame
            The covariates and strata. Without the column of sites, the frailty is zero.
        times : sequence, optional
            Within the follow-up; by default 101 times across it.
        formula : str, optional
            A loaded fit runs a formula that calls functions only if you repeat it here.
        """
        return prediction.predict_survival(self._study, patients, times, formula)

    def posterior_predictive(self, n_draws: int = 100, *, rng: Seed = 0) -> pd.DataFrame:
        """By time, the ``observed`` Kaplan-Meier curve beside those drawn from the fit."""
        return prediction.predictive_check(
            self._study, whole_number("n_draws", n_draws, 2), stream(seed_of(rng))
        )

    def check_proportional_hazards(self) -> pd.DataFrame:
        """For each term and for all, a score test that its effect drifts with the rank of time.

        The frailties are held at their means. A small ``p_value`` speaks against proportional
        hazards; stratifying on that covariate is one way out.
        """
        from scipy.stats import chi2

        cohort = self._study.cohort
        if not (terms := cohort.design.terms):
            raise InputError("The model has no covariates to check. Give a formula.")
        statistics = proportional_hazards_test(cohort, self._posterior.mean("frailty")[cohort.site])
        df = [*[1] * len(terms), len(terms)]
        table = {"statistic": statistics, "df": df, "p_value": chi2.sf(statistics, df)}
        return pd.DataFrame(table, pd.Index([*terms, "(all)"], name="term"))

    def plot_frailties(self, kind: str = "mean", *, ax: Any = None) -> Any:
        """Map each frailty's ``"mean"``, or the ``"probability"`` that it exceeds zero."""
        from bayescan._results.plots.maps import shaded_map

        if choice("kind", kind, ("mean", "probability")) == "mean":
            return shaded_map(
                self._study, self.frailties["mean"], 0, "Frailty (log hazard ratio)", ax
            )
        return shaded_map(
            self._study,
            self.frailties["p_positive"],
            0.5,
            "Probability that the frailty exceeds 0",
            ax,
        )

    def plot_hazard_ratios(self, *, ax: Any = None) -> Any:
        """The covariates' hazard ratios with their intervals."""
        from bayescan._results.plots.survival import forest

        return forest(self.hazard_ratios, ax)

    def plot_baseline_hazard(self, *, ax: Any = None) -> Any:
        """The baseline hazard of each stratum, with its band."""
        from bayescan._results.plots.survival import baseline

        return baseline(self.baseline_hazard, self._study.cohort.time_label, ax)

    def plot_predicted_survival(
        self, patients: pd.DataFrame, *, formula: str | None = None, ax: Any = None
    ) -> Any:
        """The curves of `predict_survival`, with their bands."""
        from bayescan._results.plots.survival import predicted

        return predicted(
            self.predict_survival(patients, formula=formula), self._study.cohort.time_label, ax
        )

    def plot_posterior_predictive(self, *, ax: Any = None) -> Any:
        """The curves of `posterior_predictive`."""
        from bayescan._results.plots.survival import predictive

        return predictive(self.posterior_predictive(), self._study.cohort.time_label, ax)

    def plot_posteriors(self, *, ax: Any = None) -> Any:
        """The posteriors of σ² and ρ, on two axes."""
        from bayescan._results.plots.survival import posteriors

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

    def _state(self) -> dict[str, Any]:
        return {
            "kind": "fit",
            "study": self._study,
            "notes": self._notes,
            "seed": self.seed,
            "versions": self._versions,
        }

    def _sections(self, first_point: str) -> list[Section]:
        sections = [
            Section("Model", [[first_point, *narrative.model_points(self._study, self.parameters)]])
        ]
        return sections + covariate_sections(self.coefficients)

    def _figures(self) -> dict[str, Any]:
        figures: dict[str, Any] = {}
        if not self._study.sites_are_people:
            figures["frailties"] = (
                "The frailty of each site: above 0, a higher hazard.",
                self.plot_frailties,
            )
            figures["exceedance"] = (
                "How sure it is that a site's hazard is raised.",
                lambda: self.plot_frailties("probability"),
            )
        if self._study.cohort.design.terms:
            figures["hazard_ratios"] = (
                "The covariates' hazard ratios, for one unit each.",
                self.plot_hazard_ratios,
            )
        return figures | {
            "baseline_hazard": (
                "The hazard for average covariates and no frailty.",
                self.plot_baseline_hazard,
            ),
            "predictive_check": (
                "If the model fits, the observed curve stays in the band.",
                self.plot_posterior_predictive,
            ),
            "posteriors": (
                "The posteriors of the frailties' variance and correlation.",
                self.plot_posteriors,
            ),
        }

    def _page(self) -> Page:
        study = self._study
        return Page(
            f"Cox model with {FRAILTIES[self.frailty]} frailties",
            self._sections(narrative.data_sentence(study)) + notes_sections(self._notes),
            [methods.model_paragraph(study), methods.software_sentence(self._versions, self.seed)],
            methods.references([study]),
            self._figures(),
        )
