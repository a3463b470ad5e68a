"""Traps that must not pass for a cluster once the model has the right term. All data are simulated.

python -m tests.benchmarks.terms [STUDY ...] [--n N] [--only TEXT] [--n-jobs N]

There are 2,000 patients on a grid of 7 by 7 sites, and the region of a trap is a corner of 9 sites.
Where a patient lives has no effect, except in the study of power and in the slope's trap.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

import bayescan as bs
from tests.benchmarks import verdicts

SITES = bs.simulate.grid(7, 7)
PLACES = np.column_stack(np.divmod(np.arange(49), 7))
IN_CORNER = (PLACES < 3).all(axis=1)
IN_MIDDLE = (np.abs(PLACES - 3) < 2).all(axis=1)
N_PATIENTS = 2000


def people(rng, n=N_PATIENTS):
    site = rng.integers(49, size=n)
    return pd.DataFrame({"site": site, "x": rng.normal(size=n)}), IN_CORNER[site]


def followed(table, log_hazard, rng, end=1.5):
    time = rng.exponential(np.exp(-log_hazard), len(table))
    return table.assign(time=np.minimum(time, end), event=time < end)


def hospitals(rng, cluster_ratio=1):
    """Eight on a ring. Patients go to one with odds that fall with distance, and one is worse."""
    table, _ = people(rng)
    angles = 2 * np.pi * (np.arange(8) + rng.random()) / 8
    ring = 3 + 2.5 * np.column_stack([np.cos(angles), np.sin(angles)])
    distances = np.linalg.norm(PLACES[table["site"], None] - ring, axis=2)
    table["hospital"] = (-2 * distances + rng.gumbel(size=distances.shape)).argmax(axis=1)
    log_hazard = 0.5 * table["x"] + np.log(1.5) * (table["hospital"] == 0)
    log_hazard += np.log(cluster_ratio) * IN_MIDDLE[table["site"]]
    return followed(table, log_hazard, rng), {"formula": "x"}, {"formula": "x + (1 | hospital)"}


def bent_age(rng):
    table, inside = people(rng)
    table["x"] += 1.5 * inside
    log_hazard = 1.2 * np.abs(table["x"] - 0.5) - 1
    return followed(table, log_hazard, rng), {"formula": "x"}, {"formula": "s(x)"}


def fading_effect(rng):
    """Late stage is dangerous early on. The corner has more of it, and is followed briefly."""
    table, inside = people(rng)
    table["x"] = 1 * (rng.random(len(table)) < np.where(inside, 0.8, 0.3))
    grid = np.linspace(0, 3, 3001)
    cumulative = np.cumsum(0.5 * np.exp(2 * np.exp(-grid / 0.2) - 0.3)) * grid[1]
    luck = rng.exponential(size=len(table))
    time = np.where(table["x"], np.interp(luck, cumulative, grid) + 1e-4, 2 * luck)
    end = np.where(inside, 0.3, 2.9)
    table = table.assign(time=np.minimum(time, end), event=time < end)
    return table, {"formula": "x"}, {"formula": "over_time(x)"}


def sampled(rng):
    """All who died are kept. Of the survivors, a fifth are in the corner and half elsewhere."""
    table, inside = people(rng, 2 * N_PATIENTS)
    table = followed(table, 0.5 * table["x"], rng, end=0.3)
    table["weight"] = np.where(table["event"], 1, np.where(inside, 5, 2))
    table = table[rng.random(len(table)) < 1 / table["weight"]]
    return table, {"formula": "x"}, {"formula": "x", "case_weight_col": "weight"}


def unrecorded(rng):
    """The corner mostly fails to record x for those who die soon."""
    table, inside = people(rng)
    table = followed(table, 0.5 * table["x"], rng)
    chance = np.where(inside, 0.1 + 0.8 * expit(10 * (0.5 - table["time"])), 0.1)
    table["x"] = table["x"].mask(rng.random(len(table)) < chance)
    imputed = {"formula": "x", "missing": "impute", "n_imputations": 5}
    return table, {"formula": "x", "missing": "drop"}, imputed


def field_in_the_level(rng):
    """A rough field and a doubling in the corner, where x is larger too. The slope is constant."""
    table, inside = people(rng)
    table["x"] += inside
    level = rng.normal(0, 0.2, 49) + np.log(2) * IN_CORNER
    table = followed(table, 0.3 * table["x"] + level[table["site"]], rng)
    return table, {"formula": "x"}, {"formula": "over_space(x)", "scan_term": "over_space(x)"}


TRAPS = {
    "One hospital of eight": hospitals,
    "A bent effect, with an older region": bent_age,
    "A fading effect, with regional follow-up": fading_effect,
    "Regional sampling fractions": sampled,
    "A region that does not record its sickest": unrecorded,
    "A field in the level, for a slope's scan": field_in_the_level,
}


def stands_out(table, model, seed):
    options = model | {"bayes_factor_threshold": np.inf}
    return {"stands out": verdicts.run(verdicts.stands_out, table, SITES, seed, **options)}


def level(name, seed):
    table, _, model = TRAPS[name](np.random.default_rng(seed))
    return stands_out(table, model, seed)


def without_the_term(name, seed):
    table, model, _ = TRAPS[name](np.random.default_rng(seed))
    return stands_out(table, model, seed)


def power(ratio, seed):
    """The cluster is the nine sites in the middle, where all eight catchments meet."""
    table, _, model = hospitals(np.random.default_rng(seed), ratio)
    return stands_out(table, model, seed)


STUDIES = {
    "level": (level, [(name,) for name in TRAPS]),
    "naive": (without_the_term, [(name,) for name in TRAPS]),
    "power": (power, [(1.5,)]),
}

if __name__ == "__main__":
    from tests.benchmarks import terms  # Workers must be able to import the trials.

    verdicts.main(terms.STUDIES)
