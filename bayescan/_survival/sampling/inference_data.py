"""A fitted model's draws, as ArviZ holds them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError
from bayescan._survival.model.frailty import FittedModel
from bayescan._survival.model.labels import observations_of, patients_of
from bayescan._survival.outcomes.registry import why_not_generative
from bayescan._survival.sampling import arviz_versions

_MOST_POINTWISE = 50_000_000  # Draws times patients, in the log-likelihood group.


def thinning_for_pointwise(fitted: FittedModel) -> int:
    return -(-fitted.posterior.n_draws * fitted.study.cohort.n_patients // _MOST_POINTWISE)


def was_free_of_unit(versions: dict[str, str]) -> bool:
    """Release 0.1 gave log-likelihoods in units of the mean time at risk. Its files still do."""
    return versions.get("bayescan", "").startswith("0.1.")


def of_fit(fitted: FittedModel, step: int = 1, *, is_free_of_unit: bool = False) -> Any:
    """Every `step`-th draw.

    The log-likelihood is the PyMC model's, in the user's unit of time, so that ArviZ can compare it
    with another model's. If it `is_free_of_unit`, time is in units of the mean time at risk.
    """
    cohort = fitted.study.cohort
    posterior = fitted.posterior
    terms = fitted.likelihood.predictor.terms
    coords = dict(term.dimension for term in terms if term.dimension)
    dims = {term.variable: [term.dimension[0]] for term in terms if term.dimension}

    draws = {name: values[:, ::step] for name, values in posterior.draws.items()}
    variables = {name: values for name, values in draws.items() if values.size}
    for term in terms:
        variables = term.free_variables(draws) | variables
    if posterior.window is not None:
        scanned = fitted.scanned.variable
        inside = np.isin(np.arange(cohort.n_sites), posterior.window)
        background = draws[scanned] - draws["cluster_effect"][..., None] * inside
        variables[f"{scanned}_background"] = background
        dims[f"{scanned}_background"] = ["site"]

    rows, row_labels = observations_of(cohort)
    coords[row_labels.name] = row_labels.to_numpy()
    dims |= {"survival": [row_labels.name], "event": [row_labels.name]}
    groups = {
        "posterior": variables,
        "sample_stats": {name: stats[:, ::step] for name, stats in posterior.sample_stats.items()},
        "observed_data": {"survival": cohort.exit[rows]},
        "constant_data": {"event": cohort.event[rows].astype(int)},
    }
    if step >= thinning_for_pointwise(fitted):
        patients, patient_labels = patients_of(cohort)
        coords["patient"] = patient_labels.to_numpy()
        pointwise = _pointwise(fitted, draws)
        if not is_free_of_unit:
            pointwise -= _events_by_patient(fitted) * np.log(fitted.model.timeline.unit)
        groups["log_likelihood"] = {"survival": pointwise[..., patients]}
        if row_labels.name != "patient":
            # The log-likelihood is by patient, so the rows' times need another name.
            groups["observed_data"] = {"exit": cohort.exit[rows]}
            dims |= {"survival": ["patient"], "exit": [row_labels.name]}
    return arviz_versions.inference_data(groups, coords, dims)


def _events_by_patient(fitted: FittedModel) -> Array:
    cohort = fitted.study.cohort
    events = fitted.likelihood.events
    return np.bincount(cohort.subject[events.rows], events.weights, cohort.n_patients)


def _pointwise(fitted: FittedModel, draws: dict[str, Array]) -> Array:
    """Of shape (chains, draws, patients), with time in units of the mean time at risk."""
    likelihood = fitted.likelihood
    chains = []
    for chain in range(len(draws["sigma2"])):
        points = likelihood.predictor.vectors({name: own[chain] for name, own in draws.items()})
        chains.append([likelihood.by_patient(point) for point in points])
    return np.array(chains)


def with_draws_of_model(
    fitted: FittedModel,
    model_of: Callable[[], Any],
    prior: bool,
    predictive: bool,
    n_draws: int,
    seed: int,
) -> Any:
    why_not = why_not_generative(fitted.study.cohort)
    if predictive and why_not:
        raise InputError(
            f"The model has no predictive draws, since {why_not}. Compare predict_survival with "
            "observed_curve."
        )
    data = of_fit(fitted, max(1, fitted.posterior.n_draws // n_draws) if predictive else 1)
    if not (prior or predictive):
        return data
    model = model_of()
    import pymc as pm

    if prior:
        drawn = pm.sample_prior_predictive(n_draws, model=model, random_seed=seed)
        arviz_versions.add_groups(data, drawn, ["prior", "prior_predictive"])
    if predictive:
        # Without `var_names`, PyMC 5 would add the times to the model's observed variables again.
        drawn = pm.sample_posterior_predictive(
            data, model=model, var_names=["survival"], random_seed=seed, progressbar=False
        )
        arviz_versions.add_groups(data, drawn, ["posterior_predictive"])
    return data
