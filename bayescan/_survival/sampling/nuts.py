"""Sampling the frailty model with nutpie's NUTS, and judging the draws."""

from __future__ import annotations

import contextlib
import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.caches import import_arviz
from bayescan._common.errors import FitWarning, Notes, counted, number_within, whole_number
from bayescan._common.progress import Progress
from bayescan._common.threads import stream
from bayescan._engine.replicates import Resources
from bayescan._field.laplace.integration import LaplaceFit
from bayescan._survival.model.likelihood import Model
from bayescan._survival.model.posterior import Posterior, named_draws
from bayescan._survival.sampling import arviz_versions
from bayescan._survival.sampling.density import Density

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


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """How the PyMC engine samples.

    Parameters
    ----------
    draws, tune : int
        The draws that each chain keeps, and those that it spends on tuning first.
    chains : int
    target_accept : float
        Raise it towards 1 if there are divergences.

    Examples
    --------
    >>> bs.Sampling(draws=2000).chains
    4
    """

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    target_accept: float = 0.85

    def __post_init__(self) -> None:
        for name, least in (("draws", 10), ("tune", 10), ("chains", 2)):
            whole_number(name, getattr(self, name), least)
        number_within("target_accept", self.target_accept, 0, 1, ends="()")


def _run_chains(
    compiled: Density, sampling: Sampling, seed: int, n_threads: int, bar: Progress
) -> Any:
    import_arviz()
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    size, done = len(compiled.start), [0]

    def keep(point: Array) -> dict[str, Array]:
        done[0] += 1
        return {"point": point.copy()}

    target = from_pyfunc(
        size,
        lambda: compiled,
        lambda *seeds: keep,
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=lambda key: compiled.start + stream(key).uniform(-1, 1, size),
    )
    run = nutpie.sample(
        target,
        **vars(sampling),
        cores=min(n_threads, sampling.chains),
        seed=seed,
        progress_bar=False,
        save_warmup=False,
        blocking=False,
    )
    try:
        while True:
            with contextlib.suppress(TimeoutError):
                return run.wait(timeout=0.1)
            bar.update(done[0])
    except KeyboardInterrupt:
        run.cancel()
        raise


def sample_posterior(
    model: Model, fit: LaplaceFit, sampling: Sampling, seed: int, resources: Resources, notes: Notes
) -> Posterior:
    """Sample the model of which `fit` is the Laplace approximation."""
    latent, total = fit.latent, sampling.chains * (sampling.tune + sampling.draws)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Notices of nutpie and ArviZ about themselves.
        started = time.perf_counter()
        compiled = Density(fit)
        compiled(compiled.start)
        ready = time.perf_counter()
        with Progress("Sampling", total, resources.progress) as bar:
            trace = _run_chains(compiled, sampling, seed, resources.n_threads, bar)
        timings = {
            "compile_seconds": ready - started,
            "sample_seconds": time.perf_counter() - ready,
        }
        vectors = trace["posterior"]["point"].to_numpy().reshape(-1, len(compiled.start))
        points = np.array([compiled.point(vector) for vector in vectors])
        named = named_draws(model, latent, points[:, : None if len(latent.inside) else -1], vectors)
        draws = {
            name: each.reshape(sampling.chains, sampling.draws, *each.shape[1:])
            for name, each in named.items()
        }
        r_hat, effective = arviz_versions.worst_diagnostics(draws)
    stats = {ours: trace["sample_stats"][theirs].to_numpy() for theirs, ours in _STATS.items()}
    diagnostics = {
        "divergences": int(stats["diverging"].sum()),
        "max_r_hat": r_hat,
        "min_ess": effective,
    }
    _warn(diagnostics, "with the cluster" if len(latent.inside) else "without a cluster", notes)
    rho = latent.structure.fixed_rho
    return Posterior(
        "pymc",
        draws,
        float(draws["rho"].mean()) if rho is None else rho,
        float(draws["sigma2"].mean()),
        float(fit.log_evidence),
        latent.window,
        stats,
        diagnostics | timings,
    )


def _warn(diagnostics: dict[str, Any], which: str, notes: Notes) -> None:
    divergences, r_hat, effective = diagnostics.values()
    longer = "Run longer chains, with sampling=Sampling(draws=4000, tune=2000)."
    if divergences:
        notes.warn(
            f"Sampling the model {which} met {counted(divergences, 'divergence')}, so "
            "the estimates "
            "may be biased. Give sampling=Sampling(target_accept=0.99), or a firmer prior on σ.",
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
