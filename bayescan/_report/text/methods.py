"""The methods paragraph of a report, with its citations."""

from collections.abc import Mapping

from bayescan._common.errors import Notes, in_prose
from bayescan._inference.findings import Findings
from bayescan._inference.study import Study
from bayescan._report.presenter import Presenter
from bayescan._report.text.sources import cited
from bayescan._space.windows.families import Elliptic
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
    study, settings, about = findings.study, findings.settings, findings.study.about
    family = [
        key for kind, key in _FAMILY_SOURCES.items() if type(settings.windows._in_space) is kind
    ]
    secondary = "the next best windows that shared no site with a better cluster"
    if settings.windows._in_space._has_one_for_each_centre:
        secondary = "each centre's best windows, unless they overlapped a better cluster"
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
    return f"{text} Secondary clusters were {secondary}."


def calibration_paragraph(findings: Findings) -> list[str]:
    """For scans with a posterior over windows."""
    if findings.membership is None:
        return []
    text = (
        "Background variation was modelled as a mixture of Leroux fields and of exponential and "
        "Matérn fields in distance, with an exponential prior on their standard deviation, "
        "in a Gaussian approximation of the likelihood. Shrunken ratios "
        "and memberships were averaged over windows, with a standard normal prior on the log ratio."
    )
    if findings.settings.calibrate and findings.settings.n_replicates:
        text += (
            " A cluster stood out if the Bayes factor for a cluster anywhere was extreme among "
            f"{findings.settings.n_replicates:,} data sets drawn from that background "
            "(the calibrated p-value)."
        )
    return [text]


def scan_paragraphs(presenter: Presenter, notes: Notes | None) -> list[str]:
    findings = presenter.findings
    return [
        data_paragraph(presenter.data(), presenter.study, notes),
        search_paragraph(findings, presenter.ways),
        *presenter.methods(),
        software_sentence(presenter.versions, findings.settings.seed),
    ]
