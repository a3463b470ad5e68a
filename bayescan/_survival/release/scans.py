"""The parts of a release that every scan of a cohort has."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._report.effects.stacking import stacked
from bayescan._report.export.disclosure import Disclosure
from bayescan._report.figures.colours import Layer
from bayescan._report.presenter import MOST_DRAWN, Figures
from bayescan._report.text.wording import Section, Table
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.estimators.effects import curves_of
from bayescan._survival.estimators.observed import curve_names
from bayescan._survival.release.curves import curves_plot, released_curve
from bayescan._survival.release.estimates import released_effects, released_terms
from bayescan._survival.release.table_one import released_table_one
from bayescan._survival.text.table_one import table_one_section
from bayescan._survival.text.tables import covariate_sections, hazard_ratio_table


class Parts(NamedTuple):
    sections: list[Section]
    figures: Figures
    layers: dict[str, Layer]
    tables: dict[str, pd.DataFrame]


def released_cohort(
    presenter: Any, disclosure: Disclosure, groups: Mapping[str, Array], check: str
) -> Parts:
    """`groups` are Table 1's masks of the rows. `check` tells of proportional hazards."""
    cohort = presenter.study.cohort
    parts = Parts([], {}, {}, {})
    table_one = released_table_one(cohort, groups, disclosure.least).reset_index()
    if len(table_one) > 1:
        parts.sections.append(table_one_section(table_one))
        parts.tables["table_1"] = table_one
    _add_curves(parts, presenter, disclosure)
    kind = presenter.interval_kind
    add_covariates(parts, presenter.coefficients, cohort, disclosure.least, check, kind)
    if presenter.fit is not None:
        add_terms(parts, presenter.fit, disclosure)
    return parts


def add_covariates(
    parts: Parts, coefficients: pd.DataFrame, cohort: Cohort, least: int, check: str, kind: str
) -> None:
    """A spline's terms mean nothing one by one, so they are in the file alone."""
    terms = released_terms(coefficients, cohort, least)
    if terms.empty:
        return
    parts.tables["covariates"] = terms.join(hazard_ratio_table(terms)).reset_index()
    curved = [cohort.design.terms[j] for each in curves_of(cohort.design).values() for j in each]
    plain = terms.drop(index=curved, errors="ignore")
    with_curves = pd.concat([plain, coefficients.loc[curved]])
    for section in covariate_sections(with_curves, cohort, "", kind):
        said: list[Any] = [part for part in section.parts if isinstance(part, Table)]
        if curved:
            said.append("The full report draws the effects that are curves.")
        if len(terms) < len(coefficients):
            said.append("Ratios that rest on a few patients or events are withheld.")
        said += filter(None, [check])
        parts.sections.append(Section(section.heading, said, section.figures))

    def plot() -> Any:
        from bayescan._survival.figures.plots import forest

        return forest(hazard_ratio_table(plain), None)

    if len(plain):
        caption = f"The covariates' adjusted hazard ratios, with their 95% {kind} intervals."
        parts.figures["hazard_ratios"] = (caption, plot)


def add_terms(parts: Parts, fit: Any, disclosure: Disclosure) -> None:
    """How much each term varies, and those of their effects that are safe."""
    parts.tables["terms"] = fit.terms.reset_index()
    effects = {name: fit.effect(name) for name in fit.terms.index}
    released = released_effects(effects, fit._study, disclosure)
    if released:
        parts.tables["effects"] = stacked(released)


def _add_curves(parts: Parts, presenter: Any, disclosure: Disclosure) -> None:
    """The groups do not overlap, or two curves would tell of the patients that they differ by."""
    from bayescan._report.figures import style

    study = presenter.study
    cohort = study.cohort
    groups: dict[str, tuple[Array, str]] = {}
    is_left = np.ones(len(cohort), bool)
    for number in disclosure.shown[:MOST_DRAWN]:
        cluster = presenter.cluster(number)
        rows = study.rows(study.within(cluster.window))
        if is_left[rows].all():
            groups[f"Cluster {number}"] = (rows, style.colour(len(groups)))
            is_left &= ~rows
    groups["All other patients" if groups else "All patients"] = (is_left, style.GREY)

    curves = {}
    for label, (rows, colour) in groups.items():
        if rows.any():
            curve = released_curve(cohort, rows, disclosure.least)
            if len(curve) > 1:
                curves[label] = (curve, colour)
    if not curves:
        return
    tables = {label: curve for label, (curve, _) in curves.items()}
    parts.tables["curves"] = pd.concat(tables, names=["group"]).reset_index()
    caption = (
        f"{curve_names(cohort)[1]} of each group, not adjusted, with 95% confidence bands. To hide "
        f"small counts, events and censoring are moved to round times in batches of at least "
        f"{disclosure.least}, and a curve ends where few patients are left."
    )
    parts.sections.append(Section("Observed curves", [], ["survival"]))
    parts.figures["survival_1"] = (caption, partial(curves_plot, curves, cohort))
