"""The methods paragraph of a report, with its citations."""

import functools
import importlib.metadata
from collections.abc import Iterable, Mapping, Sequence

from bayescan._common.version import __version__
from bayescan._inference.findings import Findings
from bayescan._inference.study import Study

SOURCES = {
    "thesis": (
        "Frévent, 2022",
        "Frévent, C. (2022). Contribution to spatial statistics for high-dimensional and survival "
        "data. PhD thesis, Université de Lille. HAL tel-03889127.",
    ),
    "hdspatialscan": (
        "Frévent et al., HDSpatialScan",
        "Frévent, C., Ahmed, M.-S., Soula, J., Smida, Z., Cucala, L., Dabo-Niang, S. and Genin, M. "
        "The R package HDSpatialScan for the detection of clusters of multivariate and functional "
        "data using spatial scan statistics. The R Journal.",
    ),
    "wilcoxon": (
        "Smida et al., 2022",
        "Smida, Z., Cucala, L., Gannoun, A. and Durif, G. (2022). A Wilcoxon-Mann-Whitney spatial "
        "scan statistic for functional data. Computational Statistics & Data Analysis. "
        "doi:10.1016/j.csda.2021.107378.",
    ),
    "hotelling": (
        "Smida et al., 2024",
        "Smida, Z., Laurent, T. and Cucala, L. (2024). A Hotelling spatial scan statistic for "
        "functional data. HAL hal-04734861.",
    ),
    "multivariate": (
        "Frévent et al., 2023",
        "Frévent, C., Ahmed, M.-S., Dabo-Niang, S. and Genin, M. (2023). Investigating "
        "spatial scan "
        "statistics for multivariate functional data. Journal of the Royal Statistical Society C. "
        "doi:10.1093/jrsssc/qlad017.",
    ),
    "fine-gray": (
        "Fine and Gray, 1999",
        "Fine, J. P. and Gray, R. J. (1999). A proportional hazards model for the subdistribution "
        "of a competing risk. Journal of the American Statistical Association, 94, 496-509.",
    ),
    "esteve": (
        "Estève et al., 1990",
        "Estève, J., Benhamou, E., Croasdale, M. and Raymond, L. (1990). Relative survival and the "
        "estimation of net survival. Statistics in Medicine, 9, 529-538.",
    ),
    "pohar-perme": (
        "Pohar Perme et al., 2012",
        "Pohar Perme, M., Stare, J. and Estève, J. (2012). On estimation in relative survival. "
        "Biometrics, 68, 113-120.",
    ),
    "kulldorff": (
        "Kulldorff, 1997, as cited by Frévent, 2022",
        "Kulldorff, M. (1997). A spatial scan statistic. Communications in Statistics - Theory and "
        "Methods, 26, 1481-1496. As cited in Frévent, C. (2022), PhD thesis, Université de "
        "Lille, HAL tel-03889127.",
    ),
}

_version = functools.cache(importlib.metadata.version)


def installed(libraries: Sequence[str]) -> dict[str, str]:
    names = ["numpy", "scipy", "numba", *libraries]
    return {"bayescan": __version__} | {name: _version(name) for name in names}


def references(studies: Iterable[Study]) -> list[str]:
    return list(dict.fromkeys(SOURCES[key][1] for study in studies for key in study.about.sources))


def software_sentence(used: dict[str, str], seed: int) -> str:
    return f"The analysis used {', '.join(map(' '.join, used.items()))}, with seed {seed}."


def search_paragraph(findings: Findings, ways: Mapping[str, str]) -> str:
    study, settings, about = findings.study, findings.settings, findings.study.about
    cited = "; ".join(SOURCES[key][0] for key in about.sources)
    secondary = "the next best windows that shared no site with a better cluster"
    if settings.secondary == "sequential":
        secondary = (
            f"found by removing each significant cluster's {study.nouns[1]} and scanning again"
        )
    text = (
        f"Clusters were sought with the {about.title}{f' ({cited})' if cited else ''}, over "
        f"{settings.windows._words()}"
    )
    text += f", for {ways[settings.direction]} only." if settings.sign else "."
    if findings.limits.given():
        text += f" Reported clusters were limited afterwards to {findings.limits.words()}."
    if settings.n_replicates:
        text += (
            f" P-values came from {settings.n_replicates:,} {about.null_model}, at the level "
            f"{settings.alpha:g}."
        )
    return f"{text} Secondary clusters were {secondary}."


def calibration_paragraph(findings: Findings) -> list[str]:
    """For scans with a posterior over windows."""
    if findings.membership is None:
        return []
    text = (
        "Background variation was modelled as a mixture of Leroux fields and of exponential and "
        "Matérn fields in distance, in a Gaussian approximation of the likelihood. Shrunken ratios "
        "and memberships were averaged over windows, with a standard normal prior on the log ratio."
    )
    if findings.settings.calibrate and findings.settings.n_replicates:
        text += (
            " A cluster stood out if the Bayes factor for a cluster anywhere was extreme among "
            f"{findings.settings.n_replicates:,} data sets drawn from that background "
            "(the calibrated p-value)."
        )
    return [text]
