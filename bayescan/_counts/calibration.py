"""The background of a purely spatial scan: the field that calibrates it."""

from functools import partial
from typing import Any, NamedTuple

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
