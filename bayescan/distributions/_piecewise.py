"""Survival times whose hazard is constant within intervals, as a PyMC distribution."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import Interval, _default_transform
from pymc.pytensorf import constant_fold, normalize_rng_param
from pytensor.graph import Variable
from pytensor.tensor.random.utils import normalize_size_param

from bayescan._common.errors import InputError
from bayescan.distributions._variables import as_floats, require, standard_draws

# In place of an event indicator: a time is an event if it comes before `censor_at`.
_UNSTATED = -1.0


class _Hazard(NamedTuple):
    """h(t) = exp(log_hazard[stratum, interval of t] + eta) + extra.

    `starts` is (n_intervals,) and `log_hazard` is (n_strata, n_intervals). The rest are by patient.
    Tables are read at flat positions, so that the cost does not grow with patients × intervals.
    """

    starts: Any
    log_hazard: Any
    stratum: Any
    eta: Any
    extra: Any
    entry: Any
    censor_at: Any
    event: Any

    @property
    def _at_starts(self) -> Any:
        """The cumulative baseline hazard at the start of each interval."""
        whole = pt.exp(self.log_hazard[:, :-1]) * (self.starts[1:] - self.starts[:-1])
        zeros = pt.zeros((self.log_hazard.shape[0], 1))
        return pt.concatenate([zeros, pt.cumsum(whole, axis=1)], axis=1)

    def _read(self, table: Any, interval: Any) -> Any:
        return table.ravel()[self.stratum * self.starts.shape[0] + interval]

    def _interval(self, time: Any) -> Any:
        """A time that equals a cut is in the interval that ends there."""
        found = pt.searchsorted(self.starts, time.ravel(), side="left").reshape(time.shape)
        return pt.maximum(pt.specify_shape(found, time.type.shape) - 1, 0)

    def _baseline_integral(self, time: Any) -> Any:
        interval = self._interval(time)
        rate = self._read(pt.exp(self.log_hazard), interval)
        return self._read(self._at_starts, interval) + rate * (time - self.starts[interval])

    def log_rate(self, time: Any) -> Any:
        own = self._read(self.log_hazard, self._interval(time)) + self.eta
        if _is_zero(self.extra):
            return own
        return pt.log(pt.exp(own) + self.extra)

    def log_survival(self, time: Any) -> Any:
        """Minus the integral of h from entry to `time`."""
        baseline = self._baseline_integral(time)
        if not _is_zero(self.entry):
            baseline -= self._baseline_integral(self.entry)
        return -pt.exp(self.eta) * baseline - self.extra * (time - self.entry)

    def time_at(self, exposure: Any) -> Any:
        """When the integral of h without `extra`, from entry, reaches `exposure`."""
        target = self._baseline_integral(self.entry) + exposure * pt.exp(-self.eta)
        interval = pt.sum(self._at_starts[self.stratum] <= target[..., None], axis=-1) - 1
        remainder = target - self._read(self._at_starts, interval)
        return self.starts[interval] + remainder / self._read(pt.exp(self.log_hazard), interval)


def _is_zero(values: Any) -> bool:
    return isinstance(values, pt.TensorConstant) and not np.any(values.data)


class PiecewiseExponentialRV(SymbolicRandomVariable):
    name = "PiecewiseExponential"
    extended_signature = "[rng],[size],(k),(s,k),(),(),(),(),(),()->[rng],()"
    _print_name = ("PiecewiseExponential", "\\operatorname{PiecewiseExponential}")

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> Any:
        rng = normalize_rng_param(rng)
        size = normalize_size_param(size)
        hazard = _Hazard(*(parameter.type() for parameter in parameters))
        shape = pt.broadcast_shape(*hazard[2:]) if rv_size_is_none(size) else tuple(size)
        inner_rng = rng.type()
        next_rng, exposures = standard_draws(pm.Exponential, (2, *shape), inner_rng)
        from_extra = hazard.entry + exposures[1] / pt.maximum(hazard.extra, 1e-300)
        first = pt.minimum(hazard.time_at(exposures[0]), from_extra)
        draws = pt.minimum(first, hazard.censor_at)
        op = cls(inputs=[inner_rng, size, *hazard], outputs=[next_rng, draws])
        return op(rng, size, *parameters)


class PiecewiseExponential(pm.distributions.Continuous):
    """Survival times with a hazard that is constant within intervals of follow-up.

    A patient's hazard at time t is h(t) = exp(log_hazard[interval of t] + eta) + extra_hazard.
    With H(t) its integral from `entry` to t, an event has the log density log h(t) - H(t), and a
    censored time has -H(t).

    Give the times as `observed`, and `event` to say which are censored. Predictive draws are then
    the times at which the events would happen if nobody were censored, so compare them with the
    data's Kaplan-Meier curve. If the end of each patient's follow-up is known, give `censor_at`,
    and the draws are censored as the data are.

    Parameters
    ----------
    name : str
    cuts : array
        The increasing times at which the hazard changes, one fewer than the intervals. Or, if they
        start with 0, all the edges, one more than the intervals. A time that equals a cut is in
        the interval that ends there. The last interval's hazard goes on for ever.
    log_hazard : tensor
        Of shape (n_intervals,), (n_patients, n_intervals), or with `stratum`
        (n_strata, n_intervals).
    eta : tensor
        Each patient's linear predictor, a log hazard ratio.
    event : array, optional
        1 where the observed time is an event, and 0 where it is censored. By default a time is an
        event if it comes before `censor_at`.
    entry : array
        When each patient came under observation. Times are conditional on survival until then.
    censor_at : array, optional
        When each patient's follow-up would have ended without an event.
    stratum : array of int, optional
        Each patient's row of `log_hazard`.
    extra_hazard : array
        A known hazard that is added, such as the population's in a model of excess mortality.
        Give its value at the observed time, which is all that the posterior depends on. Draws hold
        it constant; with 0 they are net survival times.
    **kwargs
        As for any PyMC distribution, such as `observed` and `dims`.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     log_hazard = pm.Normal("log_hazard", -1, 1, shape=3)
    ...     time = bs.distributions.PiecewiseExponential(
    ...         "time", [1, 2], log_hazard, event=[1, 0, 1], observed=[0.4, 2.5, 1.7]
    ...     )
    """

    rv_type = PiecewiseExponentialRV
    rv_op = PiecewiseExponentialRV.rv_op

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Any:
        if observed is not None:
            require("An observed time", observed, lambda x: (x >= 0) & np.isfinite(x), "0 or more")
            entry = kwargs.get("entry", 0.0)
            if not isinstance(entry, Variable):
                entry = np.asarray(entry, dtype=float)
                require("An observed time", observed, lambda x: ~(x < entry), "at or after entry")
        return super().__new__(cls, name, *args, observed=observed, **kwargs)

    @classmethod
    def dist(
        cls,
        cuts: Any,
        log_hazard: Any,
        eta: Any = 0.0,
        *,
        event: Any = None,
        entry: Any = 0.0,
        censor_at: Any = np.inf,
        stratum: Any = None,
        extra_hazard: Any = 0.0,
        **kwargs: Any,
    ) -> Any:
        for name, values in {"entry": entry, "extra_hazard": extra_hazard}.items():
            require(name, values, lambda x: (x >= 0) & np.isfinite(x), "0 or more")
        require("censor_at", censor_at, lambda x: x >= 0, "0 or more")
        if event is None:
            event = _UNSTATED
        else:
            require("event", event, lambda x: (x == 0) | (x == 1), "0 (censored) or 1")
        starts = _starts(cuts)
        table, stratum = _by_stratum(as_floats(log_hazard), stratum, len(starts))
        by_patient = map(as_floats, (eta, extra_hazard, entry, censor_at, event))
        return super().dist([as_floats(starts), table, stratum, *by_patient], **kwargs)

    def logp(value: Any, *parameters: Any) -> Any:
        hazard = _Hazard(*parameters)
        is_event = pt.switch(pt.eq(hazard.event, _UNSTATED), value < hazard.censor_at, hazard.event)
        density = is_event * hazard.log_rate(value) + hazard.log_survival(value)
        return pt.switch((value < hazard.entry) | (value > hazard.censor_at), -np.inf, density)

    def logcdf(value: Any, *parameters: Any) -> Any:
        hazard = _Hazard(*parameters)
        uncensored = pt.log1mexp(hazard.log_survival(pt.maximum(value, hazard.entry)))
        return pt.switch(value >= hazard.censor_at, 0.0, uncensored)

    def support_point(rv: Any, size: Any, *parameters: Any) -> Any:
        hazard = _Hazard(*parameters)
        median = pt.minimum(hazard.time_at(pt.log(2.0)), hazard.censor_at)
        return pt.zeros_like(rv) + median


@_default_transform.register(PiecewiseExponentialRV)
def _after_entry(op: PiecewiseExponentialRV, rv: Any) -> Any:
    return Interval(bounds_fn=lambda rng, size, *parameters: (_Hazard(*parameters).entry, None))


def _starts(cuts: Any) -> Any:
    if isinstance(cuts, Variable):
        raise InputError("cuts must be plain numbers, not a PyMC variable.")
    require("cuts", cuts, lambda x: x >= 0, "0 or more")
    cuts = np.atleast_1d(np.asarray(cuts, dtype=float))
    are_edges = len(cuts) > 1 and cuts[0] == 0
    edges = cuts if are_edges else np.concatenate([[0.0], cuts.ravel(), [np.inf]])
    if cuts.ndim > 1 or not (edges[1:] > edges[:-1]).all():
        raise InputError("cuts must be one increasing list of times, with no time twice.")
    return edges[:-1]


def _by_stratum(log_hazard: Any, stratum: Any, n_intervals: int) -> tuple[Any, Any]:
    """The log hazard as a table of strata by intervals, and each patient's row in it."""
    if log_hazard.ndim > 2:
        raise InputError("log_hazard must be by interval, or by patient or stratum and interval.")
    table = pt.atleast_2d(log_hazard)
    n_rows, n_columns = map(_current, constant_fold(tuple(table.shape), raise_not_constant=False))
    if n_columns != n_intervals:
        raise InputError(
            f"log_hazard has {n_columns} values along its last axis, and cuts make {n_intervals} "
            "intervals. Give the times between the intervals, or all their edges from 0."
        )
    if stratum is None:
        return table, pt.arange(table.shape[0]) if n_rows > 1 else pt.constant(0, dtype="int64")
    rule = f"a row of log_hazard, from 0 to {n_rows - 1}"
    require("stratum", stratum, lambda x: np.isin(x, np.arange(n_rows)), rule)
    return table, as_floats(stratum).astype("int64")


def _current(length: Any) -> int:
    """A length that may depend on the model's coordinates, as it is now."""
    return int(length.eval(mode="FAST_COMPILE") if isinstance(length, Variable) else length)
