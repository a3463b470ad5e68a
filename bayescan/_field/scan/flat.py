"""The map against a flat one: how much it varies, and what a test without a background finds."""

import math

import numpy as np
from scipy.special import ndtri

from bayescan._common.arrays import Array
from bayescan._engine.features import Features
from bayescan._engine.lanes import LANES
from bayescan._engine.problem import Problem
from bayescan._field.scan.factors import WindowFactors, log_bayes_factor
from bayescan._field.scan.tiles import FieldTile
from bayescan._space.windows.block import Block

_N_DRAWS = 400
# Two sites differ by a normal amount of sd s√2, so the median size of that is 0.954 s.
_MEDIAN_GAP = math.sqrt(2) * float(ndtri(0.75))


def variation_of(factors: WindowFactors, rng: np.random.Generator) -> dict[str, float]:
    """The evidence against a flat map, and the median ratio between two sites, higher to lower.

    That ratio is exp(0.954 s), for s the standard deviation of the effects of this map's sites.
    """
    log_factor, effects = factors.against_flat(rng, _N_DRAWS)
    ratios = np.exp(_MEDIAN_GAP * effects.std(axis=1, ddof=1))
    median, lower, upper = np.quantile(ratios, [0.5, 0.025, 0.975]).tolist()
    return {"log_bayes_factor": log_factor, "median_ratio": median, "lower": lower, "upper": upper}


class FlatFactors:
    """The `anywhere.Factors` of one cluster on an otherwise flat map: P is W, and b is noise.

    This is the question of the classical scans, asked of the same approximation.
    """

    odds: tuple[float, ...] = (1.0,)
    origin = None

    def __init__(self, factors: WindowFactors) -> None:
        self._factors = factors
        self._effect_variance = factors.effect_variance(0.0)

    def _terms(self, block: Block) -> Array:
        information = np.maximum(self._factors.flat_forms(block), 0)
        return (1 / np.sqrt(1 + self._effect_variance * information)).astype(np.float32)[:, None]

    def problem(self, direction: int) -> Problem:
        linear = self._factors.data.linear
        constants = np.array([self._effect_variance / 2, 0])
        return Problem(
            features=Features(np.column_stack([linear, linear]), constants),
            slots=np.arange(len(linear) + 1),
            sizes=np.ones(len(linear)),
            null=self._factors,  # Unused: replicates come from `tile`.
            index=log_bayes_factor,
            terms=self._terms,
            direction=direction,
            penalised=False,
        )

    def test_terms(self, terms: Array) -> Array:
        return terms

    def tile(self, rng: np.random.Generator | None, direction: int) -> FieldTile:
        data = self._factors.data
        if rng is None:
            linear = np.tile(data.linear, (LANES, 1))
        else:
            linear = self._factors.noise(rng, LANES)
        return FieldTile(
            residuals=linear[:, None],
            log_weights=np.zeros((LANES, 1)),
            precision_times=lambda vectors: data.times(vectors)[:, None],
            effect_variances=np.array([self._effect_variance]),
            direction=direction,
        )
