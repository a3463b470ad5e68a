"""Sampling a model with NUTS, and judging the draws."""

from __future__ import annotations

import contextlib
import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.caches import import_arviz, prepare_pymc
from bayescan._common.errors import FitWarning, InputError, Notes, counted
from bayescan._common.limits import check_memory
from bayescan._common.progress import Progress
from bayescan._common.threads import stream
from bayescan._engine.replicates import Resources
from bayescan._field.laplace.draws import named_draws
from bayescan._field.laplace.integration import LaplaceFit
from bayescan._survival.sampling import arviz_versions
from bayescan._survival.sampling.density import Density
from bayescan._survival.sampling.options import COMPILED, OWN, Sampling

# nutpie's names, and PyMC's.
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}
_MOST_R_HAT = 1.01
_FEWEST_EFFECTIVE = 400


@dataclass
class Chains:
    """Draws and the sampler's statistics, of shape (chain, draw, ...), with their diagnostics."""

    draws: dict[str, Array]
    stats: dict[str, Array]
    diagnostics: dict[str, float]


def sample(fit: LaplaceFit, sampling: Sampling, seed: int, resources: Resources) -> Chains:
    """Sample the model of which `fit` is the Laplace approximation."""
    n_numbers = sampling.chains * sampling.draws * fit.latent.predictor.size
    check_memory("Keeping the draws", 40 * n_numbers, "Ask for fewer draws or chains.")
    run = _sample_compiled if sampling.sampler == COMPILED else _sample_model
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Notices of the samplers and of ArviZ about themselves.
        chains = run(fit, sampling, seed, resources)
        r_hat, effective = arviz_versions.worst_diagnostics(chains.draws)
    divergences = int(np.sum(chains.stats.get("diverging", 0)))
    judged = {"divergences": divergences, "max_r_hat": r_hat, "min_ess": effective}
    return Chains(chains.draws, chains.stats, judged | chains.diagnostics)


def _sample_compiled(
    fit: LaplaceFit, sampling: Sampling, seed: int, resources: Resources
) -> Chains:
    started = time.perf_counter()
    density = Density(fit)
    density(density.start)
    ready = time.perf_counter()
    total = sampling.chains * (sampling.tune + sampling.draws)
    with Progress("Sampling", total, resources.progress) as bar:
        trace = _run_chains(density, sampling, seed, resources.n_threads, bar)
    timings = {"compile_seconds": ready - started, "sample_seconds": time.perf_counter() - ready}

    vectors = trace["posterior"]["point"].to_numpy().reshape(-1, len(density.start))
    vectors = np.ascontiguousarray(vectors)
    named = named_draws(
        fit.latent, density.points(vectors), vectors[:, : density.n_hyperparameters]
    )
    draws = {
        name: values.reshape(sampling.chains, sampling.draws, *values.shape[1:])
        for name, values in named.items()
    }
    stats = {ours: trace["sample_stats"][theirs].to_numpy() for theirs, ours in _STATS.items()}
    return Chains(draws, stats, timings)


def _run_chains(
    density: Density, sampling: Sampling, seed: int, n_threads: int, bar: Progress
) -> Any:
    import_arviz()
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    size = len(density.start)
    n_done = 0

    def keep(point: Array) -> dict[str, Array]:
        nonlocal n_done
        n_done += 1
        return {"point": point.copy()}

    target = from_pyfunc(
        size,
        lambda: density,
        lambda *seeds: keep,
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=lambda key: density.start + stream(key).uniform(-1, 1, size),
    )
    run = nutpie.sample(
        target,
        **_sizes(sampling, n_threads),
        seed=seed,
        progress_bar=False,
        save_warmup=False,
        blocking=False,
    )
    try:
        while True:
            with contextlib.suppress(TimeoutError):
                return run.wait(timeout=0.1)
            bar.update(n_done)
    except KeyboardInterrupt:
        run.cancel()
        raise


def _sizes(sampling: Sampling, n_threads: int) -> dict[str, Any]:
    return {
        "draws": sampling.draws,
        "tune": sampling.tune,
        "chains": sampling.chains,
        "target_accept": sampling.target_accept,
        "cores": min(n_threads, sampling.chains),
    }


def _sample_model(fit: LaplaceFit, sampling: Sampling, seed: int, resources: Resources) -> Chains:
    """Give the PyMC model itself to `pm.sample`, or to the user's function."""
    if sampling.sampler == OWN:
        raise InputError(
            "This fit was sampled by a function of your own, which its file does not hold. Run the "
            "analysis again with it."
        )
    prepare_pymc()
    import pymc as pm

    from bayescan._survival.sampling.pymc_model import build_model

    started = time.perf_counter()
    model = build_model(fit.latent.likelihood)
    ready = time.perf_counter()
    if callable(sampling.sampler):
        trace = sampling.sampler(model, seed)
    else:
        trace = pm.sample(
            **_sizes(sampling, resources.n_threads),
            nuts_sampler=sampling.sampler,
            random_seed=seed,
            progressbar=resources.progress is not False,
            compute_convergence_checks=False,
            model=model,
        )
    timings = {"compile_seconds": ready - started, "sample_seconds": time.perf_counter() - ready}

    at_peak = named_draws(fit.latent, fit.peak.mode[None], fit.peak.point[None])
    try:
        posterior = trace["posterior"]
        draws = {
            name: posterior[name].to_numpy() for name, values in at_peak.items() if values.size
        }
    except (KeyError, TypeError):
        raise InputError(
            "The sampler must return what pm.sample does, with all of the model's variables in "
            "its posterior."
        ) from None
    shape = draws["sigma2"].shape
    draws = {name: draws.get(name, np.empty((*shape, 0))) for name in at_peak}
    found = getattr(trace, "sample_stats", {})
    stats = {
        ours: found[name].to_numpy()
        for theirs, ours in _STATS.items()
        for name in (theirs, ours)
        if name in found and found[name].shape == shape
    }
    return Chains(draws, stats, timings)


def warn_of_poor_chains(diagnostics: dict[str, Any], which: str, notes: Notes) -> None:
    divergences = diagnostics["divergences"]
    r_hat = diagnostics["max_r_hat"]
    effective = diagnostics["min_ess"]
    longer = "Run longer chains, with sampling=Sampling(draws=4000, tune=2000)."
    if divergences:
        notes.warn(
            f"Sampling the model {which} met {counted(divergences, 'divergence')}, so the "
            "estimates may be biased. Give sampling=Sampling(target_accept=0.99), or a firmer "
            "prior on σ.",
            FitWarning,
        )
    if not r_hat <= _MOST_R_HAT:
        notes.warn(
            f"The chains of the model {which} disagree (R-hat reaches {r_hat:.3f}, and should be "
            f"at most {_MOST_R_HAT}). {longer}",
            FitWarning,
        )
    if not effective >= _FEWEST_EFFECTIVE:
        notes.warn(
            f"The estimates of the model {which} are noisy (an effective sample size is "
            f"{effective:.0f}, and should be {_FEWEST_EFFECTIVE} or more). {longer}",
            FitWarning,
        )
