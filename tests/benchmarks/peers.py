"""Fits to São Paulo beside mgcv and coxme, in CPU seconds of one thread.

mgcv fits a Poisson count for each patient and each of 23 intervals. Its time leaves out making that
table. To time coxme in another installation of R, put that one's Rscript first on the PATH.
"""

import functools

import bayescan as bs
from tests import shared
from tests.benchmarks.measure import in_r, seconds
from tests.helpers import LAPLACE, cohort

COVARIATES = "age + female + stage + year"
DATA = """
library(survival)
folder <- "{folder}"
d <- read.csv(file.path(folder, "patients.csv"))
d$care <- factor(read.csv(file.path(folder, "care.csv"))$care_municipality)
ids <- read.csv(file.path(folder, "municipalities.csv"))$municipality
d$site <- factor(d$municipality, ids)
d$time <- pmax(d$time_days, 0.5)
d$dead <- as.integer(d$event > 0)
d$late <- as.numeric(d$stage == "IV")
"""
MGCV = """
pairs <- read.csv(file.path(folder, "adjacency.csv"))
R <- matrix(0, length(ids), length(ids), dimnames = list(ids, ids))
R[cbind(match(pairs[[1]], ids), match(pairs[[2]], ids))] <- -1
R <- pmin(R, t(R))
diag(R) <- pmax(-rowSums(R), 1)
cuts <- unique(quantile(d$time[d$dead == 1], 1:22 / 23))
long <- survSplit(Surv(time, dead) ~ ., d, cut = cuts, episode = "interval")
long$interval <- factor(long$interval)
field <- list(penalty = R)
spent <- system.time(bam(
    dead ~ interval + age + female + stage + year + s(care, bs = "re") + {terms},
    family = poisson, data = long, offset = log(time - tstart), discrete = TRUE,
    drop.unused.levels = FALSE, nthreads = 1))
cat("\\n", sum(spent[1:2]))
"""
ICAR = 's(site, bs = "mrf", xt = field)'
# The sum of an ICAR and an independent penalty on one set of effects is Leroux's prior.
LEROUX = 's(site, bs = "re", xt = list(S = list(R, diag(nrow(R))), rank = rep(nrow(R), 2)))'
COXME = """
d <- droplevels(d)
spent <- system.time(coxme(Surv(time, dead) ~ age + female + stage + year + (1 | site), d))
cat("\\n", sum(spent[1:2]))
"""


def beside(package, code, formula, frailty):
    patients, sites, neighbours = shared.sao_paulo()
    patients = patients.assign(
        care=shared.table("sao_paulo/care")["care_municipality"],
        late=1 * (patients["stage"] == "IV"),
        early=patients["stage"].replace("IV", "I"),
    )
    small = cohort(coefficients={"z": 1})
    bs.fit_frailty(
        small[0].assign(g=small[0].index % 5), small[1], formula="z + (1 | g)", **LAPLACE
    )
    options = shared.SAO_PAULO | {"formula": formula, "frailty": frailty, "weights": neighbours}
    ours = seconds(
        lambda: bs.fit_frailty(patients, sites, engine="laplace", n_jobs=1, **options), 2
    )
    printed = in_r(package, DATA.format(folder=shared.path("data/sao_paulo")) + code)
    if printed is None:
        return {"bayescan": ours}
    return {"bayescan": ours, "against": package, "it": printed[0], "ratio": printed[0] / ours}


WITH_CARE = f"{COVARIATES} + (1 | care)"
CASES = {
    "independent sites": functools.partial(beside, "coxme", COXME, COVARIATES, "iid"),
    "ICAR sites, and the place of care": functools.partial(
        beside, "mgcv", MGCV.format(terms=ICAR), WITH_CARE, "icar"
    ),
    "Leroux sites, and the place of care": functools.partial(
        beside,
        "mgcv",
        MGCV.format(terms=LEROUX),
        WITH_CARE,
        "leroux",
    ),
    "ICAR sites, the place of care and a spatial slope": functools.partial(
        beside,
        "mgcv",
        MGCV.format(terms=f'{ICAR} + s(site, by = late, bs = "mrf", xt = field)'),
        "age + female + early + year + over_space(late) + (1 | care)",
        "icar",
    ),
}
