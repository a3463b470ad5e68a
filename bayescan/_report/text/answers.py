"""The first sentences of a summary: a reader's three questions, answered in plain words.

Does the outcome vary over the map? Where is it surely better or worse? Is any area beyond the map's
ordinary variation, and if not, what could have been seen?
"""

import math

from bayescan._common.errors import counted
from bayescan._inference import variation
from bayescan._inference.findings import DIFFERS, Cluster, Findings
from bayescan._report.presenter import Presenter
from bayescan._report.text.wording import capitalised, factor_text, figure, p_text

# Bayes factors against a flat map.
_CLEAR = math.log(10)
_LIKELY = math.log(3)


def published_finds(findings: Findings) -> bool:
    """Whether a test that does not decide finds a cluster."""
    alpha = findings.settings.alpha
    p_values = [cluster.test["p_value"] for cluster in [*findings.published, *findings.clusters]]
    return any(p_value <= alpha for p_value in [*p_values, findings.p_flat])


def is_disputed(findings: Findings, cluster: Cluster) -> bool:
    """Whether the tests disagree on an area whose verdict is "chance"."""
    alpha = findings.settings.alpha
    if cluster.test["p_value"] <= alpha:
        return True
    found = [other for other in findings.published if other.is_significant]
    members = set(cluster.window.members.tolist())
    if any(members.intersection(other.window.members.tolist()) for other in found):
        return True
    return cluster is findings.clusters[0] and findings.p_flat <= alpha


def variation_answer(presenter: Presenter) -> str:
    if (found := presenter.findings.variation) is None:
        return ""
    quantity = presenter.quantity
    log_factor = found["log_bayes_factor"]
    evidence = f"(Bayes factor {factor_text(log_factor)} against a flat map)"
    typical = f"the typical {presenter.ratio_name} between two sites"
    if log_factor >= _LIKELY:
        varies = "varies" if log_factor >= _CLEAR else "probably varies"
        size = presenter.interval_text(found["median_ratio"], found["lower"], found["upper"])
        text = f"{capitalised(quantity)} {varies} over the map {evidence}: {typical} is {size}."
        return f"{text} {presenter.variation_by_term()}".strip()
    if log_factor > -_LIKELY:
        text = f"The data do not tell whether {quantity} varies over the map as a whole"
    else:
        text = f"There is no sign that {quantity} varies over the map as a whole"
    bound = presenter.ratio_text(found["upper"])
    text += f" {evidence}. If it does, {typical} is probably under {bound}."
    return f"{text} {presenter.variation_by_term()}".strip()


def _n_differ(count: int) -> str:
    return "differs" if count == 1 else "differ"


def _where_answer(findings: Findings) -> str:
    """Of the areas that are not significant by the test that decides."""
    clusters = findings.clusters
    has_significant = any(cluster.is_significant for cluster in clusters)
    differing = [c for c in clusters if c.verdict == DIFFERS and not c.is_significant]
    n_slopes = sum(bool(cluster.columns.get("broad_slope")) for cluster in differing)
    n_areas = len(differing) - n_slopes
    sentences = []
    if n_areas:
        areas = counted(n_areas, "other area" if has_significant else "area")
        sentences.append(f"{areas} {_n_differ(n_areas)} from the rest by more than chance.")
    if n_slopes:
        slope = "as a slope of the map" if n_slopes == 1 else "as slopes of the map"
        parts = counted(n_slopes, "broad part")
        also = " also" if n_areas or has_significant else ""
        sentences.append(f"{parts}{also} {_n_differ(n_slopes)}, {slope}.")
    if sentences or has_significant:
        return " ".join(sentences)
    if published_finds(findings):
        return (
            "The evidence that any area differs from the rest is weak: a simpler test finds a "
            "cluster, but the model of the whole map does not confirm it."
        )
    return "The most likely cluster could well be chance."


def _test_answer(findings: Findings, p_value: str = "") -> str:
    settings = findings.settings
    level = f"at the {100 * settings.alpha:g}% level{p_value}"
    count = sum(cluster.is_significant for cluster in findings.clusters)
    subject = counted(count, "cluster") if count else "No cluster"
    if settings.calibrate:
        verb = "stand" if count > 1 else "stands"
        among = "ordinary variation" if findings.study.has_periods else "map's background variation"
        return f"{subject} {verb} out from the {among} {level}."
    by = " by the published test" if findings.fit.keeps_published else ""
    return f"{subject} {'are' if count > 1 else 'is'} significant {level}{by}."


def lead(findings: Findings, p_value: str = "") -> str:
    """The verdicts: first what is more than chance, then whether anything stands out."""
    settings = findings.settings
    clusters = findings.clusters
    if not clusters:
        return f"No window is {settings.direction} against the rest, so there is no cluster."
    if not settings.n_replicates:
        untested = counted(len(clusters), "cluster")
        return f"No replicates were drawn, so there is no verdict on {untested}."
    sentences = [_test_answer(findings, p_value), _where_answer(findings)]
    if settings.calibrate and not any(cluster.is_significant for cluster in clusters):
        sentences.reverse()
    return " ".join(filter(None, sentences))


def _detectable_answer(presenter: Presenter) -> str:
    findings = presenter.findings
    if math.isnan(findings.detectable):
        return ""
    number, _ = findings.yardstick()
    if findings.detectable in (0, math.inf):
        return f"At the sites of cluster {number}, the data are too few for any to stand out."
    needed = presenter.ratio_text(findings.detectable)
    way = presenter.ways["low" if findings.settings.sign < 0 else "high"]
    return (
        f"For {way} at the sites of cluster {number} to stand out four times in five, the "
        f"{presenter.ratio_name} would have had to reach {needed}."
    )


def has_general_variation(findings: Findings) -> bool:
    return findings.p_background < variation.LEVEL


def _general_variation(findings: Findings) -> str:
    if not has_general_variation(findings):
        return ""
    count = sum(cluster.is_significant for cluster in findings.clusters)
    evidence = f"({p_text(findings.p_background)}), which this test does not allow for"
    if not count:
        return f"Sites differ by more than chance {evidence}."
    return (
        f"Sites differ by more than chance beyond the clusters too {evidence}, so "
        f"{'each' if count > 1 else 'the'} cluster may be part of the map's general variation."
    )


def _paragraphs(presenter: Presenter, verdicts: list[str]) -> list[str]:
    doubts = [_general_variation(presenter.findings), *presenter.qualifications()]
    paragraphs = [variation_answer(presenter), " ".join(filter(None, [*verdicts, *doubts]))]
    return [paragraph for paragraph in paragraphs if paragraph]


def answers(presenter: Presenter) -> list[str]:
    """The summary's first paragraphs."""
    findings = presenter.findings
    p_value = ""
    if findings.standing == [] and findings.clusters:
        least = min(cluster.test["p_calibrated"] for cluster in findings.clusters)
        p_value = f" (calibrated p = {figure(least, 3)})"
    return _paragraphs(presenter, [lead(findings, p_value), _detectable_answer(presenter)])


def opening(presenter: Presenter) -> str:
    """The same for a release, without a figure of any one cluster."""
    return " ".join(_paragraphs(presenter, [lead(presenter.findings)]))
