"""How the PyMC engine samples."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from bayescan._common.errors import choice, number_within, whole_number
from bayescan._common.limits import MAX_CHAINS, MAX_DRAWS, check_option
from bayescan._common.version import ADDED_LATER

COMPILED = "compiled"
OWN = "own"  # What a saved file keeps of a user's function.
_SAMPLERS = (COMPILED, "pymc", "nutpie", "numpyro", "blackjax")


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
    sampler : {"compiled", "pymc", "nutpie", "numpyro", "blackjax"} or function
        By default, nutpie's NUTS runs on bayescan's compiled copy of the model's density, which is
        by far the fastest. The other names give the PyMC model itself to ``pm.sample``. A function
        gets that model and a seed, and returns what ``pm.sample`` would.

    Examples
    --------
    >>> bs.Sampling(draws=2000).chains
    4
    """

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    target_accept: float = 0.85
    sampler: Any = field(default=COMPILED, metadata=ADDED_LATER)

    def __post_init__(self) -> None:
        for name in ("draws", "tune"):
            count = whole_number(name, getattr(self, name), 10)
            check_option(name, count, MAX_DRAWS, "A few thousand are enough.")
        check_option(
            "chains", whole_number("chains", self.chains, 2), MAX_CHAINS, "Four are usual."
        )
        number_within("target_accept", self.target_accept, 0, 1, ends="()")
        if not callable(self.sampler) and self.sampler != OWN:
            choice("sampler", self.sampler, _SAMPLERS)


def sampler_name(sampling: Sampling) -> str:
    return OWN if callable(sampling.sampler) else str(sampling.sampler)
