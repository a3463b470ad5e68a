"""The methods of a report, with their citations."""

import math
from collections.abc import Mapping

from bayescan._common.errors import Notes, in_prose
from bayescan._inference.findings import CHANCE, Findings
from bayescan._inference.study import Study
from bayescan._report.presenter import Presenter
from bayescan._report.text.sources import cited
from bayescan._report.text.wording import Paragraph
from bayescan._space.windows.families import Elliptic
from bayescan._space.windows.overlap import OVERLAPS
from bayescan._space.windows.sets import Flexible
from bayescan._tables.formula.words import formula_words

_FAMILY_SOURCES = {Elliptic: "elliptic", Flexible: "flexible"}
_SEQUENTIAL = cited(["sequential"])


def software_sentence(used: dict[str, str], seed: int) -> str:
    software = in_prose(f"{name} {version}" for name, version in used.items())
    return Paragraph.on("Software", f"The analysis used {software}, with seed {seed}.")


def data_paragraph(data: str, study: Study, notes: Notes | None) -> str:
    """The data, the exclusions and the adjustment. A release gives no `notes`."""
    entries = notes.entries if notes else []
    sentences = [note.methods for note in entries if note.methods]
    if notes and not any(note.excludes for note in entries):
        sentences.append("No record was excluded.")
    if study.about.formula:
        sentences.append(f"We adjusted for {formula_words(study.about.formula)}.")
    return Paragraph.on("Data", f"We analysed {data}.", *sentences)


def _exclusions_without_counts(notes: Notes) -> str:
    if not any(note.excludes for note in notes.entries):
        return ""
    text = "Some records were excluded before the analysis. The full report counts them."
    return Paragraph.on("Exclusions", text)


def _secondary_sentence(findings: Findings) -> str:
    settings = findings.settings
    if findings.standing is not None:
        return ""
    rule = "the next best windows that shared no site with a better cluster"
    if settings.secondary == "sequential":
        people = findings.study.called[1]
        rule = f"found by removing each significant cluster's {people} and scanning again"
    elif settings.secondary in OVERLAPS:
        rule = f"each centre's best windows, {OVERLAPS[settings.secondary].words}"
    elif settings.windows._in_space._has_one_for_each_centre:
        rule = "each centre's best windows, unless they overlapped a better cluster"
    if findings.gini is not None:
        rule += ", under the limit on size with the largest Gini coefficient"
    return f"Secondary clusters were {rule}."


def search_paragraph(findings: Findings, ways: Mapping[str, str]) -> str:
    study = findings.study
    settings = findings.settings
    about = study.about
    shape = settings.windows._in_space
    family = [key for kind, key in _FAMILY_SOURCES.items() if type(shape) is kind]
    only = f", for {ways[settings.direction]} only" if settings.sign else ""
    sentences = [
        f"Clusters were sought with the {about.title}{cited(about.sources)}, over "
        f"{settings.windows._words(study.limited)}{cited(family)}{only}."
    ]
    if shape._is_geometric and not shape._has_own_unit:
        sentences.append(f"Distances were in {study.sites.unit}.")
    if findings.limits.given():
        limits = findings.limits.words(study.limited)
        sentences.append(f"Reported clusters were limited afterwards to {limits}.")
    if settings.n_replicates:
        p_values = "Uncalibrated p-values" if settings.calibrate else "P-values"
        sentences.append(
            f"{p_values} came from {settings.n_replicates:,} {about.null_model}, and allow for the "
            f"search over windows; tests were at the {100 * settings.alpha:.3g}% level."
        )
    n_kept = len(findings.maxima[0])
    if n_kept < settings.n_replicates:
        sentences.append(f"These stopped at {n_kept + 1:,}, by a sequential rule{_SEQUENTIAL}.")
    return Paragraph.on("Search", *sentences, _secondary_sentence(findings))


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
            " Drawing stopped early once so many had reached the data that a test could not be "
            f"significant, with a sequential p-value{_SEQUENTIAL}."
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
    background = (
        "The map's background variation was modelled as a mixture of Leroux fields"
        f"{cited(['leroux'])} and of exponential and Matérn fields in distance, with an "
        "exponential prior on their standard deviation, in a Gaussian approximation of the "
        "likelihood."
    )
    test = [background, joint_sentences(findings, "drawn from that background")]
    if not math.isnan(findings.detectable):
        test.append(
            "The detectable effect was that with 80% power, when planted on maps drawn from the "
            "background."
        )
    effects = []
    if findings.variation is not None:
        effects.append(
            "The evidence for variation was the Bayes factor of that background against a flat "
            "map. The typical contrast between two sites was the median one, 0.954 times the "
            "standard deviation of the site effects."
        )
    effects.append(f"Shrunken effects and memberships were averaged over windows, with {prior}.")
    if findings.standing is not None:
        effects.append(
            "An area was set against the sites outside all areas that differed, broad slopes "
            "aside. The far limit of its interval was extended to that of a model with a cluster "
            "in that very window."
        )
    return [Paragraph.on("Calibrated test", *test), Paragraph.on("Effects", *effects)]


def _has_shrunken_effects(findings: Findings) -> bool:
    return any("shrunk_ratio" in cluster.columns for cluster in findings.clusters)


def verdict_paragraph(findings: Findings) -> str:
    settings = findings.settings
    if not (settings.n_replicates and findings.clusters):
        return ""
    sentences = []
    subject = "An area"
    if settings.calibrate:
        subject = "Any other area"
        sentences.append(
            f'An area "stands out" if its calibrated p-value was at most {settings.alpha:.3g}.'
        )
    if _has_shrunken_effects(findings):
        none = 1 if findings.fit.own_unit is None else 0
        rule = f"the 95% interval of its shrunken effect excluded {none}"
    else:
        p_value = "uncalibrated p-value" if settings.calibrate else "p-value"
        rule = f"its {p_value} was at most {settings.alpha:.3g}"
    sentences.append(
        f'{subject} "differs" if {rule}. That is more than chance, but may be part of the ordinary '
        "variation between places."
    )
    if any(cluster.columns.get("broad_slope") for cluster in findings.clusters):
        sentences.append(
            'A "broad slope" is an area that differed, held at least ten sites and a quarter of '
            "all, and had a calibrated p-value above 0.5."
        )
    if any(cluster.verdict == CHANCE for cluster in findings.clusters):
        text = 'Otherwise it "may be chance"'
        if settings.calibrate or findings.fit.keeps_published:
            text += ', or has "weak evidence" if a simpler test found a cluster there'
        sentences.append(f"{text}.")
    if not math.isnan(findings.p_background):
        sentences.append(
            "General variation was checked on the sites' residuals, beyond the significant "
            "clusters."
        )
    return Paragraph.on("Verdicts", *sentences)


def interval_paragraph(presenter: Presenter) -> str:
    bayesian = ""
    if _has_shrunken_effects(presenter.findings):
        bayesian = (
            "The intervals of shrunken effects, and of all that the model estimates, are 95% "
            "credible intervals."
        )
    return Paragraph.on("Intervals", bayesian, presenter.interval_methods())


def scan_paragraphs(presenter: Presenter, notes: Notes | None) -> list[str]:
    """A release gives no `notes`. The last paragraph is that on the software."""
    findings = presenter.findings
    paragraphs = [
        data_paragraph(presenter.data(), presenter.study, notes),
        _exclusions_without_counts(findings.notes) if notes is None else "",
        *presenter.data_methods(is_release=notes is None),
        search_paragraph(findings, presenter.ways),
        *presenter.methods(),
        verdict_paragraph(findings),
        interval_paragraph(presenter),
        software_sentence(presenter.cited_versions(), findings.settings.seed),
    ]
    return [paragraph for paragraph in paragraphs if paragraph]
