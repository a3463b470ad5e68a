"""A small result of each kind."""

import functools

import geopandas
import numpy as np
import pandas as pd
import shapely

import bayescan as bs
from tests.helpers import COHORT, COUNTS, LAPLACE, STAYS

AWKWARD = ["<script>alert(1)</script>", "=1+1", "$x^$", "007", "_a", 'b"&', "é", "h", "i"]
OPTIONS = {"n_replicates": 39, "rng": 1}


def sites():
    boxes = [shapely.box(3 + i % 3, 50 + i // 3, 4 + i % 3, 51 + i // 3) for i in range(9)]
    return bs.Sites.from_geodataframe(
        geopandas.GeoDataFrame(geometry=boxes, index=AWKWARD, crs=4326)
    )


PLANTED = {"cluster": AWKWARD[:3], "rng": 1}


def patients():
    table = bs.simulate.survival(
        sites(), 135, effect=2, coefficients={"z": 0.4}, censoring=0.2, **PLANTED
    )
    return table.assign(
        group=np.resize(["$a^$", "_b"], 135), stage=np.resize(["I", "II", "$x^$"], 135)
    )


def with_hospitals():
    table = bs.simulate.survival(sites(), 450, effect=1.5, coefficients={"z": 0.4}, **PLANTED)
    return table.assign(hospital=np.resize(AWKWARD[:4], 450), age=np.resize(np.arange(41, 88), 450))


def with_gaps():
    table = patients()
    return table.assign(z=table["z"].mask(table.index % 9 == 0))


def stays():
    table = bs.simulate.transitions(sites(), 360, effect=2, **PLANTED)
    return table.replace({"dialysis": "$x^$", "transplant": "<b>", "death": "=1"})


def mean_gap(values, inside):
    return abs(values[inside].mean() - values[~inside].mean())


def curves(method, shape):
    values = bs.simulate.multivariate_curves(
        sites(), effect=9, n_variables=3, n_times=6, **PLANTED
    )[shape]
    times = (
        {"times": pd.date_range("2020-01-01", periods=6)} if method in ("mrbfss", "hfss") else {}
    )
    return bs.scan(values, sites(), method=method, **times, **OPTIONS)


class Subclassed(bs.statistics.HFSS):
    pass


def rounded():
    table = bs.simulate.survival(sites(), 900, effect=1, coefficients={"z": 0.4}, **PLANTED)
    return table.assign(time=np.ceil(table["time"] * 4))


def late():
    table = patients()
    return table.assign(entry=table["time"] * np.resize([0, 0.3, 0.6], len(table)))


def adjusted_curves():
    values = bs.simulate.curves(sites(), effect=9, n_times=6, noise_sd=0.1, **PLANTED)
    height = pd.DataFrame({"height": np.arange(9.0) % 4})
    return bs.scan(values, sites(), method="dffss", formula="height", covariates=height, **OPTIONS)


def over_time(**options):
    rng, days = np.random.default_rng(1), pd.date_range("2020-01-01", periods=8)
    table = pd.DataFrame(
        {
            "site": rng.choice(AWKWARD, 500),
            "day": rng.choice(days, 500),
            "stage": rng.integers(3, size=500),
        }
    )
    for rows, site, day in (
        (slice(0, 40), AWKWARD[0], days[-1]),
        (slice(41, 70), AWKWARD[8], days[1]),
    ):
        table.loc[rows, ["site", "day", "stage"]] = site, day, 2
    return bs.scan_counts(table, sites(), site_col="site", **options, **OPTIONS)


def registry(simulator, **options):
    table = getattr(bs.simulate, simulator)(sites(), 270, effect=1, **PLANTED)
    return bs.scan_survival(table, sites(), **options, **LAPLACE, **OPTIONS)


def own_model():
    import pymc as pm

    cases = bs.simulate.counts(sites(), effect=1, **PLANTED)["cases"].to_numpy()
    with pm.Model(coords={"site": sites().ids}) as model:
        effect = bs.distributions.Leroux("effect", sites(), sigma=0.5, rho=0.5, dims="site")
        pm.Poisson("cases", pm.math.exp(pm.Normal("level", 4, 2) + effect), observed=cases)
    return bs.scan_model(model, sites(), var_name="effect", **OPTIONS)


DAILY = {"date_col": "day", "windows": bs.Cylinders(period="day")}
OWN_CODE = {"own": mean_gap}
MODEL = {"formula": "np.exp(z) + stage", "strata": "group"}
TERMS = "s(age) + over_time(z) + (1 | hospital)"
FEW_DRAWS = {"sampling": bs.Sampling(draws=30, chains=2), "bayes_factor_threshold": np.inf}
MAKERS = {
    "frailty": lambda: bs.scan_survival(
        patients(), sites(), windows=bs.Flexible(6), **LAPLACE, **MODEL, **OPTIONS
    ),
    "fit": lambda: bs.fit_frailty(
        patients(), sites(), formula="z", frailty="icar", rng=1, **LAPLACE
    ),
    "comparison": lambda: bs.compare_frailties(
        patients(), sites(), frailties=["iid"], classical=["logrank"], **LAPLACE, **OPTIONS
    ),
    "weibull": lambda: bs.scan_survival(
        patients(), sites(), method="weibull", windows=bs.Elliptic(), **COHORT, **MODEL, **OPTIONS
    ),
    "gaussian": lambda: bs.scan_frailties(
        patients().groupby("site")["time"].mean()[:-1], sites(), rho=0.5, **OPTIONS
    ),
    "counts": lambda: bs.scan_counts(
        bs.simulate.counts(sites(), effect=1, **PLANTED),
        sites(),
        secondary="sequential",
        gumbel=True,
        **COUNTS,
        **OPTIONS,
    ),
    "mrbfss": lambda: curves("mrbfss", np.s_[:]),
    "hfss": lambda: curves("hfss", np.s_[:, 0]),
    "mg": lambda: curves("mg", np.s_[..., -1]),
    "adjusted": adjusted_curves,
    "space-time": lambda: over_time(method="space-time-permutation", **DAILY),
    "ordinal": lambda: over_time(method="ordinal", category_col="stage"),
    "diagnosis": lambda: bs.scan_survival(
        patients().assign(year=np.resize([2018, 2019], 135)),
        sites(),
        method="logrank",
        date_col="year",
        windows=bs.Cylinders(period="year"),
        **COHORT,
        **OPTIONS,
    ),
    "calibrated": lambda: bs.scan_counts(
        bs.simulate.counts(sites(), effect=1, **PLANTED),
        sites(),
        calibrate=True,
        **COUNTS,
        **OPTIONS,
    ),
    "correlated": lambda: bs.scan(
        bs.simulate.values(sites(), effect=4, **PLANTED), sites(), calibrate=True, **OPTIONS
    ),
    "transitions": lambda: bs.scan_transitions(
        stays(),
        sites(),
        formula="age",
        engine="laplace",
        frailty="iid",
        n_replicates=59,
        rng=1,
        **STAYS,
    ),
    "terms": lambda: bs.scan_survival(
        with_hospitals(), sites(), formula=TERMS, frailty="bym2", **LAPLACE, **OPTIONS
    ),
    "slope": lambda: bs.scan_survival(
        with_hospitals(),
        sites(),
        formula="over_space(z)",
        scan_term="over_space(z)",
        **LAPLACE,
        **OPTIONS,
    ),
    "weighted": lambda: bs.scan_survival(
        patients().assign(weight=np.resize([1, 2.5], 135)),
        sites(),
        formula="z",
        case_weight_col="weight",
        **LAPLACE,
        **OPTIONS,
    ),
    "imputed": lambda: bs.scan_survival(
        with_gaps(), sites(), formula="z", missing="impute", n_imputations=3, **LAPLACE, **OPTIONS
    ),
    "surveillance": lambda: over_time(method="space-time-permutation", calibrate=True, **DAILY),
    "own": lambda: curves(mean_gap, np.s_[:, 0, -1]),
}
SAVED_ONLY = {
    "competing": lambda: registry("competing_risks", event_value=1, competing_value=2),
    "excess": lambda: registry("excess_hazard", population_hazard_col="population_hazard"),
    "recurrent": lambda: registry(
        "recurrent_events", subject_col="subject", entry_col="entry", recurrent=True
    ),
    "gini": lambda: bs.scan_counts(
        bs.simulate.counts(sites(), effect=1, **PLANTED),
        sites(),
        secondary="gini",
        **COUNTS,
        **OPTIONS,
    ),
    "rounded": lambda: bs.scan_survival(rounded(), sites(), formula="z", **LAPLACE, **OPTIONS),
    "late": lambda: bs.scan_survival(
        late(),
        sites(),
        entry_col="entry",
        formula="z",
        secondary="sequential",
        **LAPLACE,
        **OPTIONS,
    ),
    "model": own_model,
    "pymc": lambda: bs.scan_survival(
        patients(), sites(), formula="z", **FEW_DRAWS, **COHORT, **OPTIONS
    ),
}


@functools.cache
def made(kind):
    return MAKERS[kind]()
