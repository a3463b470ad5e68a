"""What a scan returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, choice
from bayescan._common.keywords import checks_keywords
from bayescan._common.threads import thread_count
from bayescan._engine.replicates import Resources
from bayescan._inference.asking import ALTERNATIVES, detectable_ratio, repeated_under
from bayescan._inference.revisiting import filtered
from bayescan._report import tables
from bayescan._report.base import Page, Release, Result
from bayescan._report.export.release import released_scan
from bayescan._report.page.scan import scan_page
from bayescan._report.presenter import Presenter
from bayescan._report.text.layout import as_text
from bayescan._report.text.wording import Summary, plain
from bayescan._space.windows.limits import Limits

if TYPE_CHECKING:
    from bayescan._formats.archive import Record
    from bayescan._formats.bindings import Binding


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

    def __init__(self, presenter: Presenter) -> None:
        findings = presenter.findings
        self._presenter = presenter
        self._findings = findings
        self._study = findings.study
        self._notes = findings.notes
        self.method = findings.study.about.name
        self.seed = findings.settings.seed
        self.n_replicates = findings.settings.n_replicates
        self.alpha = findings.settings.alpha

    @cached_property
    def clusters(self) -> pd.DataFrame:
        """The most likely cluster, then the others that a test finds significant."""
        return tables.cluster_table(self._findings)

    @property
    def published_clusters(self) -> pd.DataFrame:
        """The published test's own clusters, where the calibrated test chose `clusters`.

        In any other scan, they are `clusters`.
        """
        if self._findings.standing is None:
            return self.clusters
        return tables.cluster_table(self._findings, self._findings.published)

    @property
    def variation(self) -> pd.Series | None:
        """Whether the outcome varies over the map, and by how much.

        ``log_bayes_factor`` is the evidence against a flat map. ``median_ratio`` is the typical
        ratio between two random sites, the higher over the lower, with its 95% interval from
        ``lower`` to ``upper``. None for scans without a model of the sites' effects.
        """
        return tables.variation_series(self._findings)

    def detectable_ratio(self, sites: Any = None) -> float:
        """The ratio at which a cluster would stand out from this map four times in five.

        Parameters
        ----------
        sites : list of site ids, optional
            Where the cluster would be. By default, the first listed area that is no broad slope.

        Returns
        -------
        float
            Above 1, unless the scan sought low clusters alone.
        """
        return self._findings.fit.shown(detectable_ratio(self._findings, sites))

    def impact(self, times: Any = None) -> pd.DataFrame:
        """What each cluster's ratio comes to, in people.

        Parameters
        ----------
        times : number or list of numbers, optional
            For the frailty scan. By default, the round time that the summary uses.

        Returns
        -------
        DataFrame
            For the frailty scan, a row for each ``cluster`` and ``time``: the standardised
            ``survival_inside`` and ``survival_outside``, their ``difference``, the
            ``restricted_mean_difference`` and the ``excess_events``. For counts, a row for each
            cluster, with its ``excess_cases``. Effects have 95% intervals, in columns that end in
            ``_lower`` and ``_upper``.
        """
        return self._offer("impact", "frailties or of calibrated counts")(times)

    def sensitivity(self) -> pd.DataFrame:
        """The conclusions under other priors.

        The calibrated test is run again with a narrower and a wider prior for the background's
        standard deviation, and then for a cluster's effect. A frailty model is also fitted again,
        by the Laplace engine, under up to three other sets of `Priors`. That takes several times as
        long as the scan did.

        Returns
        -------
        DataFrame
            For each of the ``priors`` and each listed ``cluster``: its ``p_calibrated``, its
            ``verdict`` and its shrunken ratio; and ``n_standing``, the number of clusters that
            stand out anywhere. A frailty scan adds the best window's ``log_bayes_factor``, the
            ``hypothesis`` that is kept, and that model's ``sigma2``.
        """
        table = repeated_under(self._findings, ALTERNATIVES)
        with_model_priors = self._presenter.offers().get("sensitivity")
        return with_model_priors(table) if with_model_priors else table

    def follow_up(self, times: Any = None) -> pd.DataFrame:
        """By ``cluster`` and ``time``: the shares ``lost_inside`` and ``lost_outside``.

        They are reverse Kaplan-Meier estimates, so all censoring counts as loss. ``p_value`` tests
        their difference. By default the time is a round one, by which a fifth at most are lost.
        """
        return self._offer("follow_up", "survival data")(times)

    @cached_property
    def n_windows(self) -> int:
        """The number of distinct windows."""
        return self._findings.windows().n_windows

    @property
    def null_distribution(self) -> Array:
        """The most extreme statistic of each replicate."""
        return self._findings.null_distribution.copy()

    @property
    def membership(self) -> pd.Series | None:
        """By site id, the probability of being in the cluster, if there is one.

        Where several clusters stand out, it is the probability of being in any one of them, each
        taken with the others in place. None for scans without a posterior over windows.
        """
        shares = self._findings.membership
        if shares is None:
            return None
        return pd.Series(shares, self._study.sites.ids, name="membership", copy=True)

    @property
    def gini(self) -> pd.Series | None:
        """Under ``secondary="gini"``, the Gini coefficient for each limit on a cluster's share."""
        table = self._findings.gini
        if table is None:
            return None
        return pd.Series(table[:, 1], pd.Index(table[:, 0], name="max_share"), name="gini")

    @property
    def fit(self) -> Any:
        """The `FrailtyFit` of a frailty scan, or the `RiskFit` of calibrated counts; else None."""
        return self._presenter.fit

    @property
    def selection(self) -> Any:
        """The `Selection` of H0 or H1 in a frailty scan, and else None."""
        return self._presenter.selection

    @property
    def coefficients(self) -> pd.DataFrame | None:
        """The covariates' log hazard ratios in a survival scan, as in `FrailtyFit`."""
        return self._presenter.coefficients

    @property
    def hazard_ratios(self) -> pd.DataFrame | None:
        """The covariates' hazard ratios in a survival scan."""
        return self._presenter.hazard_ratios

    @property
    def n_components(self) -> int | None:
        """How many components HFSS kept."""
        return self._presenter.n_components

    @checks_keywords
    def filter(
        self,
        *,
        min_share: float | None = None,
        max_share: float | None = None,
        min_sites: float | None = None,
        max_sites: float | None = None,
        min_individuals: float | None = None,
        max_individuals: float | None = None,
        min_radius: float | None = None,
        max_radius: float | None = None,
        min_area: float | None = None,
        max_area: float | None = None,
    ) -> ScanResult:
        """The best disjoint windows within more limits, judged against the same replicates.

        Parameters
        ----------
        min_share, max_share, min_sites, max_sites, min_individuals, max_individuals : optional
        min_radius, max_radius, min_area, max_area : optional
            As for `Windows`.

        Returns
        -------
        ScanResult
        """
        limits = Limits(
            min_share,
            max_share,
            min_sites,
            max_sites,
            min_individuals,
            max_individuals,
            min_radius,
            max_radius,
            min_area,
            max_area,
        )
        findings = filtered(
            self._findings,
            Limits.checked(limits.given()),
            Resources(thread_count(None), None, None),
        )
        return ScanResult(type(self._presenter)(findings, self._presenter.versions))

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

    def plot_map(
        self, kind: str | None = None, *, cluster: int | None = None, ax: Any = None
    ) -> Any:
        """The clusters as ``"areas"``, ``"circles"`` or a ``"schema"``; or the ``"membership"``.

        With `cluster`, that one alone, from close by.
        """
        from bayescan._report.figures.maps import cluster_map

        return cluster_map(self._presenter, kind, ax, cluster)

    def plot_ratios(self, *, ax: Any = None) -> Any:
        """Each area's shrunken ratio, beside the map's `variation` and the detectable ratio."""
        from bayescan._report.figures.effects import ratio_plot

        return ratio_plot(self._presenter, ax)

    def plot_impact(self, cluster: int = 1, *, ax: Any = None) -> Any:
        """The ``difference`` of `impact` over time, with its 95% band."""
        return self._offer("plot_impact", "frailties")(cluster, ax)

    def plot_follow_up(self, cluster: int = 1, *, ax: Any = None) -> Any:
        """The shares of `follow_up` over time."""
        return self._offer("plot_follow_up", "survival data")(cluster, ax)

    def timeline(self, cluster: int = 1) -> pd.DataFrame:
        """For a cylinder's sites, the ``observed`` and ``expected`` cases in every period."""
        return tables.timeline_table(self._findings, self._presenter.cluster(cluster))

    def plot_timeline(self, cluster: int = 1, *, ax: Any = None) -> Any:
        """The `timeline`, with the cluster's own periods in colour."""
        from bayescan._report.figures.timeline import timeline_plot

        return timeline_plot(self.timeline(cluster), cluster, self._presenter.cluster(cluster), ax)

    def describe_covariates(self) -> pd.DataFrame:
        """Table 1: the patients' covariates overall, and inside and outside each cluster."""
        return self._offer("describe_covariates", "survival data")()

    def plot_null_distribution(self, *, test: str | None = None, ax: Any = None) -> Any:
        """The replicates' statistics, and where the data lie among them.

        `test` is ``"calibrated"`` or ``"published"``; by default, the one that decides.
        """
        from bayescan._report.figures.null import null_histogram

        return null_histogram(self._findings, test, ax)

    def curves(self, cluster: int = 1, times: Any = None) -> pd.DataFrame:
        """By ``group`` (inside or outside) and ``time``: the unadjusted curve and its 95% band.

        The curve suits the model: Kaplan and Meier's ``survival``, Aalen and Johansen's
        ``cumulative_incidence``, Pohar Perme's ``net_survival``, or the ``mean_events``.
        """
        return self._offer("curves", "survival data")(cluster, times)

    def plot_survival(self, cluster: int = 1, *, ax: Any = None) -> Any:
        """The `curves` inside and outside a cluster, with the numbers at risk."""
        return self._offer("plot_survival", "survival data")(cluster, ax)

    def plot_curves(self, cluster: int = 1, *, variable: str | None = None, ax: Any = None) -> Any:
        """A cluster's curves against the rest, with a panel for each variable."""
        return self._offer("plot_curves", "curves")(cluster, variable, ax)

    def plot_mean_curves(
        self, kind: str | None = None, *, variable: str | None = None, ax: Any = None
    ) -> Any:
        """Each cluster's ``"mean"`` or ``"median"`` curve, against that of all individuals."""
        return self._offer("plot_mean_curves", "curves")(kind, variable, ax)

    def plot_spider(self, kind: str | None = None, *, ax: Any = None) -> Any:
        """Each cluster's ``"mean"`` or ``"median"`` of each variable. `ax` must be polar."""
        return self._offer("plot_spider", "several variables")(kind, ax)

    def plot_values(self, cluster: int = 1, *, variable: str | None = None, ax: Any = None) -> Any:
        """The values inside and outside a cluster, with a panel for each variable."""
        return self._offer("plot_values", "measurements")(cluster, variable, ax)

    def time_profile(self) -> pd.DataFrame:
        """For the pointwise methods, each cluster's statistic (columns) at each time (rows)."""
        return self._offer("time_profile", "dffss, urbfss, mdffss or mrbfss")()

    def plot_time_profile(self, *, ax: Any = None) -> Any:
        """When in time each cluster stands out."""
        return self._offer("plot_time_profile", "dffss, urbfss, mdffss or mrbfss")(ax)

    def cumulative_variance(self) -> pd.Series:
        """For HFSS, the share of the variance in the leading components, averaged over windows."""
        return self._offer("cumulative_variance", "hfss")()

    def plot_cumulative_variance(self, *, ax: Any = None) -> Any:
        """The curve from which HFSS chooses its number of components."""
        return self._offer("plot_cumulative_variance", "hfss")(ax)

    def _offer(self, method: str, what: str) -> Callable[..., Any]:
        if method not in (offers := self._presenter.offers()):
            raise InputError(
                f"{method} is for a scan of {what}, and this is the {self._study.about.title}."
            )
        return offers[method]

    def to_dict(self) -> dict[str, Any]:
        names = ("method", "seed", "n_replicates", "alpha", "clusters", "notes")
        found = {name: getattr(self, name) for name in names}
        found |= {
            "warnings": list(map(str, self.warnings)),
            "calibrate": self._findings.settings.calibrate,
            "p_background": self._findings.p_background,
        }
        if (membership := self.membership) is not None:
            found["membership"] = membership.rename_axis("site").reset_index()
        if (gini := self.gini) is not None:
            found["gini"] = gini.reset_index()
        if self._findings.standing is not None:
            found["published_clusters"] = self.published_clusters
        if (variation := self.variation) is not None:
            found["variation"] = variation.to_dict()
        if not math.isnan(self._findings.detectable):
            found["detectable_ratio"] = self.detectable_ratio()
        return plain(found | self._presenter.json() | {"versions": self._presenter.versions})

    def _tables(self) -> dict[str, pd.DataFrame]:
        sites = tables.site_table(self._findings).reset_index()
        found = {"clusters": self.clusters, "sites": sites}
        if lines := {n: self.timeline(n) for n, c in self._findings.ranked()[:20] if c.window.span}:
            found["timelines"] = pd.concat(lines, names=["cluster", None]).reset_index("cluster")
        return found | self._presenter.tables()

    def _saved(self) -> tuple[Record, Sequence[Binding]]:
        from bayescan._formats.archive import Record

        fields = {"findings": self._findings, "versions": self._presenter.versions}
        return Record("scan", fields), self._presenter.bindings

    def _page(self, quartiles: bool | None = None) -> Page:
        return scan_page(self._presenter, quartiles)

    def _released(self, least: int) -> Release:
        return released_scan(self._presenter, least)


def _wants_quartiles(kind: str | None) -> bool | None:
    return None if kind is None else choice("kind", kind, ("mean", "quartiles")) == "quartiles"
