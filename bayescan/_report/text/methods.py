"""The methods paragraph of a report, with its citations."""

import math
from collections.abc import Mapping

from bayescan._common.errors import Notes, in_prose
from bayescan._inference.findings import Findings
from bayescan._inference.study import Study
from bayescan._report.presenter import Presenter
from bayescan._report.text.sources import cited
from bayescan._space.windows.families import Elliptic
from bayescan._space.windows.overlap import OVERLAPS
from bayescan._space.windows.sets import Flexible
from bayescan._tables.formula.syntax import formula_words

_FAMILY_SOURCES = {Elliptic: "elliptic", Flexible: "flexible"}


def software_sentence(used: dict[str, str], seed: int) -> str:
    return f"The analysis used {in_prose(map(' '.join, used.items()))}, with seed {seed}."


def data_paragraph(data: str, study: Study, notes: Notes | None) -> str:
    """The data, the exclusions and the adjustment. A release gives no `notes`."""
    entries = notes.entries if notes else []
    sentences = [note.methods for note in entries if note.methods]
    if notes and not any(note.excludes for note in entries):
        sentences.append("No record was excluded.")
    if study.about.formula:
        sentences.append(f"We adjusted for {formula_words(study.about.formula)}.")
    return " ".join([f"We analysed {data}.", *sentences])


def search_paragraph(findings: Findings, ways: Mapping[str, str]) -> str:
    study = findings.study
    settings = findings.settings
    about = study.about
    family = [
        key for kind, key in _FAMILY_SOURCES.items() if type(settings.windows._in_space) is kind
    ]
    secondary = "the next best windows that shared no site with a better cluster"
    if settings.windows._in_space._has_one_for_each_centre:
        secondary = "each centre's best windows, unless they overlapped a better cluster"
    if settings.secondary in OVERLAPS:
        secondary = f"each centre's best windows, {OVERLAPS[settings.secondary].words}"
    if settings.secondary == "sequential":
        secondary = (
            f"found by removing each significant cluster's {study.called[1]} and scanning again"
        )
    if findings.gini is not None:
        secondary += ", under the limit on size with the largest Gini coefficient"
    text = (
        f"Clusters were sought with the {about.title}{cited(about.sources)}, over "
        f"{settings.windows._words(study.limited)}{cited(family)}"
    )
    text += f", for {ways[settings.direction]} only." if settings.sign else "."
    if findings.limits.given():
        text += (
            f" Reported clusters were limited afterwards to {findings.limits.words(study.limited)}."
        )
    if settings.n_replicates:
        text += (
            f" {'Uncalibrated p-values' if settings.calibrate else 'P-values'} came from "
            f"{settings.n_replicates:,} {about.null_model}; tests were at the "
            f"{100 * settings.alpha:g}% level."
        )
    if (n_kept := len(findings.maxima[0])) < settings.n_replicates:
        text += f" These stopped at {n_kept + 1:,}, by Besag and Clifford's sequential rule."
    if findings.standing is not None:
        return text
    return f"{text} Secondary clusters were {secondary}."


def joint_sentences(findings: Findings, replicates: str) -> str:
    """How the calibrated test judged. `replicates` says how its data sets were made."""
    settings = findings.settings
    if not (settings.calibrate and settings.n_replicates):
        return ""
    looks_ahead = findings.standing is not None or findings.variation is not None
    clusters = "one, two or three clusters" if looks_ahead else "clusters"
    text = (
        f"A cluster stood out if the Bayes factor for {clusters} anywhere was extreme among "
        f"{settings.n_replicates:,} data sets {replicates} (the calibrated p-value)."
    )
    nulls = [*findings.maxima[1:], *findings.further_maxima]
    if any(len(null) < settings.n_replicates for null in nulls):
        text += (
            " Drawing stopped early once a test could no longer be significant, with Besag and "
            "Clifford's sequential p-value."
        )
    if findings.standing is not None:
        text += (
            " Each cluster that stood out joined the model, and the test was repeated on the "
            "windows apart from it, until none stood out. We also listed the areas that the "
            "uncalibrated test found, unless they repeated or mirrored an earlier one."
        )
    return text


def calibration_paragraph(findings: Findings) -> list[str]:
    """For scans with a posterior over windows."""
    if findings.membership is None:
        return []
    unit = findings.fit.own_unit
    prior = "a standard normal prior on the log ratio"
    if unit is not None:
        prior = f"a normal prior of standard deviation {unit:.3g} on the difference"
    sentences = [
        "Background variation was modelled as a mixture of Leroux fields and of exponential and "
        "Matérn fields in distance, with an exponential prior on their standard deviation, in a "
        "Gaussian approximation of the likelihood.",
        joint_sentences(findings, "drawn from that background"),
        f"Shrunken effects and memberships were averaged over windows, with {prior}.",
    ]
    if findings.standing is not None:
        sentences.append(
            "An area was set against the sites outside all areas that differed, and the far limit "
            "of its interval was extended to that of a model with a cluster in that very window."
        )
    if findings.variation is not None:
        sentences.append(
            "The typical contrast between two sites was the median one, 0.954 times the standard "
            "deviation of the site effects."
        )
    if not math.isnan(findings.detectable):
        sentences.append(
            "The detectable effect was that with 80% power, when planted on maps drawn from the "
            "background."
        )
    return [" ".join(filter(None, sentences))]


def scan_paragraphs(presenter: Presenter, notes: Notes | None) -> list[str]:
    findings = presenter.findings
    return [
        data_paragraph(presenter.data(), presenter.study, notes),
        search_paragraph(findings, presenter.ways),
        *presenter.methods(),
        software_sentence(presenter.versions, findings.settings.seed),
    ]
