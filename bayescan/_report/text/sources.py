"""The papers that a report cites: in the text, and in full."""

from collections.abc import Iterable

_PAPERS = {
    "thesis": (
        "Frévent, 2022",
        "Frévent, C. (2022). Contribution to spatial statistics for high-dimensional and "
        "survival data. PhD thesis, Université de Lille. HAL tel-03889127.",
    ),
    "leroux": (
        "Leroux et al., 2000",
        "Leroux, B. G., Lei, X. and Breslow, N. (2000). Estimation of disease rates in "
        "small areas: a new mixed model for spatial dependence. In Statistical Models in "
        "Epidemiology, the Environment, and Clinical Trials, 179-191. Springer.",
    ),
    "icar": (
        "Besag et al., 1991",
        "Besag, J., York, J. and Mollié, A. (1991). Bayesian image restoration, with two "
        "applications in spatial statistics. Annals of the Institute of Statistical "
        "Mathematics, 43, 1-20.",
    ),
    "bym2": (
        "Riebler et al., 2016",
        "Riebler, A., Sørbye, S. H., Simpson, D. and Rue, H. (2016). An intuitive Bayesian "
        "spatial model for disease mapping that accounts for scaling. Statistical Methods in "
        "Medical Research, 25, 1145-1165.",
    ),
    "sequential": (
        "Besag and Clifford, 1991",
        "Besag, J. and Clifford, P. (1991). Sequential Monte Carlo p-values. Biometrika, 78, "
        "301-304.",
    ),
    "exponential": (
        "Huang et al., 2007",
        "Huang, L., Kulldorff, M. and Gregorio, D. (2007). A spatial scan statistic for "
        "survival data. Biometrics, 63, 109-118.",
    ),
    "weibull": (
        "Bhatt and Tiwari, 2014",
        "Bhatt, V. and Tiwari, N. (2014). A spatial scan statistic for survival data based "
        "on Weibull distribution. Statistics in Medicine, 33, 1867-1876.",
    ),
    "logrank": (
        "Cook et al., 2007",
        "Cook, A. J., Gold, D. R. and Li, Y. (2007). Spatial cluster detection for censored "
        "outcome data. Biometrics, 63, 540-549.",
    ),
    "fine-gray": (
        "Fine and Gray, 1999",
        "Fine, J. P. and Gray, R. J. (1999). A proportional hazards model for the "
        "subdistribution of a competing risk. Journal of the American Statistical "
        "Association, 94, 496-509.",
    ),
    "esteve": (
        "Estève et al., 1990",
        "Estève, J., Benhamou, E., Croasdale, M. and Raymond, L. (1990). Relative survival "
        "and the estimation of net survival. Statistics in Medicine, 9, 529-538.",
    ),
    "pohar-perme": (
        "Pohar Perme et al., 2012",
        "Pohar Perme, M., Stare, J. and Estève, J. (2012). On estimation in relative "
        "survival. Biometrics, 68, 113-120.",
    ),
    "ug": (
        "Kulldorff et al., 2009",
        "Kulldorff, M., Huang, L. and Konty, K. (2009). A scan statistic for continuous "
        "data based on the normal probability model. International Journal of Health "
        "Geographics, 8, 58.",
    ),
    "weighted-normal": (
        "Huang et al., 2009",
        "Huang, L., Tiwari, R. C., Zou, Z., Kulldorff, M. and Feuer, E. J. (2009). Weighted "
        "normal spatial scan statistic for heterogeneous population data. Journal of the "
        "American Statistical Association, 104, 886-898.",
    ),
    "unp": (
        "Jung and Cho, 2015",
        "Jung, I. and Cho, H. J. (2015). A nonparametric spatial scan statistic for "
        "continuous data. International Journal of Health Geographics, 14, 30.",
    ),
    "mg": (
        "Cucala et al., 2017",
        "Cucala, L., Genin, M., Lanier, C. and Occelli, F. (2017). A multivariate Gaussian "
        "scan statistic for spatial data. Spatial Statistics, 21, 66-74.",
    ),
    "mnp": (
        "Cucala et al., 2019",
        "Cucala, L., Genin, M., Occelli, F. and Soula, J. (2019). A multivariate "
        "nonparametric scan statistic for spatial data. Spatial Statistics, 29, 1-14.",
    ),
    "hdspatialscan": (
        "Frévent et al., 2022",
        "Frévent, C., Ahmed, M.-S., Soula, J., Smida, Z., Cucala, L., Dabo-Niang, S. and "
        "Genin, M. (2022). HDSpatialScan: Multivariate and Functional Spatial Scan "
        "Statistics. R package.",
    ),
    "functional": (
        "Frévent et al., 2021",
        "Frévent, C., Ahmed, M.-S., Marbac, M. and Genin, M. (2021). Detecting spatial clusters in "
        "functional data: new scan statistic approaches. Spatial Statistics, 46, 100550.",
    ),
    "wilcoxon": (
        "Smida et al., 2022",
        "Smida, Z., Cucala, L., Gannoun, A. and Durif, G. (2022). A Wilcoxon-Mann-Whitney "
        "spatial scan statistic for functional data. Computational Statistics & Data "
        "Analysis, 167, 107378.",
    ),
    "hotelling": (
        "Smida et al., 2024",
        "Smida, Z., Laurent, T. and Cucala, L. (2024). A Hotelling spatial scan statistic "
        "for functional data. HAL hal-04734861.",
    ),
    "multivariate": (
        "Frévent et al., 2023",
        "Frévent, C., Ahmed, M.-S., Dabo-Niang, S. and Genin, M. (2023). Investigating "
        "spatial scan statistics for multivariate functional data. Journal of the Royal "
        "Statistical Society C. doi:10.1093/jrsssc/qlad017.",
    ),
    "kulldorff": (
        "Kulldorff, 1997",
        "Kulldorff, M. (1997). A spatial scan statistic. Communications in Statistics - "
        "Theory and Methods, 26, 1481-1496.",
    ),
    "space-time": (
        "Kulldorff et al., 1998",
        "Kulldorff, M., Athas, W. F., Feuer, E. J., Miller, B. A. and Key, C. R. (1998). "
        "Evaluating cluster alarms: a space-time scan statistic and brain cancer in Los "
        "Alamos, New Mexico. American Journal of Public Health, 88, 1377-1380.",
    ),
    "permutation": (
        "Kulldorff et al., 2005",
        "Kulldorff, M., Heffernan, R., Hartman, J., Assunção, R. and Mostashari, F. (2005). "
        "A space-time permutation scan statistic for disease outbreak detection. PLoS "
        "Medicine, 2, e59.",
    ),
    "data sets": (
        "Kulldorff et al., 2007",
        "Kulldorff, M., Mostashari, F., Duczmal, L., Yih, W. K., Kleinman, K. and Platt, R. "
        "(2007). Multivariate scan statistics for disease surveillance. Statistics in "
        "Medicine, 26, 1824-1833.",
    ),
    "ordinal": (
        "Jung et al., 2007",
        "Jung, I., Kulldorff, M. and Klassen, A. C. (2007). A spatial scan statistic for "
        "ordinal data. Statistics in Medicine, 26, 1594-1607.",
    ),
    "multinomial": (
        "Jung et al., 2010",
        "Jung, I., Kulldorff, M. and Richard, O. J. (2010). A spatial scan statistic for "
        "multinomial data. Statistics in Medicine, 29, 1910-1918.",
    ),
    "elliptic": (
        "Kulldorff et al., 2006",
        "Kulldorff, M., Huang, L., Pickle, L. and Duczmal, L. (2006). An elliptic spatial "
        "scan statistic. Statistics in Medicine, 25, 3929-3943.",
    ),
    "flexible": (
        "Tango and Takahashi, 2005",
        "Tango, T. and Takahashi, K. (2005). A flexibly shaped spatial scan statistic for "
        "detecting clusters. International Journal of Health Geographics, 4, 11.",
    ),
}


def cited(keys: Iterable[str]) -> str:
    """As in ' (Cook et al., 2007)'; nothing without a key."""
    names = "; ".join(_PAPERS[key][0] for key in keys)
    return f" ({names})" if names else ""


def references(paragraphs: Iterable[str]) -> list[str]:
    """The papers that these paragraphs cite."""
    text = " ".join(paragraphs)
    return sorted(full for short, full in _PAPERS.values() if short in text)
