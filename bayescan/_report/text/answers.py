"""The first sentences of a summary: a reader's three questions, answered in plain words.

Does the outcome vary over the map? Where is it surely better or worse? Is any area beyond the map's
ordinary variation, and if not, what could have been seen?
"""

import math
from collections.abc import Collection

from bayescan._common.errors import counted
from bayescan._inference import variation
from bayescan._inference.findings import CHANCE, DIFFERS, Findings
from bayescan._report.presenter import Presenter
from bayescan._report.text.areas import digest, is_at_floor, recurrence_text
from bayescan._report.text.wording import Answer, capitalised, factor_text, figure, p_text

_MOST_DIGESTS = 3
# Bayes factors against a flat map.
_CLEAR = math.log(10)
_LIKELY = math.log(3)


def published_finds(findings: Findings) -> bool:
    """Whether a test that does not decide finds a cluster."""
    alpha = findings.settings.alpha
    p_values = [cluster.test["p_value"] for cluster in [*findings.published, *findings.clusters]]
    return any(p_value <= alpha for p_value in [*p_values, findings.p_flat])


def variation_answer(presenter: Presenter) -> str:
    if (found := presenter.findings.variation) is None:
        return ""
    quantity = presenter.quantity
    log_factor = found["log_bayes_factor"]
    evidence = f"(Bayes factor {factor_text(log_factor)} against a flat map)"
    typical = f"the typical {presenter.ratio_name} between two sites"
    if log_factor >= _LIKELY:
        varies = "varies" if log_factor >= _CLEAR else "probably varies"
        size = presenter.interval_text(
            found["median_ratio"], found["lower"], found["upper"], "credible interval"
        )
        text = f"{capitalised(quantity)} {varies} over the map {evidence}: {typical} is {size}."
        return f"{text} {presenter.variation_by_term()}".strip()
    if log_factor > -_LIKELY:
        text = f"The data do not tell whether {quantity} varies over the map as a whole"
    else:
        text = f"There is no sign that {quantity} varies over the map as a whole"
    bound = presenter.ratio_text(found["upper"])
    text += f" {evidence}. If it does, {typical} is probably under {bound}."
    return f"{text} {presenter.variation_by_term()}".strip()


def _differ(count: int) -> str:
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
        sentences.append(f"{areas} {_differ(n_areas)} from the rest by more than chance.")
    if n_slopes:
        slope = "as a slope of the map" if n_slopes == 1 else "as slopes of the map"
        parts = counted(n_slopes, "broad part")
        also = " also" if n_areas or has_significant else ""
        sentences.append(f"{parts}{also} {_differ(n_slopes)}, {slope}.")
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
    level = f"at the {100 * settings.alpha:.3g}% level{p_value}"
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
        f"A cluster with {way}, of the size and place of cluster {number}, would need "
        f"{_a(presenter.ratio_name)} of {needed} to stand out four times in five."
    )


def _a(noun: str) -> str:
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"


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


def _least_p(findings: Findings) -> str:
    """Where nothing stands out, how near the best area came."""
    if findings.standing != [] or not findings.clusters:
        return ""
    least = min(cluster.test["p_calibrated"] for cluster in findings.clusters)
    return f" (calibrated p = {figure(least, 3)})"


def summary_paragraphs(presenter: Presenter) -> list[str]:
    """The summary's first paragraphs."""
    findings = presenter.findings
    verdicts = [lead(findings, _least_p(findings)), _detectable_answer(presenter)]
    return _paragraphs(presenter, verdicts)


def report_answers(presenter: Presenter, shown: Collection[int] | None = None) -> list[Answer]:
    """The same as questions and answers. A release has the figures of the `shown` areas alone."""
    findings = presenter.findings
    settings = findings.settings
    question = f"Does {presenter.quantity} vary over the map?"
    if findings.study.has_periods:
        question = "Does any place and period differ from the rest?"
    if not (findings.clusters and settings.n_replicates):
        points = [_digest(presenter, 1, shown)] if findings.clusters else []
        text = " ".join(_paragraphs(presenter, [lead(findings)]))
        return [Answer(question, "", text, points)]
    where = _where(presenter, shown)
    if findings.variation is None:
        return [_whether_by_test(findings, question), where, _how_sure(presenter, shown)]
    log_factor = findings.variation["log_bayes_factor"]
    whether = Answer(question, _variation_in_brief(log_factor), variation_answer(presenter))
    if not settings.calibrate:
        return [whether, where, _how_sure(presenter, shown)]
    return [whether, where, _beyond(presenter, shown)]


def _variation_in_brief(log_factor: float) -> str:
    if log_factor >= _LIKELY:
        return "Yes." if log_factor >= _CLEAR else "Probably."
    return "Unclear." if log_factor > -_LIKELY else "Not visibly."


def _whether_by_test(findings: Findings, question: str) -> Answer:
    """For a scan that has no model of the map's variation, only its test."""
    if any(cluster.verdict != CHANCE for cluster in findings.clusters):
        return Answer(question, "Yes.", lead(findings))
    if has_general_variation(findings):
        return Answer(question, "Yes, but in no one cluster.", lead(findings))
    return Answer(question, "None was found." if findings.study.has_periods else "", lead(findings))


def _digest(presenter: Presenter, number: int, shown: Collection[int] | None) -> str:
    return digest(presenter, number, has_figures=shown is None or number in shown)


def _where(presenter: Presenter, shown: Collection[int] | None) -> Answer:
    findings = presenter.findings
    question = "Where, and by how much?"
    numbers = presenter.foremost()
    if not numbers:
        text = "" if findings.variation is None else _where_answer(findings)
        best, _ = findings.ranked()[0]
        points = [_digest(presenter, best, shown)]
        return Answer(question, "Nowhere for sure.", f"{text} The best candidate:".strip(), points)

    points = [_digest(presenter, number, shown) for number in numbers[:_MOST_DIGESTS]]
    is_slope = [bool(cluster.columns.get("broad_slope")) for cluster in findings.clusters]
    noun = "broad part" if is_slope[numbers[0] - 1] else "area"
    text = ""
    if findings.variation is not None:
        text = f"{'It differs' if len(numbers) == 1 else 'They differ'} from the rest of the map "
        text += "by more than chance"
        if any(is_slope) and noun == "area":
            text += f"; so {'does' if sum(is_slope) == 1 else 'do'} "
            text += counted(sum(is_slope), "broad slope")
        text += "."
    if len(numbers) > len(points):
        text += f" The first {len(points)}:"
    return Answer(question, f"In {counted(len(numbers), noun)}.", text.strip(), points)


def _beyond(presenter: Presenter, shown: Collection[int] | None) -> Answer:
    findings = presenter.findings
    standing = [(n, cluster) for n, cluster in findings.ranked() if cluster.is_significant]
    p_value = _least_p(findings) if shown is None else ""
    told = [
        f"p = {figure(cluster.test['p_calibrated'], 3)} for cluster {number}"
        for number, cluster in standing[:_MOST_DIGESTS]
        if shown is None or number in shown
    ]
    if told:
        p_value = f" (calibrated {'; '.join(told)})"
    sentences = [_test_answer(findings, p_value)]
    if not standing and presenter.foremost():
        sentences.append("A map that varies this much often has areas like these.")
    if shown is None:
        sentences.append(_detectable_answer(presenter))
    text = " ".join(filter(None, [*sentences, *presenter.qualifications()]))
    question = "Is any area beyond the map's ordinary variation?"
    return Answer(question, "Yes." if standing else "None was found.", text)


def _how_sure(presenter: Presenter, shown: Collection[int] | None) -> Answer:
    findings = presenter.findings
    settings = findings.settings
    number, cluster = findings.ranked()[0]
    sentences = []
    if shown is None or number in shown:
        p_value = cluster.test[settings.decisive]
        cause = "Ordinary variation" if settings.calibrate else "Chance"
        name = "calibrated p" if settings.calibrate else "p"
        bound = "at most" if is_at_floor(findings, cluster) else "about"
        share = figure(float(f"{100 * p_value:.2g}"), 2)
        sentences.append(
            f"{cause} alone gives a cluster as extreme as cluster {number}, somewhere, in {bound} "
            f"{share}% of data sets ({name} = {figure(p_value, 3)})."
        )
        if often := recurrence_text(findings, cluster):
            sentences.append(f"Such a false alarm would come {often}.")
    else:
        sentences.append(_test_answer(findings))
    general = _general_variation(findings)
    if cluster.is_significant and not (settings.calibrate or general):
        sentences.append(presenter.assumption())
    sentences += [general, *presenter.qualifications()]
    return Answer("How sure is that?", "", " ".join(filter(None, sentences)))
