"""Sampling the PyMC model with nutpie's NUTS, and judging the draws."""

from __future__ import annotations

import contextlib
import time
import warnings
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from bayescan._common.arrays import Array, offsets_of
from bayescan._common.caches import prepare_pymc
from bayescan._common.errors import FitWarning, Notes, counted, number_within, whole_number
from bayescan._common.progress import Progress
from bayescan._common.threads import stream
from bayescan._field.laplace import LaplaceFit
from bayescan._survival import arviz_versions
from bayescan._survival.posterior import Posterior

_KEPT = (
    "frailty",
    "log_baseline",
    "coefficient",
    "sigma2",
    "rho",
    "baseline_precision",
    "cluster_effect",
    "patient_sd",
)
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


class _Compiled:
    """A model's log density and gradient, as a function of one vector.

    nutpie's own compiler builds its wrappers anew for each model, which takes ten times as long as
    the sampling. This function is in PyTensor's cache from the second use on.
    """

    def __init__(self, model: Any) -> None:
        import pymc as pm
        import pytensor.tensor as pt

        self._model, values = model, model.value_vars
        start = model.initial_point()
        self._shapes = [start[value.name].shape for value in values]
        self.start = np.concatenate([start[value.name].ravel() for value in values])
        self._parts = list(pairwise(offsets_of(np.array([start[v.name].size for v in values]))))
        density = pm.pytensorf.rewrite_pregrad(model.logp())
        gradient = pt.concatenate([pt.atleast_1d(part) for part in pt.grad(density, values)])
        self._function = pm.pytensorf.compile(values, [density, gradient], mode="NUMBA")
        self._function.trust_input = True
        self(self.start)

    def __call__(self, point: Array) -> tuple[float, Array]:
        parts = zip(self._parts, self._shapes, strict=True)
        value, gradient = self._function(*[point[a:b].reshape(shape) for (a, b), shape in parts])
        return float(value), gradient

    def named(self, points: Array) -> dict[str, Array]:
        """The model's quantities at points of shape (chain, draw, dimension)."""
        import pytensor
        import pytensor.tensor as pt
        from pytensor.graph import vectorize_graph

        model, names = self._model, [name for name in _KEPT if name in self._model.named_vars]
        flat = points.reshape(-1, points.shape[-1])
        batches = {
            value: pt.constant(flat[:, a:b].reshape(-1, *shape))
            for value, (a, b), shape in zip(
                model.value_vars, self._parts, self._shapes, strict=True
            )
        }
        outputs = vectorize_graph(model.replace_rvs_by_values([model[n] for n in names]), batches)
        arrays = pytensor.function([], outputs, mode=pytensor.compile.Mode("py", None))()
        return {
            n: a.reshape(*points.shape[:2], *a.shape[1:])
            for n, a in zip(names, arrays, strict=True)
        }


def _run_chains(compiled: _Compiled, sampling: Sampling, seed: int, bar: Progress) -> Any:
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
    # One core, since the compiled function is not safe on several threads.
    run = nutpie.sample(
        target,
        **vars(sampling),
        cores=1,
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
    fit: LaplaceFit, sampling: Sampling, seed: int, progress: bool | None, notes: Notes
) -> Posterior:
    """Sample the model of which `fit` is the Laplace approximation."""
    latent, total = fit.latent, sampling.chains * (sampling.tune + sampling.draws)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Notices of PyTensor, numba and ArviZ about themselves.
        started = time.perf_counter()
        with Progress("Compiling the model (slow only the first time)", None, progress) as bar:
            bar.show()
            prepare_pymc()
            from bayescan._survival.pymc_model import build_model

            compiled = _Compiled(build_model(fit))
        ready = time.perf_counter()
        with Progress("Sampling", total, progress) as bar:
            trace = _run_chains(compiled, sampling, seed, bar)
        timings = {
            "compile_seconds": ready - started,
            "sample_seconds": time.perf_counter() - ready,
        }
        draws = compiled.named(trace["posterior"]["point"].to_numpy())
        r_hat, effective = arviz_versions.worst_diagnostics(draws)
    draws.setdefault("coefficient", np.empty((sampling.chains, sampling.draws, 0)))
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
