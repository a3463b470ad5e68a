"""The background of a purely spatial scan: the field that calibrates it, and the cheap check."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, choice
from bayescan._counts.field import CountField, CountModel
from bayescan._counts.model.rows import CountRows
from bayescan._engine.scanner import Scanner
from bayescan._field.algebra.structure import Structure
from bayescan._field.priors import Priors
from bayescan._field.scan.anywhere import SummingScanner, check_windows
from bayescan._field.terms.registry import FRAILTIES
from bayescan._inference.study import Context
from bayescan._inference.variation import general_variation
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.window_set import WindowSet


class FieldOptions(NamedTuple):
    neighbours: Any
    frailty: str
    priors: Priors | None


def fitted_field(
    sites: Sites, rows: CountRows, is_binomial: bool, options: FieldOptions, context: Context
) -> CountField:
    if len(context.windows.occupied) < 3:
        raise InputError("calibrate=True needs people at three or more sites.")
    check_windows(context.windows)
    frailty = choice("frailty", options.frailty, FRAILTIES)
    priors = options.priors or Priors()
    if not isinstance(priors, Priors):
        raise InputError(f"priors must be a bayescan.Priors, not {priors!r}.")
    structure = Structure.of(frailty, sites, options.neighbours, context.notes, needs_graph=True)
    return CountField.of(CountModel(sites, structure, rows, is_binomial, priors))


def field_scanner(
    field: CountField, sites: Sites, trials: Array | None, windows: WindowSet, direction: int
) -> Scanner:
    if trials is not None:
        trials = trials[windows.occupied]
    noise = partial(field.noise, trials)
    factors = field.background.factors(field.linearised, sites, field.structure, noise)
    return SummingScanner(factors, windows, direction)


def variation_between_sites(
    sites: Sites, observed: Array, expected: Array, trials: Array | None, groups: Array
) -> float:
    """A p-value for sites' differing by more than chance, once each group has its own risk.

    Dispersion is judged by Dean's score, which unlike Pearson's holds where sites expect few
    cases: the sum of (y - m)^2 - v - (y - m)(1 - 2p), over the root of 2 sum(v^2), for counts y
    with means m, variances v and binomial risks p.
    """
    has_people = expected > 0
    observed = observed[has_people]
    expected = expected[has_people]
    groups = groups[has_people]
    group_ratios = np.bincount(groups, observed) / np.maximum(np.bincount(groups, expected), 1e-300)
    means = expected * group_ratios[groups]
    risks = np.zeros(len(means)) if trials is None else means / trials[has_people]
    variances = np.maximum(means * (1 - risks), 1e-12)
    residuals = observed - means
    excess = residuals**2 - variances - residuals * (1 - 2 * risks)
    return general_variation(
        sites._cartesian[has_people],
        (residuals / np.sqrt(variances))[:, None],
        excess.sum() / np.sqrt(2 * variances @ variances),
    )
