"""What a scan returns."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, choice, whole_number
from bayescan._common.threads import thread_count
from bayescan._engine.replicates import Resources
from bayescan._results import methods, narrative, tables
from bayescan._results.base import Page, Result
from bayescan._results.fit import FrailtyFit, covariate_sections, hazard_ratio_table
from bayescan._results.wording import Summary, as_text, notes_sections, plain
from bayescan._space.limits import Limits
from bayescan._studies.frailty import FrailtyStudy
from bayescan._studies.search import Findings, filtered
from bayescan._studies.survival import ClassicalStudy, SurvivalStudy
from bayescan._studies.values import ValueStudy
from bayescan._survival.regression import Z_95
from bayescan.statistics._hotelling import HFSS
from bayescan.statistics._pointwise import Pointwise

_MOST_DRAWN = 3


@dataclass(frozen=True, eq=False)
class Selection:
    """The choice between the frailty models without a cluster (H0) and with one (H1).

    Attributes
    ----------
    hypothesis : {"H0", "H1"}
    log_bayes_factor : float
        Of the best window against H0.
    sites : list
        That window's sites.
    table : DataFrame
        The windows fitted in full, best first: ``sites``, ``n_sites``, ``log_bayes_factor``, and
        ``screened``, the fast approximation of it.
    """

    hypothesis: str
    log_bayes_factor: float
    sites: list[Any]
    table: pd.DataFrame


class ScanResult(Result):
    """The clusters of a scan, and all that goes with them.

    Plots take ``ax=`` and return matplotlib axes. Their ``cluster=`` counts from 1.

    Attributes
    ----------
    method : str
    seed : int
        Give it as ``rng=`` to repeat the scan.
    n_replicates : int
    alpha : float
    """

    def __init__(self, findings: Findings, versions: dict[str, str] | None = None) -> None:
        self._findings, self._study, self._notes = findings, findings.study, findings.notes
        self._versions = versions or methods.versions(findings.study)
        self.method, self.seed = findings.study.about.name, findings.settings.seed
        self.n_replicates, self.alpha = findings.settings.n_replicates, findings.settings.alpha

    @cached_property
    def clusters(self) -> pd.DataFrame:
        """The most likely cluster, then the significant secondary ones."""
        return tables.cluster_table(self._findings)

    @cached_property
    def n_windows(self) -> int:
        """The number of distinct windows."""
        return self._findings.windows().n_windows

    @property
    def null_distribution(self) -> Array:
        """The most extreme statistic of each replicate."""
        return self._findings.null_distribution.copy()

    @cached_property
    def fit(self) -> FrailtyFit | None:
        """The kept model of a frailty scan."""
        if not isinstance(self._study, FrailtyStudy):
            return None
        return FrailtyFit(self._study, self._notes, self.seed, self._versions)

    @cached_property
    def selection(self) -> Selection | None:
        """The choice of H0 or H1 in a frailty scan."""
        study = self._study
        if not isinstance(study, FrailtyStudy) or study.choice is None or study.posterior is None:
            return None
        rows = [
            (study.sites.ids[c.members].tolist(), len(c.members), c.log_bayes_factor, c.screened)
            for c in study.choice.candidates
        ]
        sites, _, best, _ = rows[0] if rows else ([], 0, -np.inf, 0)
        table = pd.DataFrame(rows, columns=["sites", "n_sites", "log_bayes_factor", "screened"])
        return Selection(
            "H0" if study.posterior.window is None else "H1", float(best), sites, table
        )

    @property
    def coefficients(self) -> pd.DataFrame | None:
        """The covariates' log hazard ratios in a survival scan, as in `FrailtyFit`."""
        study = self._study
        if isinstance(study, ClassicalStudy) and study.regression is not None:
            mean, sd = study.regression.coefficients, study.regression.sd
            columns = {"mean": mean, "sd": sd, "lower": mean - Z_95 * sd, "upper": mean + Z_95 * sd}
            return pd.DataFrame(columns, pd.Index(study.cohort.design.terms, name="term"))
        return None if self.fit is None else self.fit.coefficients

    @property
    def hazard_ratios(self) -> pd.DataFrame | None:
        """The covariates' hazard ratios in a survival scan."""
        return None if (table := self.coefficients) is None else hazard_ratio_table(table)

    @property
    def n_components(self) -> int | None:
        """How many components HFSS kept."""
        return getattr(getattr(self._study, "statistic", None), "n_components", None)

    def filter(self, **limits: float | None) -> "ScanResult":
        """The best disjoint windows within more limits, judged against the same replicates.

        The limits are those of `Windows`: ``max_radius``, ``max_sites``, ``min_area`` and so on.
        """
        resources = Resources(thread_count(None), None, None)
        return ScanResult(
            filtered(self._findings, Limits.checked(limits), resources), self._versions
        )

    def describe(self, kind: str | None = None) -> pd.DataFrame:
        """Each variable overall, and inside and outside each cluster.

        `kind` is ``"mean"`` or ``"quartiles"``; by default, quartiles for rank-based methods.
        """
        return tables.comparison_table(self._findings, _wants_quartiles(kind), None)

    def summary(self, kind: str | None = None) -> Summary:
        """The findings in plain words, as a string. `kind` is as for `describe`."""
        page = self._page(_wants_quartiles(kind))
        return as_text(page.title, page.sections)

    def to_geodataframe(self) -> Any:
        """The sites, indexed by id, with each one's ``cluster`` and its own figures."""
        return tables.on_map(tables.site_table(self._findings), self._study)

    def plot_map(self, kind: str | None = None, *, ax: Any = None) -> Any:
        """The clusters as coloured ``"areas"``, ``"circles"``, or a ``"schema"`` of points."""
        from bayescan._results.plots.maps import cluster_map

        return cluster_map(self._findings, kind, ax)

    def plot_null_distribution(self, *, ax: Any = None) -> Any:
        """The replicates' statistics, with the clusters' own."""
        from bayescan._results.plots.values import null_histogram

        return null_histogram(self._findings, ax)

    def plot_survival(self, cluster: int = 1, *, ax: Any = None) -> Any:
        """Kaplan-Meier curves inside and outside a cluster, with the numbers at risk."""
        from bayescan._results.plots.survival import inside_and_outside

        study = self._needing(
            "plot_survival", "survival data", isinstance(self._study, SurvivalStudy)
        )
        return inside_and_outside(study.cohort, self._inside(cluster), cluster, ax)

    def plot_curves(self, cluster: int = 1, *, variable: str | None = None, ax: Any = None) -> Any:
        """A cluster's curves against the rest, with a panel for each variable."""
        from bayescan._results.plots.values import curves

        return curves(
            self._needing("plot_curves", "curves", self._has("functional")),
            self._inside(cluster),
            cluster,
            variable,
            ax,
        )

    def plot_mean_curves(
        self, kind: str | None = None, *, variable: str | None = None, ax: Any = None
    ) -> Any:
        """Each cluster's ``"mean"`` or ``"median"`` curve, against that of all individuals."""
        from bayescan._results.plots.values import central_curves

        self._needing("plot_mean_curves", "curves", self._has("functional"))
        return central_curves(self._findings, kind, variable, ax)

    def plot_spider(self, kind: str | None = None, *, ax: Any = None) -> Any:
        """Each cluster's ``"mean"`` or ``"median"`` of each variable. `ax` must be polar."""
        from bayescan._results.plots.values import spider

        self._needing("plot_spider", "several variables", self._has("multivariate"))
        return spider(self._findings, kind, ax)

    def plot_values(self, cluster: int = 1, *, variable: str | None = None, ax: Any = None) -> Any:
        """The values inside and outside a cluster, with a panel for each variable."""
        from bayescan._results.plots.values import boxes

        return boxes(
            self._needing("plot_values", "measurements", self._has("")),
            self._inside(cluster),
            cluster,
            variable,
            ax,
        )

    def time_profile(self) -> pd.DataFrame:
        """For the pointwise methods, each cluster's statistic (columns) at each time (rows)."""
        study = self._needing(
            "time_profile", "dffss, urbfss, mdffss or mrbfss", self._uses(Pointwise)
        )
        columns = {}
        for number, cluster in enumerate(self._findings.clusters, 1):
            inside = cluster.mask(len(study.sites))
            columns[number] = (
                study.profile(inside, self._findings.settings.sign)[0] * cluster.window.penalty
            )
            study = (
                study.without(inside)
                if self._findings.settings.secondary == "sequential"
                else study
            )
        return pd.DataFrame(columns, study.times).rename_axis(columns="cluster")

    def plot_time_profile(self, *, ax: Any = None) -> Any:
        """When in time each cluster stands out."""
        from bayescan._results.plots.values import profile

        return profile(self.time_profile(), self._findings, ax)

    def cumulative_variance(self) -> pd.Series:
        """For HFSS, the share of the variance in the leading components, averaged over windows."""
        study = self._needing("cumulative_variance", "hfss", self._uses(HFSS))
        windows = self._findings.windows(Limits())
        shares = study.statistic._variance_curve(
            study.observations(), study.slots, windows, 10 + (self.n_components or 0)
        )
        return pd.Series(
            shares, pd.RangeIndex(1, len(shares) + 1, name="n_components"), name="share"
        )

    def plot_cumulative_variance(self, *, ax: Any = None) -> Any:
        """The curve from which HFSS chooses its number of components."""
        from bayescan._results.plots.values import variance_curve

        return variance_curve(self.cumulative_variance(), self._study.statistic, ax)  # type: ignore[attr-defined]

    def _has(self, word: str) -> bool:
        return isinstance(self._study, ValueStudy) and word in self._study.shape

    def _uses(self, kind: type) -> bool:
        return isinstance(getattr(self._study, "statistic", None), kind)

    def _needing(self, method: str, what: str, is_met: bool) -> Any:
        if not is_met:
            raise InputError(
                f"{method} is for a scan of {what}, and this is the {self._study.about.title}."
            )
        return self._study

    def _inside(self, number: int) -> Array:
        clusters = self._findings.clusters
        if whole_number("cluster", number, 1) > len(clusters):
            raise InputError(f"There is no cluster {number}: this result has {len(clusters)}.")
        return clusters[number - 1].mask(len(self._study.sites))

    def to_dict(self) -> dict[str, Any]:
        names = ("method", "seed", "n_replicates", "alpha", "clusters", "notes")
        found = {name: getattr(self, name) for name in names} | {
            "warnings": list(map(str, self.warnings))
        }
        if self.fit is not None and self.selection is not None:
            found |= {"selection": vars(self.selection), "fit": self.fit.to_dict()}
        if (coefficients := self.coefficients) is not None:
            found["coefficients"] = coefficients.reset_index()
        if self.n_components:
            found["n_components"] = self.n_components
        return plain(found | {"versions": self._versions})

    def _tables(self) -> dict[str, pd.DataFrame]:
        found = {
            "clusters": self.clusters,
            "sites": tables.site_table(self._findings).reset_index(),
        }
        if (coefficients := self.coefficients) is not None and len(coefficients):
            found["covariates"] = coefficients.join(hazard_ratio_table(coefficients)).reset_index()
        return found

    def _state(self) -> dict[str, Any]:
        return {"kind": "scan", "findings": self._findings, "versions": self._versions}

    def _figures(self) -> dict[str, Any]:
        figures: dict[str, Any] = {"map": ("The clusters.", self.plot_map)}
        n_drawn = min(len(self._findings.clusters), _MOST_DRAWN)
        for n in range(1, n_drawn + 1):
            if isinstance(self._study, SurvivalStudy):
                figures[f"survival_{n}"] = (
                    f"Survival inside and outside cluster {n}, not adjusted.",
                    partial(self.plot_survival, n),
                )
            elif self._has("functional"):
                figures[f"curves_{n}"] = (
                    f"The curves of cluster {n} against the rest.",
                    partial(self.plot_curves, n),
                )
            elif self._has(""):
                figures[f"values_{n}"] = (
                    f"The values inside and outside cluster {n}.",
                    partial(self.plot_values, n),
                )
        optional = {
            "mean_curves": (
                self._has("functional"),
                "The clusters' central curves.",
                self.plot_mean_curves,
            ),
            "spider": (
                self._has("multivariate"),
                "The clusters' profiles, each variable on its own scale.",
                self.plot_spider,
            ),
            "time_profile": (
                self._uses(Pointwise),
                "When in time each cluster stands out.",
                self.plot_time_profile,
            ),
            "variance": (
                self._uses(HFSS),
                "The variance in the leading components.",
                self.plot_cumulative_variance,
            ),
            "null_distribution": (
                self.n_replicates > 0,
                "The clusters against what chance gives.",
                self.plot_null_distribution,
            ),
        }
        figures |= {name: entry[1:] for name, entry in optional.items() if entry[0] and n_drawn}
        return figures | (self.fit._figures() if self.fit else {})

    def _page(self, quartiles: bool | None = None) -> Page:
        findings, study = self._findings, self._study
        sections = narrative.scan_sections(findings, quartiles)
        if self.fit is not None:
            sections += self.fit._sections(narrative.selection_sentence(self.fit._study))
        elif (coefficients := self.coefficients) is not None:
            sections += covariate_sections(coefficients)
        return Page(
            narrative.title(study),
            sections + notes_sections(self._notes),
            [
                *methods.scan_paragraphs(findings),
                methods.software_sentence(self._versions, self.seed),
            ],
            methods.references([study]),
            self._figures(),
            findings,
        )


def _wants_quartiles(kind: str | None) -> bool | None:
    return None if kind is None else choice("kind", kind, ("mean", "quartiles")) == "quartiles"
