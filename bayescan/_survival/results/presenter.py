"""What every scan of survival times tells and draws, and the classical scans' own part."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import counted
from bayescan._common.optimise import Z_95
from bayescan._inference.findings import CHANCE, Findings
from bayescan._report.export.disclosure import Disclosure
from bayescan._report.figures.colours import cluster_colour
from bayescan._report.presenter import (
    MOST_DRAWN,
    Figures,
    Presenter,
    headcount_text,
    picking_caveat,
)
from bayescan._report.text.narrative import MOST_TOLD
from bayescan._report.text.strobe import strobe_section
from bayescan._report.text.wording import Paragraph, Section, with_interval
from bayescan._survival.classical.scans import ClassicalFit
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.estimators.censoring import loss_table
from bayescan._survival.estimators.follow_up import early_time, time_text, unit_in
from bayescan._survival.estimators.observed import (
    asked_times,
    curve_names,
    observed_curve,
)
from bayescan._survival.estimators.proportional import Proportionality
from bayescan._survival.figures.covariates import covariate_figures
from bayescan._survival.model.frailty import FittedModel
from bayescan._survival.model.study import SurvivalStudy
from bayescan._survival.outcomes.registry import outcome_of
from bayescan._survival.release.scans import Parts, released_cohort
from bayescan._survival.results.saving import BINDINGS
from bayescan._survival.text import cohort_methods, words
from bayescan._survival.text.model_words import libraries_of
from bayescan._survival.text.table_one import table_one, table_one_section
from bayescan._survival.text.tables import (
    covariate_sections,
    hazard_ratio_table,
)


class GaussianPresenter(Presenter):
    bindings = BINDINGS

    def data(self) -> str:
        return headcount_text(self.study)


class SurvivalPresenter(Presenter):
    study: SurvivalStudy
    bindings = BINDINGS
    interval_kind = "confidence"

    def __init__(self, findings: Findings, versions: dict[str, str] | None = None) -> None:
        super().__init__(findings, versions)
        self.ways = dict(zip(("high", "low"), outcome_of(self.study.cohort).ways, strict=True))

    def _fitted(self) -> FittedModel | None:
        """The model whose terms the check of proportional hazards holds fixed."""
        return None

    @cached_property
    def _proportionality(self) -> Proportionality:
        leader = next((item for item in self.findings.ranked() if not item[1].round), None)
        if leader is None:
            return Proportionality.of(self.study.cohort, self._fitted())
        rows = self.study.rows(self.study.within(leader[1].window))
        return Proportionality.of(self.study.cohort, self._fitted(), (*leader, rows))

    def qualifications(self) -> list[str]:
        if not self._proportionality.matters:
            return []
        return [
            "Proportional hazards fail in a way that moves the leading cluster's ratio; see "
            "Covariates."
        ]

    @property
    def hazard_ratios(self) -> pd.DataFrame:
        return hazard_ratio_table(self.coefficients)

    def libraries(self) -> list[str]:
        return libraries_of(self.study)

    def data(self) -> str:
        return words.cohort_text(self.study)

    @property
    def quantity(self) -> str:
        return f"the {outcome_of(self.study.cohort).hazard}"

    @property
    def ratio_name(self) -> str:
        return f"{outcome_of(self.study.cohort).hazard} ratio"

    def support(self, row: dict[str, Any]) -> str:
        return counted(row["n_events"], "event")

    def effect(self, row: dict[str, Any]) -> str:
        if math.isnan(row["hazard_ratio"]):
            return f"{self.support(row)}."
        ratio = with_interval(
            row["hazard_ratio"], row["hr_lower"], row["hr_upper"], "confidence interval"
        )
        return f"{self.support(row)}, {self.ratio_name} {ratio}."

    def ordinary_effect(self, row: dict[str, Any]) -> str:
        if "shrunk_ratio" not in row or math.isnan(row["hazard_ratio"]):
            return ""
        ratio = with_interval(
            row["hazard_ratio"], row["hr_lower"], row["hr_upper"], "confidence interval"
        )
        model = outcome_of(self.study.cohort).model
        return f"against all other sites, an ordinary {model} gives the ratio {ratio}"

    def caveats(self) -> list[str]:
        return picking_caveat(self.findings)

    def table_caption(self) -> str:
        return "Rates and curves are not adjusted."

    def data_methods(self, is_release: bool) -> list[str]:
        cohort = self.study.cohort
        return [
            cohort_methods.outcome_paragraph(cohort, is_release),
            cohort_methods.covariates_paragraph(cohort),
            cohort_methods.handling_paragraph(cohort) if is_release else "",
            cohort_methods.proportionality_paragraph(self._proportionality.p_value, is_release),
        ]

    def interval_methods(self) -> str:
        return (
            "Ordinary ratios and observed curves have 95% confidence intervals, which do not allow "
            "for the search."
        )

    def appendix(self) -> list[Section]:
        return [strobe_section()]

    def json(self) -> dict[str, Any]:
        return {
            "coefficients": self.coefficients.reset_index(),
            "outcome": self.study.cohort.outcome,
            "p_proportional_hazards": self._proportionality.trend_p_value,
            "follow_up": self._follow_up(most=MOST_TOLD),
            "p_proportional_hazards_shape": self._proportionality.p_value,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        table = self.coefficients.join(self.hazard_ratios).reset_index()
        return (
            {"covariates": table, "table_1": self._table_one().reset_index()} if len(table) else {}
        )

    def measure_label(self, label: str) -> str:
        _, units = unit_in(self.study.cohort.time_label)
        if "unit" in units:
            return label
        if label == "median":
            return f"median in {units}"
        if label.startswith("at "):
            return f"{label} {units}"
        return label.replace("units of time", f"person-{units}")

    def _groups(self, numbers: Iterable[int]) -> dict[str, Array]:
        groups = {"overall": np.ones(len(self.study.cohort), bool)}
        for number in sorted(numbers):
            left, inside = self.numbered(number)
            rows = self.study.rows(inside)
            is_left = self.study.rows(left.counts > 0)
            groups |= {f"inside {number}": rows, f"outside {number}": ~rows & is_left}
        return groups

    def _table_one(self, most: int | None = None) -> pd.DataFrame:
        return table_one(
            self.study.cohort, self._groups(n for n, _ in self.findings.ranked()[: most or 50])
        )

    def _patients(self, table: pd.DataFrame) -> list[Section]:
        if len(table) <= 1:
            return []
        return [table_one_section(table.reset_index())]

    def released(self, disclosure: Disclosure) -> Parts:
        groups = self._groups(disclosure.shown[:MOST_DRAWN])
        return released_cohort(self, disclosure, groups, self._proportionality.brief)

    def _times(self, times: Any, default: Callable[[Cohort], float]) -> Array:
        asked = asked_times(times)
        return np.array([default(self.study.cohort)]) if asked is None else asked

    def _plotted_times(self, n_times: int) -> Array:
        return np.linspace(0, np.quantile(self.study.cohort.exit, 0.95), n_times)

    def _losses(self, number: int, times: Array) -> pd.DataFrame:
        study, inside = self.numbered(number)
        table = loss_table(study.cohort, study.rows(inside), times)
        table.insert(0, "cluster", number)
        return table

    def _follow_up(self, times: Any = None, most: int | None = None) -> pd.DataFrame:
        numbers = sorted(number for number, _ in self.findings.ranked()[:most])
        if not numbers:
            return pd.DataFrame(
                columns=["cluster", "time", "lost_inside", "lost_outside", "p_value"]
            )
        asked = self._times(times, early_time)
        return pd.concat([self._losses(number, asked) for number in numbers], ignore_index=True)

    def _plot_follow_up(self, number: int, ax: Any = None) -> Any:
        from bayescan._report.figures.effects import loss_plot
        from bayescan._survival.figures.plots import time_axis

        colour = cluster_colour(self.cluster(number), number)
        table = self._losses(number, self._plotted_times(400))
        return loss_plot(table, number, colour, time_axis(self.study.cohort.time_label), ax)

    def _follow_up_sections(self) -> list[Section]:
        table = self._follow_up(most=MOST_DRAWN).dropna()
        if not table[["lost_inside", "lost_outside"]].to_numpy().any():
            return []
        when = time_text(self.study.cohort, table["time"].iloc[0])
        shares = [
            f"{row.lost_inside:.0%} in cluster {row.cluster} and {row.lost_outside:.0%} outside it"
            for row in table.itertuples()
        ]
        text = f"Lost or otherwise censored by {when} (reverse Kaplan-Meier): {'; '.join(shares)}."
        return [Section("Follow-up", [text], ["follow_up"])]

    def _plot_survival(self, number: int, ax: Any = None) -> Any:
        from bayescan._survival.figures.plots import inside_and_outside

        study, inside = self.numbered(number)
        colour = cluster_colour(self.findings.clusters[number - 1], number)
        return inside_and_outside(study.cohort, study.rows(inside), (number, colour), ax)

    def _curves(self, number: int, times: Any) -> pd.DataFrame:
        study, inside = self.numbered(number)
        groups = {"inside": study.rows(inside), "outside": ~study.rows(inside)}
        curves = {
            n: observed_curve(study.cohort, rows, asked_times(times)) for n, rows in groups.items()
        }
        return pd.concat(curves, names=["group"]).reset_index()

    def offers(self) -> dict[str, Callable[..., Any]]:
        return {
            "plot_survival": self._plot_survival,
            "curves": self._curves,
            "describe_covariates": self._table_one,
            "follow_up": self._follow_up,
            "plot_follow_up": self._plot_follow_up,
        }

    def figures(self) -> Figures:
        cohort = self.study.cohort
        caption = (
            f"{curve_names(cohort)[1]} inside and outside cluster {{}}, as observed, with 95% "
            "confidence bands and the numbers at risk. The curves are not adjusted for covariates."
        )
        figures = self.for_leaders("survival", caption, self._plot_survival)
        if self._follow_up_sections():
            caption = (
                "The share of patients who were lost or otherwise censored, inside and outside "
                "cluster {}, by the reverse Kaplan-Meier method."
            )
            figures |= self._for_differing("follow_up", caption, self._plot_follow_up)
        return figures

    def _for_differing(self, name: str, caption: str, plot: Callable[[int], Any]) -> Figures:
        """As `for_leaders`, without the clusters that may be chance."""
        leaders = self.findings.ranked()[:MOST_DRAWN]
        numbers = [number for number, cluster in leaders if cluster.verdict != CHANCE]
        return {f"{name}_{n}": (caption.format(n), partial(plot, n)) for n in numbers}


class ClassicalPresenter(SurvivalPresenter):
    @property
    def coefficients(self) -> pd.DataFrame:
        fit = cast(ClassicalFit, self.findings.fit)
        mean = fit.coefficients
        sd = fit.sd
        columns = {"mean": mean, "sd": sd, "lower": mean - Z_95 * sd, "upper": mean + Z_95 * sd}
        return pd.DataFrame(columns, pd.Index(self.study.cohort.design.terms, name="term"))

    def assumption(self) -> str:
        if self.study.sites_are_people:
            return ""
        return "That assumes that sites do not differ in any other way."

    def caveats(self) -> list[str]:
        independence = (
            "This scan assumes that patients at a site are independent. If sites differ in ways "
            "that the covariates miss, it raises false alarms; method='frailty' allows for that."
        )
        if self.study.sites_are_people:
            return super().caveats()
        return [independence, *super().caveats()]

    def sections(self) -> list[Section]:
        covariates = covariate_sections(
            self.coefficients,
            self.study.cohort,
            self._proportionality.text,
            self.interval_kind,
        )
        return [
            *self._follow_up_sections(),
            *self._patients(self._table_one(MOST_DRAWN)),
            *covariates,
        ]

    def figures(self) -> Figures:
        draws = self.coefficients["mean"].to_numpy()[None]
        return super().figures() | covariate_figures(
            self.study.cohort.design, self.hazard_ratios, draws, self.interval_kind
        )

    def methods(self) -> list[str]:
        periods = ""
        if self.study.has_periods:
            periods = "Each period of diagnosis had its own baseline hazard."
        ratios = (
            "Ratios came from a Cox model with an indicator of the cluster, and Efron's rule for "
            "ties."
        )
        return [Paragraph.on("Model", periods, ratios)]
