"""How the scans of survival times and of frailties are told and drawn."""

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
from bayescan._inference.findings import Findings
from bayescan._report.export.disclosure import Disclosure
from bayescan._report.figures.colours import Layer, cluster_colour
from bayescan._report.presenter import (
    MOST_DRAWN,
    Figures,
    Presenter,
    headcount_text,
    picking_caveat,
)
from bayescan._report.text.methods import calibration_paragraph
from bayescan._report.text.wording import Section, with_interval
from bayescan._survival.classical.gaussian import GaussianFit
from bayescan._survival.classical.scans import ClassicalFit
from bayescan._survival.data.cohort import OUTCOMES
from bayescan._survival.estimators.effects import covariate_figures
from bayescan._survival.estimators.observed import (
    asked_times,
    coarse_times,
    curve_names,
    observed_curve,
)
from bayescan._survival.estimators.proportional import Proportionality
from bayescan._survival.model.frailty import FrailtyScan, FrailtyStudy
from bayescan._survival.model.study import SurvivalStudy
from bayescan._survival.results import words
from bayescan._survival.results.fit import FrailtyFit
from bayescan._survival.results.fit_page import fit_figures, fit_sections
from bayescan._survival.results.saving import BINDINGS
from bayescan._survival.results.selection import Selection
from bayescan._survival.results.table_one import table_one
from bayescan._survival.results.tables import (
    covariate_sections,
    hazard_ratio_table,
    releasable_terms,
)


class GaussianPresenter(Presenter):
    bindings = BINDINGS

    def data(self) -> str:
        return headcount_text(self.study)


class _SurvivalPresenter(Presenter):
    study: SurvivalStudy
    bindings = BINDINGS

    def __init__(self, findings: Findings, versions: dict[str, str] | None = None) -> None:
        super().__init__(findings, versions)
        self.ways = dict(zip(("high", "low"), words.WAYS[self.study.cohort.outcome], strict=True))

    def _offset(self) -> Array:
        """What the check of proportional hazards holds fixed."""
        return np.zeros(len(self.study.cohort))

    @cached_property
    def _proportionality(self) -> Proportionality:
        leader = next((item for item in self.findings.ranked() if not item[1].round), None)
        if leader is None:
            return Proportionality.of(self.study.cohort, self._offset())
        rows = self.study.rows(self.study.within(leader[1].window))
        return Proportionality.of(self.study.cohort, self._offset(), (*leader, rows))

    def qualifications(self) -> list[str]:
        doubt = (
            "Proportional hazards fail in a way that moves the leading cluster's ratio; see "
            "Covariates."
        )
        return [doubt] * self._proportionality.matters

    @property
    def hazard_ratios(self) -> pd.DataFrame:
        return hazard_ratio_table(self.coefficients)

    def libraries(self) -> list[str]:
        return words.libraries_of(self.study)

    def data(self) -> str:
        return words.cohort_text(self.study)

    def effect(self, row: dict[str, Any]) -> str:
        events = counted(row["n_events"], "event")
        ordinary = with_interval(row["hazard_ratio"], row["hr_lower"], row["hr_upper"])
        has_ordinary = not math.isnan(row["hazard_ratio"])
        outcome = self.study.cohort.outcome
        ratio = f"{OUTCOMES[outcome]} ratio"
        if "shrunk_ratio" not in row:
            return f"{events}, {ratio} {ordinary}." if has_ordinary else f"{events}."
        shrunk = with_interval(row["shrunk_ratio"], row["shrunk_lower"], row["shrunk_upper"])
        beside = f"; an ordinary {words.MODELS[outcome]} gives {ordinary}" * has_ordinary
        return f"Shrunken {ratio} {shrunk}, from {events}{beside}."

    def caveats(self) -> list[str]:
        return picking_caveat(self.findings)

    def json(self) -> dict[str, Any]:
        return {
            "coefficients": self.coefficients.reset_index(),
            "outcome": self.study.cohort.outcome,
            "p_proportional_hazards": self._proportionality.p_value,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        table = self.coefficients.join(self.hazard_ratios).reset_index()
        return (
            {"covariates": table, "table_1": self._table_one().reset_index()} if len(table) else {}
        )

    def measure_label(self, label: str) -> str:
        _, units = words.unit_in(self.study.cohort.time_label)
        if label == "median" or label.startswith("at "):
            return label if "unit" in units else f"{label}{' in' * (label == 'median')} {units}"
        return label.replace("units of time", units)

    def _groups(self, numbers: Iterable[int]) -> dict[str, Array]:
        groups = {"overall": np.ones(len(self.study.cohort), bool)}
        for number in sorted(numbers):
            left, inside = self.numbered(number)
            rows, is_left = self.study.rows(inside), self.study.rows(left.counts > 0)
            groups |= {f"inside {number}": rows, f"outside {number}": ~rows & is_left}
        return groups

    def _table_one(self, most: int | None = None) -> pd.DataFrame:
        return table_one(
            self.study.cohort, self._groups(n for n, _ in self.findings.ranked()[: most or 50])
        )

    def _patients(self, table: pd.DataFrame) -> list[Section]:
        return [Section("The patients' covariates", [table.reset_index()])] * (len(table) > 1)

    def released(self, disclosure: Disclosure) -> tuple[list[Section], Figures, dict[str, Layer]]:
        cohort, shown = self.study.cohort, disclosure.shown[:MOST_DRAWN]
        groups, pieces = self._groups(shown), list(map(self.study.rows, disclosure.pieces))
        terms = releasable_terms(self.coefficients, cohort, disclosure.least)
        sections = [
            *self._patients(table_one(cohort, groups, (disclosure, pieces))),
            *covariate_sections(terms, cohort.design, self._proportionality.brief),
        ]
        times = coarse_times(cohort, pieces, disclosure.least)

        def plot(number: int) -> Any:
            from bayescan._survival.results.plots import coarse_curves

            looks = {
                f"Cluster {number}": ("inside", cluster_colour(self.cluster(number), number)),
                "Outside": ("outside", "#666666"),
            }
            curves = {
                label: (observed_curve(cohort, groups[f"{side} {number}"], times).round(2), colour)
                for label, (side, colour) in looks.items()
            }
            return coarse_curves(curves, cohort)

        caption = (
            f"{curve_names(cohort)[1]} inside and outside cluster {{}}, not adjusted, at times "
            f"between which enough happens."
        )
        return (
            sections,
            {
                f"survival_{n}": (caption.format(n), partial(plot, n))
                for n in shown
                if len(times) > 1
            },
            {},
        )

    def _plot_survival(self, number: int, ax: Any = None) -> Any:
        from bayescan._survival.results.plots import inside_and_outside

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
        }

    def figures(self) -> Figures:
        caption = (
            curve_names(self.study.cohort)[1] + " inside and outside cluster {}, not adjusted."
        )
        return self.for_leaders("survival", caption, self._plot_survival)


class ClassicalPresenter(_SurvivalPresenter):
    @property
    def coefficients(self) -> pd.DataFrame:
        fit = cast(ClassicalFit, self.findings.fit)
        mean, sd = fit.coefficients, fit.sd
        columns = {"mean": mean, "sd": sd, "lower": mean - Z_95 * sd, "upper": mean + Z_95 * sd}
        return pd.DataFrame(columns, pd.Index(self.study.cohort.design.terms, name="term"))

    def caveats(self) -> list[str]:
        independence = (
            "This scan assumes that patients at a site are independent. If sites differ in ways "
            "that the covariates miss, it raises false alarms; method='frailty' allows for that."
        )
        return [independence] * (not self.study.sites_are_people) + super().caveats()

    def sections(self) -> list[Section]:
        covariates = covariate_sections(
            self.coefficients, self.study.cohort.design, self._proportionality.text
        )
        return self._patients(self._table_one(MOST_DRAWN)) + covariates

    def figures(self) -> Figures:
        draws = self.coefficients["mean"].to_numpy()[None]
        return super().figures() | covariate_figures(
            self.study.cohort.design, self.hazard_ratios, draws
        )

    def methods(self) -> list[str]:
        text = "Each period of diagnosis had its own baseline hazard. " * self.study.has_periods
        return [
            f"{text}Ratios came from a Cox model with an indicator of the cluster, and "
            f"Efron's rule for ties."
        ]


class FrailtyPresenter(_SurvivalPresenter):
    study: FrailtyStudy

    @property
    def _scan(self) -> FrailtyScan:
        return cast(FrailtyScan, self.findings.fit)

    @cached_property
    def fit(self) -> FrailtyFit:
        findings = self.findings
        return FrailtyFit(self._scan.kept, findings.notes, findings.settings.seed, self.versions)

    @cached_property
    def selection(self) -> Selection:
        rows = [
            (
                self.study.sites.ids[c.members].tolist(),
                len(c.members),
                c.log_bayes_factor,
                c.screened,
            )
            for c in self._scan.candidates
        ]
        sites, _, best, _ = rows[0] if rows else ([], 0, -np.inf, 0)
        table = pd.DataFrame(rows, columns=["sites", "n_sites", "log_bayes_factor", "screened"])
        hypothesis = "H0" if self._scan.kept.posterior.window is None else "H1"
        return Selection(hypothesis, float(best), sites, table, self.findings.log_bayes_factor_any)

    @property
    def coefficients(self) -> pd.DataFrame:
        return self.fit.coefficients

    def qualifications(self) -> list[str]:
        findings = self.findings
        if findings.settings.calibrate or not any(c.is_significant for c in findings.clusters):
            return super().qualifications()
        return [
            "That test raises false alarms; calibrate=True holds the level.",
            *super().qualifications(),
        ]

    def _offset(self) -> Array:
        return self.fit._offset

    def caveats(self) -> list[str]:
        if self.study.structure.frailty != "iid":
            return super().caveats()
        return [
            "Independent frailties assume no spatial correlation. Where there is some, the "
            "uncalibrated p-value and the choice of H1 raise false alarms; "
            "frailty='leroux' allows for it.",
            *super().caveats(),
        ]

    def sections(self) -> list[Section]:
        points = [words.selection_sentence(self._scan)]
        if math.isfinite(anywhere := self.findings.log_bayes_factor_any):
            points.append(
                "With the search paid for and the wider background allowed for, the Bayes factor "
                f"for a cluster anywhere is {words.factor_text(anywhere)}."
            )
        return self._patients(self._table_one(MOST_DRAWN)) + fit_sections(
            self.fit, points, self._proportionality
        )

    def layers(self) -> dict[str, Layer]:
        return {"Frailty": self.fit._layer("mean")} | super().layers()

    def released(self, disclosure: Disclosure) -> tuple[list[Section], Figures, dict[str, Layer]]:
        sections, figures, _ = super().released(disclosure)
        if self.study.sites_are_people:
            return sections, figures, {}
        layers = {
            name: self.fit._without_small_sites(layer, disclosure.least)
            for name, layer in self.layers().items()
        }
        for name, layer in layers.items():
            figures[name.lower()] = f"{layer.label}.", partial(self.fit._map, layer, self.findings)
        return sections, figures, layers

    def methods(self) -> list[str]:
        steps = (
            "A cluster effect was kept in the window with the largest Bayes factor if that reached "
            f"{self.study.threshold:g}. The posterior mean frailties were then scanned as "
            "correlated Gaussian values. Ordinary ratios came from the same model with an "
            "indicator of the cluster and no spatial frailties."
        )
        return [
            f"{words.model_paragraph(self._scan.kept)} {steps}",
            *calibration_paragraph(self.findings),
        ]

    def json(self) -> dict[str, Any]:
        return {"selection": vars(self.selection), "fit": self.fit.to_dict()} | super().json()

    def figures(self) -> Figures:
        return super().figures() | fit_figures(self.fit, self.findings)


PRESENTERS: dict[type, type[Presenter]] = {
    ClassicalFit: ClassicalPresenter,
    FrailtyScan: FrailtyPresenter,
    GaussianFit: GaussianPresenter,
}
