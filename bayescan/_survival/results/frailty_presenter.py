"""How the scan of a frailty model is told and drawn."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import pandas as pd

from bayescan._common.errors import InputError
from bayescan._inference.findings import Findings
from bayescan._report.effects.stacking import term_tables
from bayescan._report.export.disclosure import Disclosure
from bayescan._report.figures.colours import Layer, cluster_colour
from bayescan._report.presenter import (
    MOST_DRAWN,
    Figures,
    Presenter,
)
from bayescan._report.text.methods import calibration_paragraph
from bayescan._report.text.narrative import MOST_TOLD
from bayescan._report.text.wording import Excess, Paragraph, Section, ratio_text
from bayescan._survival.classical.gaussian import GaussianFit
from bayescan._survival.classical.scans import ClassicalFit
from bayescan._survival.estimators.follow_up import headline_time, time_text
from bayescan._survival.model.frailty import FittedModel, FrailtyScan, FrailtyStudy
from bayescan._survival.outcomes.registry import outcome_of
from bayescan._survival.prediction.standardised import impact
from bayescan._survival.release.scans import Parts
from bayescan._survival.results.fit import FrailtyFit
from bayescan._survival.results.fit_page import fit_figures, fit_sections
from bayescan._survival.results.presenter import (
    ClassicalPresenter,
    GaussianPresenter,
    SurvivalPresenter,
)
from bayescan._survival.results.selection import Selection
from bayescan._survival.results.sensitivity import with_model_priors
from bayescan._survival.text import words
from bayescan._survival.text.model_words import model_paragraph


class FrailtyPresenter(SurvivalPresenter):
    """Where a slope was scanned, each ratio is one between two hazard ratios of its covariate."""

    study: FrailtyStudy
    interval_kind = "credible"

    def __init__(self, findings: Findings, versions: dict[str, str] | None = None) -> None:
        super().__init__(findings, versions)
        if self._covariate:
            self.ways = {
                "high": f"a higher hazard ratio for {self._covariate}",
                "low": f"a lower hazard ratio for {self._covariate}",
            }

    @property
    def _covariate(self) -> str:
        """That of the slope that was scanned, if it was one."""
        written = {term.name: term.argument for term in self.study.cohort.design.written}
        return written.get(self.study.scan_term, "")

    @property
    def quantity(self) -> str:
        return f"the effect of {self._covariate}" if self._covariate else super().quantity

    @property
    def ratio_name(self) -> str:
        return "ratio of hazard ratios" if self._covariate else super().ratio_name

    def ratio_text(self, ratio: float) -> str:
        return ratio_text(self._scan.shown(ratio), finer=bool(self._covariate))

    @property
    def _scan(self) -> FrailtyScan:
        return cast(FrailtyScan, self.findings.fit)

    @cached_property
    def fit(self) -> FrailtyFit:
        findings = self.findings
        return FrailtyFit(self._scan.kept, findings.notes, findings.settings.seed, self.versions)

    @cached_property
    def selection(self) -> Selection:
        candidates = self._scan.candidates
        sites = [self.study.sites.ids[candidate.members].tolist() for candidate in candidates]
        table = pd.DataFrame(
            {
                "sites": sites,
                "n_sites": [len(candidate.members) for candidate in candidates],
                "log_bayes_factor": [candidate.log_bayes_factor for candidate in candidates],
                "screened": [candidate.screened for candidate in candidates],
            }
        )
        best = candidates[0].log_bayes_factor if candidates else -math.inf
        best_sites = sites[0] if candidates else []
        hypothesis = "H0" if self._scan.kept.posterior.window is None else "H1"
        return Selection(
            hypothesis, float(best), best_sites, table, self.findings.log_bayes_factor_any
        )

    @property
    def coefficients(self) -> pd.DataFrame:
        return self.fit.coefficients

    def qualifications(self) -> list[str]:
        findings = self.findings
        if findings.settings.calibrate or not any(c.is_significant for c in findings.clusters):
            return super().qualifications()
        return [
            "That test raises false alarms, which the calibrated test does not.",
            *super().qualifications(),
        ]

    def _fitted(self) -> FittedModel:
        return self._scan.kept

    def caveats(self) -> list[str]:
        if self.study.structure.frailty != "iid":
            return super().caveats()
        return [
            "Independent frailties assume no spatial correlation. Where there is some, the "
            "uncalibrated p-value and the choice of H1 raise false alarms; "
            "frailty='leroux' allows for it.",
            *super().caveats(),
        ]

    def variation_by_term(self) -> str:
        return "" if self._covariate else self.fit.variation_by_term()

    def published_part(self) -> tuple[str, list[str]]:
        return "The thesis's method", words.selection_points(
            self._scan, self.findings.log_bayes_factor_any
        )

    def _impact(self, times: Any = None, numbers: Iterable[int] | None = None) -> pd.DataFrame:
        numbers = list(numbers or range(1, len(self.findings.clusters) + 1))
        clusters = [self.cluster(number) for number in numbers]
        masks = [self.study.within(cluster.window) for cluster in clusters]
        ratios = None
        if all("shrunk_ratio" in cluster.columns for cluster in clusters):
            parts = "shrunk_ratio", "shrunk_lower", "shrunk_upper"
            ratios = [[cluster.columns[part] for part in parts] for cluster in clusters]
        table = impact(self._scan.kept, masks, self._times(times, headline_time), ratios)
        table["cluster"] = np.array(numbers, int)[table["cluster"].to_numpy(int) - 1]
        return table

    @cached_property
    def _headline_impact(self) -> pd.DataFrame:
        told = sorted(number for number, _ in self.findings.ranked()[:MOST_TOLD])
        return self._impact(None, told)

    @cached_property
    def _has_impact(self) -> bool:
        """A slope has none, nor has a loaded model whose formula must be run again to predict."""
        try:
            return len(self._headline_impact) > 0
        except InputError:
            return False

    def absolute_effect(self, number: int) -> str:
        if not self._has_impact:
            return ""
        row = self._headline_impact.set_index("cluster").loc[number]
        return words.impact_sentence(self.study.cohort, row)

    def excess(self, number: int) -> Excess | None:
        if not self._has_impact:
            return None
        row = self._headline_impact.set_index("cluster").loc[number]
        limits = row["excess_events_lower"], row["excess_events_upper"]
        when = time_text(self.study.cohort, row["time"])
        noun = words.events_noun(self.study.cohort)
        return Excess(row["excess_events"], *limits, noun, f" by {when}")

    def _plot_impact(self, number: int, ax: Any = None) -> Any:
        from bayescan._report.figures.effects import impact_plot
        from bayescan._survival.figures.plots import time_axis

        cohort = self.study.cohort
        colour = cluster_colour(self.cluster(number), number)
        table = self._impact(self._plotted_times(25), [number])
        difference = f"{outcome_of(cohort).curve_label}: inside less outside"
        return impact_plot(table, colour, (time_axis(cohort.time_label), difference), ax)

    def offers(self) -> dict[str, Callable[..., Any]]:
        return super().offers() | {
            "impact": self._impact,
            "plot_impact": self._plot_impact,
            "sensitivity": partial(with_model_priors, self.findings),
        }

    def sections(self) -> list[Section]:
        return [
            *self._follow_up_sections(),
            *self._patients(self._table_one(MOST_DRAWN)),
            *fit_sections(self.fit, [], self._proportionality),
        ]

    def estimates(self) -> tuple[str, Layer]:
        if self._covariate:
            return "Slope", self.fit._term_layer(self._scan.kept.scanned)
        return self.fit._ratio_name, self.fit._layer("ratio")

    def released(self, disclosure: Disclosure) -> Parts:
        parts = super().released(disclosure)
        if self.study.sites_are_people:
            return parts
        for name, whole in self.layers().items():
            layer = self.fit._without_small_sites(whole, disclosure.least)
            plot = partial(self.fit._map, layer, self.findings)
            parts.layers[name] = layer
            file_name = "membership" if whole.kind == "share" else "frailty"
            parts.figures[file_name] = layer.caption or f"{layer.label}.", plot
        return parts

    def methods(self) -> list[str]:
        scanned = f"slopes of {self._covariate}" if self._covariate else "frailties"
        steps = (
            "A cluster effect was kept in the window with the largest Bayes factor if that reached "
            f"{self.study.threshold:g}. The posterior mean {scanned} were then scanned as "
            "correlated Gaussian values. Ordinary ratios came from the same model with an "
            f"indicator of the cluster in place of the sites' {scanned}."
        )
        return [
            Paragraph.on("Model", model_paragraph(self._scan.kept)),
            Paragraph.on("The thesis's method", steps),
            *calibration_paragraph(self.findings),
        ]

    def json(self) -> dict[str, Any]:
        found = {"selection": vars(self.selection), "fit": self.fit.to_dict()} | super().json()
        return found | self._impact_tables()

    def tables(self) -> dict[str, pd.DataFrame]:
        return super().tables() | term_tables(self.fit) | self._impact_tables()

    def _impact_tables(self) -> dict[str, pd.DataFrame]:
        return {"impact": self._headline_impact} if self._has_impact else {}

    def figures(self) -> Figures:
        figures = super().figures()
        if self._has_impact:
            caption = (
                "The absolute effect of cluster {}: the standardised curve of its patients, less "
                "the curve that they would have in the rest of the map, with its 95% credible band."
            )
            figures |= self._for_differing("impact", caption, self._plot_impact)
        figures |= fit_figures(self.fit, self.findings)
        if self._covariate:  # It would stand among the areas, and is not about the slope.
            figures.pop("exceedance", None)
        return figures


PRESENTERS: dict[type, type[Presenter]] = {
    ClassicalFit: ClassicalPresenter,
    FrailtyScan: FrailtyPresenter,
    GaussianFit: GaussianPresenter,
}
