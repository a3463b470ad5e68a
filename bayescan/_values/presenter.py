"""How a scan of measurements or curves is told and drawn."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from bayescan._common.errors import in_prose, listing
from bayescan._formats.bindings import Binding
from bayescan._inference.findings import Cluster
from bayescan._report.figures.colours import cluster_colour
from bayescan._report.presenter import Figures, Presenter, headcount_text
from bayescan._report.text.methods import joint_sentences
from bayescan._report.text.wording import Paragraph, alike, figure
from bayescan._space.windows.limits import Limits
from bayescan._values.study import ValueFit, ValueStudy
from bayescan.statistics._hotelling import HFSS
from bayescan.statistics._pointwise import Pointwise

_NEGLIGIBLE = 0.2  # A difference in standard deviations.


def _plots() -> Any:
    from bayescan._values import plots

    return plots


class ValuePresenter(Presenter):
    study: ValueStudy
    bindings = (Binding("value_study", ValueStudy), Binding("value_fit", ValueFit))

    @property
    def n_components(self) -> int | None:
        return self.study.statistic._chosen().get("n_components")

    def title(self) -> str:
        return f"{super().title()} ({self.study.about.name})"

    def data(self) -> str:
        study = self.study
        where = headcount_text(study)
        times = f" at {len(study.times):,} times" if len(study.times) > 1 else ""
        return f"{where}, with {listing(study.variables, 8, quote=False)}{times}"

    def contrast(self, cluster: Cluster) -> str:
        study = self.findings.study_of(cluster)
        rows = cluster.mask(len(study.sites))[study.site]
        centre = np.median if study.statistic.rank_based else np.mean
        levels = study.levels
        over = " over the whole time" if len(study.times) > 1 else ""
        if (peak := cluster.columns.get("peak_time")) is not None:
            levels = study.cube[..., study.times.get_loc(peak)]
            over = f" at time {figure(peak)}, when the difference is largest"
        inside, outside = (centre(levels[own], axis=0) for own in (rows, ~rows))
        gaps = (inside - outside) / np.maximum(levels.std(axis=0), 1e-300)
        ways = np.where(
            np.abs(gaps) < _NEGLIGIBLE, "similar", np.where(gaps > 0, "higher", "lower")
        )
        parts = [
            "{} is {} ({} against {})".format(
                study.variables[j],
                ways[j],
                *alike([inside[j], outside[j]], levels[:, j].std()),
            )
            for j in np.argsort(-np.abs(gaps), kind="stable")[:8]
        ]
        return f"In the {centre.__name__}{over}, {in_prose(parts)}."

    def table_notes(self) -> list[str]:
        return ["Each curve counts as its mean over time."] if len(self.study.times) > 1 else []

    def methods(self) -> list[str]:
        texts: list[str] = []
        if self.study.weights is not None:
            text = "Individuals were weighted, with variances taken as inverse to their weights."
            texts.append(Paragraph.on("Weights", text))
        if self.findings.settings.calibrate:
            background = (
                "Background variation was modelled as a mixture of independent noise, Leroux "
                "fields, and exponential and Matérn fields in distance. Clusters were the windows "
                "with the largest Bayes factors for a shift in the method's features, by "
                "generalised least squares."
            )
            replicates = "that were whitened, permuted and correlated again"
            test = joint_sentences(self.findings, replicates)
            texts.append(Paragraph.on("Calibrated test", background, test))
        return texts

    def assumption(self) -> str:
        return "That assumes that neighbouring sites are otherwise no more alike than distant ones."

    def json(self) -> dict[str, Any]:
        return {"n_components": self.n_components} if self.n_components else {}

    def offers(self) -> dict[str, Callable[..., Any]]:
        study = self.study
        findings = self.findings
        offers: dict[str, Callable[..., Any]] = {"plot_values": partial(self._one_cluster, "boxes")}
        if "functional" in study.shape:
            offers["plot_curves"] = partial(self._one_cluster, "curves")
            offers["plot_mean_curves"] = lambda *rest: _plots().central_curves(findings, *rest)
        if "multivariate" in study.shape:
            offers["plot_spider"] = lambda *rest: _plots().spider(findings, *rest)
        if isinstance(study.statistic, Pointwise):
            offers["time_profile"] = self._time_profile
            offers["plot_time_profile"] = lambda ax: _plots().profile(
                self._time_profile(), findings, ax
            )
        if isinstance(study.statistic, HFSS):
            offers["cumulative_variance"] = self._variance
            offers["plot_cumulative_variance"] = lambda ax: _plots().variance_curve(
                self._variance(), study.statistic, ax
            )
        return offers

    def _one_cluster(
        self, plot: str, number: int, variable: str | None = None, ax: Any = None
    ) -> Any:
        study, inside = self.numbered(number)
        colour = cluster_colour(self.findings.clusters[number - 1], number)
        return getattr(_plots(), plot)(study, inside, (number, colour), variable, ax)

    def _time_profile(self) -> pd.DataFrame:
        columns = {}
        for number, cluster in enumerate(self.findings.clusters, 1):
            study, inside = self.numbered(number)
            columns[number] = (
                study.profile(inside, self.findings.settings.sign)[0] * cluster.window.penalty
            )
        return pd.DataFrame(columns, self.study.times).rename_axis(columns="cluster")

    def _variance(self) -> pd.Series:
        study = self.study
        windows = self.findings.windows(Limits())
        shares = cast(HFSS, study.statistic)._variance_curve(
            study.observations(), study.slots, windows, 10 + (self.n_components or 0)
        )
        return pd.Series(
            shares, pd.RangeIndex(1, len(shares) + 1, name="n_components"), name="share"
        )

    def figures(self) -> Figures:
        if not self.findings.clusters:
            return {}
        offers = self.offers()
        if "plot_curves" in offers:
            figures = self.for_leaders(
                "curves", "The curves of cluster {} against the rest.", offers["plot_curves"]
            )
        else:
            figures = self.for_leaders(
                "values", "The values inside and outside cluster {}.", offers["plot_values"]
            )
        for name, method, n_arguments, caption in (
            ("mean_curves", "plot_mean_curves", 3, "The clusters' central curves."),
            ("spider", "plot_spider", 2, "The clusters' profiles, each variable on its own scale."),
            ("time_profile", "plot_time_profile", 1, "When in time each cluster differs."),
            ("variance", "plot_cumulative_variance", 1, "The variance in the leading components."),
        ):
            if method in offers:
                figures[name] = caption, partial(offers[method], *[None] * n_arguments)
        return figures
