"""The methods paragraph of a report, with its citations."""

import functools
import importlib.metadata
from collections.abc import Iterable

from bayescan._common.errors import counted
from bayescan._results.narrative import data_sentence
from bayescan._studies.base import Study
from bayescan._studies.frailty import FrailtyStudy
from bayescan._studies.search import Findings
from bayescan._survival.structure import FRAILTIES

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
    "kulldorff": (
        "Kulldorff, 1997, as cited by Frévent, 2022",
        "Kulldorff, M. (1997). A spatial scan statistic. Communications in Statistics - Theory and "
        "Methods, 26, 1481-1496. As cited in Frévent, C. (2022), PhD thesis, Université de "
        "Lille, HAL tel-03889127.",
    ),
}

_version = functools.cache(importlib.metadata.version)


def versions(study: Study) -> dict[str, str]:
    from bayescan._common.version import __version__

    names = ["numpy", "scipy", "numba", *["lifelines"] * hasattr(study, "cohort")]
    names += ["pymc", "nutpie", "arviz"] if getattr(study, "sampling", None) else []
    return {"bayescan": __version__} | {name: _version(name) for name in names}


def references(studies: Iterable[Study]) -> list[str]:
    return list(dict.fromkeys(SOURCES[key][1] for study in studies for key in study.about.sources))


def software_sentence(used: dict[str, str], seed: int) -> str:
    return f"The analysis used {', '.join(map(' '.join, used.items()))}, with seed {seed}."


def model_paragraph(study: FrailtyStudy) -> str:
    priors, sampling = study.priors, study.sampling
    scale = f"Gamma{priors.frailty_precision} on the frailties' precision"
    if priors.frailty_sd:
        scale = "an exponential law on σ with P(σ > {:g}) = {:g}".format(*priors.frailty_sd)
    engine = "a nested Laplace approximation"
    if sampling:
        engine = (
            f"NUTS ({sampling.chains} chains of {sampling.draws:,} draws, after "
            f"{sampling.tune:,} for tuning)"
        )
    return (
        f"The model was a Cox model with {FRAILTIES[study.structure.frailty]} frailties "
        "shared within "
        "sites, and a baseline hazard constant on "
        f"{counted(len(study.model.timeline), 'interval')} "
        f"whose logarithm follows a random walk. The priors were {scale}, "
        + (f"Beta{priors.rho} on ρ, " if study.structure.fixed_rho is None else "")
        + f"Gamma{priors.baseline_precision} on the walk's precision, and centred normal laws "
        "of variance "
        f"{priors.coefficient_variance:g} on standardised coefficients and "
        f"{priors.cluster_variance:g} "
        f"on a cluster effect. It was fitted by {engine}."
    )


def scan_paragraphs(findings: Findings) -> list[str]:
    study, settings, about = findings.study, findings.settings, findings.study.about
    cited = "; ".join(SOURCES[key][0] for key in about.sources)
    secondary = "the next best windows that shared no site with a better cluster"
    if settings.secondary == "sequential":
        secondary = (
            f"found by removing each significant cluster's {study.nouns[1]} and scanning again"
        )
    text = (
        f"{data_sentence(study)} Clusters were sought with the "
        f"{about.title}{f' ({cited})' if cited else ''}, "
        f"over the windows {settings.windows!r}"
        + (f", for {settings.direction} values only. " if settings.sign else ". ")
        + (
            f"Reported clusters were limited afterwards to {findings.limits}. "
            if findings.limits.given()
            else ""
        )
        + f"P-values came from {settings.n_replicates:,} {about.null_model}, at the level "
        f"{settings.alpha:g}. Secondary clusters were {secondary}."
    )
    if not isinstance(study, FrailtyStudy):
        return [text]
    steps = (
        "A cluster effect was kept in the window with the largest Bayes factor if that reached "
        f"{study.threshold:g}. The posterior mean frailties were then scanned as "
        "correlated Gaussian "
        "values. A calibrated p-value compared each cluster's approximate Bayes factor with the "
        "largest one in data simulated from the model without a cluster. Hazard ratios "
        "came from an "
        "ordinary Cox model with the same covariates."
    )
    return [text, f"{model_paragraph(study)} {steps}"]
