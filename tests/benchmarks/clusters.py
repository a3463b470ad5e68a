"""Several clusters, and what a scan says when none stands out. All data are simulated.

python -m tests.benchmarks.clusters [STUDY ...] [--n N] [--only TEXT] [--n-jobs N]

Cohorts are those of `verdicts`. The studies marked "approximate" draw b of the Gaussian
approximation directly, which spares the fit, and start from the calibrated test itself.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import bayescan as bs
from bayescan._common import limits
from bayescan._common.errors import Notes
from bayescan._engine.clusters import ClusterSearch
from bayescan._engine.replicates import EarlyStop, Resources
from bayescan._field.laplace.linearised import Linearised
from bayescan._field.scan.anywhere import SummingScanner
from bayescan._field.scan.background import Background
from bayescan._inference.options import check_options
from bayescan._inference.study import Context
from bayescan._power.trials import study_of
from bayescan._report.text.answers import lead
from bayescan._space.windows.window_set import WindowSet
from tests import shared
from tests.benchmarks import verdicts

N_REPLICATES = 59
COUNTS = {"site_col": "site", "cases_col": "cases", "population_col": "population"}
COHORT = {"site_col": "site", "duration_col": "time", "event_col": "event", "formula": "age + sex"}


def is_significant(scanner, key, n_replicates=N_REPLICATES):
    """The verdict at 5%. With 59 replicates, the third to reach the data settles it."""
    early_stop = EarlyStop(scanner.log_factors.max(), (n_replicates + 1) // 20)
    maxima = np.empty(0)
    for first in range(0, n_replicates, 32):
        more = scanner.null_maxima(key, range(first, min(first + 32, n_replicates)))
        maxima = np.append(maxima, more)
        if early_stop.n_kept(maxima) is not None:
            return False
    return True


def standing(first, seed, most):
    """The steps of the joint test, without the descriptions."""
    found = []
    scanner = first
    while is_significant(scanner, (seed, len(found)), 199):
        found.append(ClusterSearch(scanner, Resources()).next()[1].members)
        if len(found) == most:
            break
        scanner = first.given(found)
    return found


def one_at_a_time(scanner):
    """The test of release 0d2f6a9: no look ahead, a wide prior, and less weight on distance."""
    origin = scanner.factors.origin
    background = Background.of(origin.sites, distance_weight=1)
    factors = replace(origin, background=background).factors()
    factors.odds = (1.0,)
    factors.effect_variance = lambda field_variance: 1 + 0 * field_variance
    return scanner.with_factors(factors)


def calibration_of(data, sites, method, seed):
    study = study_of(data, sites, method, Notes())
    windows = WindowSet(bs.Circular(), study.sites, study.extents, Notes())
    fit = study.fit(Context(windows, 0, (seed, 0), Resources(), Notes(), True))
    return fit.calibration(windows, 0)


def survival_calibration(patients, sites, seed, frailty="leroux"):
    method = {"method": frailty, "bayes_factor_threshold": np.inf}
    return calibration_of(patients, sites, method, seed)


def approximate_calibration(place, events, windows, effects, rng):
    linear = events * effects + np.sqrt(events) * rng.standard_normal(len(events))
    linear -= events * linear.sum() / events.sum()
    level = events[:, None] / math.sqrt(events.sum())
    everywhere = np.arange(len(events))
    data = Linearised(events, level, linear, everywhere, [0, 1], everywhere < 0)
    factors = Background.of(place.sites).factors(data, place.sites, place.graph)
    return SummingScanner(factors, windows, 0)


@dataclass
class Eighty:
    """The 80 most central cantons, with 4,980 events, clusters of 8 and one of 12.

    Those of 8 lie in the west and the east, then as far from both as can be, and last beside
    the first.
    """

    place: verdicts.Map
    events: np.ndarray
    windows: WindowSet
    of_eight: list
    of_twelve: np.ndarray

    def scanner(self, effects, rng):
        return approximate_calibration(self.place, self.events, self.windows, effects, rng)


@functools.cache
def eighty():
    cantons = shared.cantons()
    from_centre = ((cantons.coordinates - cantons.coordinates.mean(axis=0)) ** 2).sum(axis=1)
    sites = cantons._take(np.sort(np.argsort(from_centre)[:80]))
    place = verdicts.Map(sites, 7100, [])
    sizes = 10 ** np.random.default_rng(1).random(80)
    events = 4980 * sizes / sizes.sum()
    x, y = sites.coordinates.T

    def around(centre, count):
        return np.isin(np.arange(80), place.apart[centre].argsort()[:count])

    middle = np.hypot(x - x.mean(), y - y.mean()).argmin()
    farthest = place.apart[[x.argmin(), x.argmax()]].min(axis=0).argmax()
    of_eight = [around(centre, 8) for centre in (x.argmin(), x.argmax(), farthest, y.argmax())]
    windows = WindowSet(bs.Circular(), sites, events, Notes())
    return Eighty(place, events, windows, of_eight, around(middle, 12))


def several_trial(effects, seed):
    """Approximate. A planted cluster is found if one that stands out holds half its sites."""
    design = eighty()
    rng = np.random.default_rng([seed, 1])
    truth = 0.03 * rng.standard_normal(80) + np.dot(effects, design.of_eight[: len(effects)])
    planted = [mask for mask, effect in zip(design.of_eight, effects, strict=False) if effect]
    found = standing(design.scanner(truth, rng), seed, len(planted) + 1)
    holds = np.array([[mask[sites].sum() >= 4 for mask in planted] for sites in found])
    holds = holds.reshape(len(found), len(planted))
    return {
        "any": bool(found),
        "all": holds.any(axis=0).all(),
        "false further": len(found) > max(1, holds.any(axis=0).sum()),
    }


def single_trial(case, seed):
    """One cluster, under the statistic and under `one_at_a_time`, on the same data."""
    rng = np.random.default_rng([seed, 2])
    if case == "0.85 in 12 of 80, approximate":
        design = eighty()
        truth = 0.03 * rng.standard_normal(80) + math.log(0.85) * design.of_twelve
        scanner = design.scanner(truth, rng)
    elif case == "α = 2, σ² = 1":
        scenario = {"cluster": shared.PARIS, "effect": 2, "sigma2": 1, "rho": 0.4}
        patients = bs.simulate.survival(shared.france(), 940, rng=seed, **scenario)
        scanner = survival_calibration(patients, shared.france(), seed)
    elif case == "0.45, background sd 0.15":
        place = verdicts.map_of("France")
        patients = place.cohort(0.6 * place.field(0.5, rng) + 0.45 * place.inside, rng)
        scanner = survival_calibration(patients, place.sites, seed)
    elif case == "rare counts, tripled":
        place = verdicts.map_of("France")
        table = counts(place, 0.6 * place.field(0.5, rng) + math.log(3) * place.inside, 2, rng)
        scanner = calibration_of(table, place.sites, {"method": "poisson"}, seed)
    else:
        values = bs.simulate.values(
            shared.france(), cluster=shared.PARIS, effect=1.5, rho=0.5, rng=seed
        )
        scanner = calibration_of(values, shared.france(), {"method": "ug"}, seed)
    return {
        "now": is_significant(scanner, (seed,)),
        "one at a time": is_significant(one_at_a_time(scanner), (seed,)),
    }


def counts(place, effects, cases_per_site, rng):
    population = np.round(1e4 * 10 ** np.random.default_rng(1).random(len(effects)))
    means = cases_per_site * population / population.mean() * np.exp(effects)
    columns = {"site": place.sites.ids, "population": population, "cases": rng.poisson(means)}
    return pd.DataFrame(columns)


def level_trial(name, cell, seed):
    kind, options, frailty = verdicts.NULLS[cell]
    place = verdicts.map_of(name)
    rng = np.random.default_rng([seed, list(verdicts.NULLS).index(cell)])
    patients = place.cohort(place.field(kind, rng), rng, **options)
    scanner = survival_calibration(patients, place.sites, seed, frailty)
    return {"stands out": is_significant(scanner, (seed, 0, 1))}


def approximate_level_trial(name, kind, seed):
    place = verdicts.map_of(name)
    rng = np.random.default_rng([seed, 8])
    sizes = 10 ** rng.random(len(place.sites))
    events = 0.7 * place.n_patients * sizes / sizes.sum()
    windows = WindowSet(bs.Circular(), place.sites, events, Notes())
    scanner = approximate_calibration(place, events, windows, place.field(kind, rng), rng)
    return {"stands out": is_significant(scanner, (seed,))}


def rare_trial(cases_per_site, kind, seed):
    place = verdicts.map_of("France")
    rng = np.random.default_rng([seed, 3])
    table = counts(place, place.field(kind, rng), cases_per_site, rng)
    scanner = calibration_of(table, place.sites, {"method": "poisson"}, seed)
    return {"stands out": is_significant(scanner, (seed,))}


def values_trial(method, kind, path, seed):
    """The sparse path is forced on a small map, with half of the variance as noise."""
    place = verdicts.map_of("France")
    rng = np.random.default_rng([seed, 4])
    values = place.field(kind, rng)
    most_dense = limits.MAX_DENSE_SITES
    if path == "sparse":
        values = values + verdicts.SD * rng.standard_normal(len(values))
        limits.MAX_DENSE_SITES = 10
    try:
        scanner = calibration_of(values, place.sites, {"method": method}, seed)
        return {"stands out": is_significant(scanner, (seed,))}
    finally:
        limits.MAX_DENSE_SITES = most_dense


def detectable_trial(case, seed):
    """State the ratio on one map without a cluster, and plant it on another of the same kind."""
    rng = np.random.default_rng([seed, 5])
    place = verdicts.map_of("France")
    sites = place.sites
    sd_share = 0.2 if "quiet" in case else 0.8

    def data(effect):
        effects = sd_share * place.field(0.5, rng) + effect * place.inside
        if case.startswith("survival"):
            return place.cohort(effects, rng)
        return counts(place, effects, 3 if "rare" in case else 50, rng)

    ratio = stated_ratio(case, sd_share, seed % 20)
    method = {"method": "poisson"}
    if case.startswith("survival"):
        method = {"method": "leroux", "bayes_factor_threshold": np.inf}
    scanner = calibration_of(data(math.log(ratio)), sites, method, seed)
    # As many replicates as the ratio was stated for; 59 would cost about a tenth of the power.
    return {"ratio": ratio, "stands out": is_significant(scanner, (seed,), 199)}


@functools.cache
def stated_ratio(case, sd_share, seed):
    """Twenty maps serve, since each needs a whole scan."""
    rng = np.random.default_rng([seed, 6])
    place = verdicts.map_of("France")
    effects = sd_share * place.field(0.5, rng)
    options = {"n_replicates": 199, "rng": seed, "n_jobs": 1, "max_clusters": 1}
    if case.startswith("survival"):
        result = bs.scan_survival(
            place.cohort(effects, rng),
            place.sites,
            **COHORT,
            engine="laplace",
            **options,
        )
    else:
        table = counts(place, effects, 3 if "rare" in case else 50, rng)
        result = bs.scan_counts(table, place.sites, calibrate=True, **COUNTS, **options)
    return result.detectable_ratio(shared.PARIS)


def missed_trial(effect, seed):
    """What the summary says of the first area, by whether the planted cluster stood out."""
    place = verdicts.map_of("France")
    rng = np.random.default_rng([seed, 7])
    frailties = 0.2 * place.field(0.5, rng) + effect * place.inside
    patients = place.cohort(frailties, rng)
    study = study_of(patients, place.sites, {"method": "leroux"}, Notes())
    findings = verdicts.whole(study, check_options(n_replicates=59, calibrate=True, rng=seed))
    first = findings.clusters[0]
    inside = first.mask(len(frailties))
    means = [
        np.average(frailties[m], weights=study.counts[m]) for m in (inside, findings.rest_of(first))
    ]
    truth = math.exp(means[0] - means[1])
    covers = first.columns["shrunk_lower"] <= truth <= first.columns["shrunk_upper"]
    if first.is_significant:
        return {
            "stands out": True,
            "covers, if it does": covers,
            "excludes 1, if it does": first.columns["shrunk_lower"] > 1,
        }
    exponential = bs.scan_survival(
        patients, place.sites, method="exponential", **COHORT, n_replicates=199, rng=seed
    )
    outcome = {"stands out": False, "covers, if missed": covers}
    if exponential.clusters.loc[0, "significant"]:
        outcome["missed, and exponential significant"] = True
        outcome["then called chance"] = "could well be chance" in lead(findings)
    else:
        outcome["missed, and exponential significant"] = False
    return outcome


def impact_trial(effect, seed):
    """Whether the first area's intervals hold its patients' true difference in survival."""
    place = verdicts.map_of("France")
    rng = np.random.default_rng([seed, 9])
    frailties = 0.4 * place.field(0.5, rng) + effect * place.inside
    patients = place.cohort(frailties, rng)
    options = {"engine": "laplace", "n_replicates": 59, "rng": seed, "n_jobs": 1}
    result = bs.scan_survival(patients, place.sites, **COHORT, **options)
    findings = result._findings
    first = findings.clusters[0]
    rest = findings.rest_of(first)
    level_of_rest = np.average(frailties[rest], weights=findings.study.counts[rest])

    site = place.sites.ids.get_indexer(patients["site"])
    is_inside = first.mask(len(frailties))[site]
    risks = np.exp(0.5 * patients["age"] - 0.3 * patients["sex"])[is_inside]
    here = risks * np.exp(frailties[site[is_inside]])
    elsewhere = risks * np.exp(level_of_rest)
    time = 0.5
    difference = np.mean(np.exp(-time * here) - np.exp(-time * elsewhere))
    truth = {
        "difference": difference,
        "restricted_mean_difference": np.mean(
            np.expm1(-time * elsewhere) / elsewhere - np.expm1(-time * here) / here
        ),
        "excess_events": -difference * is_inside.sum(),
    }
    row = result.impact([time]).iloc[0]
    return {
        name: row[f"{name}_lower"] <= value <= row[f"{name}_upper"] for name, value in truth.items()
    }


SEVERAL = (
    (0.3,),
    (0.3, 0.3),
    (0.3, -0.3, 0.3),
    (0.45, 0.45, 0.45),
    (0.45, 0.45, 0, 0.45),
    (0.7, 0.3),
)
SINGLE = (
    "0.85 in 12 of 80, approximate",
    "α = 2, σ² = 1",
    "0.45, background sd 0.15",
    "rare counts, tripled",
    "values, a shift of 1.5",
)
FIELDS = "none", 0, 0.5, 0.8, 0.95, "exponential", "gaussian"
VALUES = [("ug", kind, "dense") for kind in (0, 0.9, "exponential")]
VALUES += [("ug", kind, "sparse") for kind in (0, "exponential", "gaussian")]
DETECTABLE = "survival, quiet", "survival, varied", "counts, varied", "rare counts, quiet"
STUDIES = {
    "several": (several_trial, [(effects,) for effects in SEVERAL]),
    "single": (single_trial, [(case,) for case in SINGLE]),
    "level": (
        level_trial,
        [(m, cell) for m in verdicts.MAPS for cell in list(verdicts.NULLS)[:10]],
    ),
    "approximate": (approximate_level_trial, [(m, kind) for m in verdicts.MAPS for kind in FIELDS]),
    "rare": (rare_trial, [(mean, kind) for mean in (0.5, 2) for kind in ("none", "exponential")]),
    "values": (values_trial, VALUES),
    "detectable": (detectable_trial, [(case,) for case in DETECTABLE]),
    "impact": (impact_trial, [(0,), (0.45,)]),
    "missed": (missed_trial, [(0.3,)]),
}

if __name__ == "__main__":
    from tests.benchmarks import clusters  # Workers must be able to import the trials.

    verdicts.main(clusters.STUDIES)
