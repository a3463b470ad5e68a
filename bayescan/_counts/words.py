"""Sentences on a scan of counts: a cluster's size of effect, and the methods."""

import math
from typing import Any, cast

import numpy as np

from bayescan._common.errors import counted, in_prose
from bayescan._counts.background.margins import WEEK
from bayescan._counts.fit import CountFit
from bayescan._counts.study import CountStudy
from bayescan._inference.findings import Findings
from bayescan._inference.options import Settings
from bayescan._report.text.wording import ratio_text
from bayescan._space.windows.cylinders import Cylinders

MOST_LAYERS_TOLD = 12


def expected_text(expected: float) -> str:
    """With enough digits that a small number does not read as 0."""
    if expected >= 1 or expected <= 0:
        return f"{expected:,.1f}"
    return f"{expected:.{1 - math.floor(math.log10(expected))}f}"


def _confidence_interval(row: dict[str, Any], name: str) -> str:
    lower = row.get(f"{name}_lower", math.nan)
    upper = row.get(f"{name}_upper", math.nan)
    if math.isnan(lower):
        return ""
    if math.isinf(upper):
        return f" (95% confidence interval from {ratio_text(lower)} upward)"
    return f" (95% confidence interval {ratio_text(lower)} to {ratio_text(upper)})"


def cases_text(row: dict[str, Any]) -> str:
    return f"{counted(row['observed'], 'case')} against {expected_text(row['expected'])} expected"


def ordinary_risk_text(row: dict[str, Any]) -> str:
    return (
        f"against all other sites, the ordinary relative risk is {ratio_text(row['relative_risk'])}"
        f"{_confidence_interval(row, 'relative_risk')}"
    )


def risk_sentences(row: dict[str, Any]) -> list[str]:
    text = cases_text(row)
    risk = row["relative_risk"]
    if math.isinf(risk):
        text += ", and none elsewhere"
    elif not math.isnan(risk):
        text += f": relative risk {ratio_text(risk)}{_confidence_interval(row, 'relative_risk')}"
    elif "observed_over_expected" in row:
        text += f", or {ratio_text(row['observed_over_expected'])} times as many"
        text += _confidence_interval(row, "observed_over_expected")
    sentences = [f"{text}."]
    usual = expected_text(row.get("expected_calibrated", row["expected"]))
    if usual != expected_text(row["expected"]):
        sentences.append(
            f"The calibrated test compares them with {usual}, which is usual for such sites and "
            "periods."
        )
    return sentences


def layers_sentence(study: CountStudy, row: dict[str, Any]) -> str:
    parts = [
        f"{label}, {row[f'observed_{label}']:,} against {expected_text(row[f'expected_{label}'])}"
        for label in study.labels[:MOST_LAYERS_TOLD]
    ]
    return f"Observed against expected cases: {'; '.join(parts)}."


def _kept_totals(fit: CountFit, is_numbered: bool) -> str:
    margins = fit.baseline.margins
    subject = "the map's" if len(fit.baseline.cases) == 1 else "each site's"
    totals = []
    if margins.site_cycle == WEEK:
        day = "at each step of a cycle of seven" if is_numbered else "on each day of the week"
        totals.append(f"{subject} total {day}")
    elif margins.site_cycle:
        totals.append(f"{subject} total")
    if margins.by_period:
        totals.append("each period's total")
    return in_prose(totals or ["the total number of cases"])


def background_figures(fit: CountFit) -> dict[str, Any]:
    """What the calibration of a scan over time found to be ordinary."""
    background = fit.background
    if background is None:
        return {}
    figures: dict[str, Any] = {}
    for name, draws in (
        ("dispersion", background.cell_dispersions(fit.baseline)),
        ("drift_sd", background.drift_sds()),
    ):
        median, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975]).tolist()
        figures |= {name: median, f"{name}_lower": lower, f"{name}_upper": upper}
    return figures | {
        "site_levels": background.site_cycle > 0,
        "weekdays": background.site_cycle == WEEK,
        "period_levels": background.by_period,
    }


def background_sentence(fit: CountFit) -> str:
    figures = background_figures(fit)
    drift = (
        "Slow drifts in local risk have a standard deviation of {drift_sd:.0%} "
        "({drift_sd_lower:.0%} to {drift_sd_upper:.0%})."
    )
    if figures["drift_sd"] < 0.005:
        drift = "They show no slow drift in local risk."
    text = (
        "The calibrated test allows for how counts ordinarily vary in these data. Their variance "
        "is {dispersion:.1f} times that of independent cases (95% interval {dispersion_lower:.1f} "
        "to {dispersion_upper:.1f}). " + drift
    ).format(**figures)
    if figures["weekdays"]:
        text += " The test also allows for a weekday pattern."
    return text


def background_paragraph(findings: Findings) -> str:
    fit = cast(CountFit, findings.fit)
    is_numbered = cast(Cylinders, findings.settings.windows)._period.is_numbered
    totals = _kept_totals(fit, is_numbered)
    return (
        f"The calibrated test compared the cases with a baseline that was fitted to {totals}. Its "
        "replicates kept the same, and had the ordinary variation of the data: overdispersion, and "
        "log-normal fields of risk that were autoregressive in time, at several spatial scales. "
        "Their variances were estimated from the residuals' covariances, without the periods "
        "searched or with the two leading clusters scaled down, and each replicate drew its own "
        "from their approximate posterior."
    )


def _interval_sentence(study: CountStudy, is_calibrated: bool) -> str:
    kind = "exact, given the number of cases"
    if study.has_cases_alone:
        kind = "exact Poisson intervals"
    elif study.is_binomial and not study.has_data_sets:
        kind = "score intervals for a ratio of two risks"
    if is_calibrated:
        kind += ", widened for the ordinary variation"
    return f"Confidence intervals were {kind}; they do not allow for the search."


def _restriction_sentences(study: CountStudy) -> list[str]:
    ratio = "a ratio of observed to expected cases" if study.has_cases_alone else "a relative risk"
    least_risk, most_risk = study.risk_limits
    needs: dict[str, list[str]] = {"high": [], "low": []}
    for side, least_cases in zip(needs, study.least_cases, strict=True):
        if least_cases:
            needs[side].append(f"at least {counted(least_cases, 'case')}")
    if least_risk != 1:
        needs["high"].append(f"{ratio} of at least {least_risk:g}")
    if most_risk != 1:
        needs["low"].append(f"{ratio} of at most {most_risk:g}")
    return [f"A {side} cluster needed {in_prose(each)}." for side, each in needs.items() if each]


def _p_value_sentences(settings: Settings) -> list[str]:
    sentences = []
    rarely = "Where fewer than nine replicates reached a cluster,"
    if settings.gumbel_use == "always":
        sentences.append("P-values were those of a Gumbel distribution fitted to the replicates.")
    elif settings.gumbel_use == "auto":
        sentences.append(f"{rarely} its p-value was that of a Gumbel distribution fitted to them.")
    cylinders = settings.windows
    if isinstance(cylinders, Cylinders) and cylinders._is_prospective:
        sentences.append(
            f"The recurrence interval was the time between analyses ({cylinders._frequency.words}) "
            "divided by the p-value."
        )
        if settings.gumbel and settings.gumbel_use == "never":
            sentences.append(f"{rarely} it followed a Gumbel distribution fitted to them.")
    return sentences


def conventions_paragraph(findings: Findings) -> str:
    study = cast(CountStudy, findings.study)
    sentences = []
    if study.has_data_sets:
        text = (
            "The statistic was the sum of the log-likelihood ratios of the data sets that went "
            "the cluster's way"
        )
        if study.combination == "adjustment":
            text += ", less those of the others"
        sentences.append(f"{text}.")
    if study.is_satscan:
        sentences.append("Distances, limits and secondary clusters followed SaTScan's conventions.")
    if not study.has_categories:
        sentences += _restriction_sentences(study)
    if findings.settings.n_replicates:
        sentences += _p_value_sentences(findings.settings)
    columns = findings.clusters[0].columns if findings.clusters else {}
    has_intervals = "relative_risk_lower" in columns or "observed_over_expected_lower" in columns
    if has_intervals and "shrunk_ratio" not in columns:
        sentences.append(_interval_sentence(study, bool(findings.settings.calibrate)))
    return " ".join(sentences)
