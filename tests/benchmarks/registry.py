"""The level and the power of the registry models, on simulated cohorts in the 94 départements.

python -m tests.benchmarks.registry [STUDY ...] [--n N] [--n-jobs N]
"""

import numpy as np
import pandas as pd

import bayescan as bs
from tests import shared
from tests.benchmarks.verdicts import main, map_of, run, stands_out

# Each case has its simulator, and the options that differ in the east and in the rest.
CASES = {
    "Changing covariate; the east waits longer": ("changing_covariate", {"wait": (3, 0.5)}),
    "Fine-Gray; the east is followed briefly": ("competing_risks", {"follow_up": (0.8, 4)}),
    "Excess; the east's population dies sooner": (
        "excess_hazard",
        {"population_hazard": (0.8, 0.2)},
    ),
    "Recurrent; a few patients have very many events": ("recurrent_events", {"patient_sd": 1.4}),
}


def trial(case, sigma2, effect, seed):
    (simulator, options), place = CASES[case], map_of("France")
    sites, rng = place.sites, np.random.default_rng([seed, 14])
    options = {
        name: pd.Series(np.where(place.east > 0.7, *value), sites.ids) if np.ndim(value) else value
        for name, value in options.items()
    }
    heads = pd.Series((4 * 10 ** rng.random(len(sites))).astype(int), sites.ids)
    truth = {"cluster": shared.PARIS, "effect": effect, "sigma2": sigma2, "rho": 0.5}
    patients = getattr(bs.simulate, simulator)(sites, heads, rng=rng, **truth, **options)
    return {"stands out": run(stands_out, patients, sites, seed, bayes_factor_threshold=np.inf)}


def null_trial(case, seed):
    """Every other data set has a Leroux background too."""
    return trial(case, 0.15 * (seed % 2), 0, seed)


def power_trial(case, seed):
    return trial(case, 0.15 * (seed % 2), 1.5, seed)


STUDIES = {
    "level": (null_trial, [(case,) for case in CASES]),
    "power": (power_trial, [(case,) for case in CASES]),
}

if __name__ == "__main__":
    from tests.benchmarks import registry

    main(registry.STUDIES)
