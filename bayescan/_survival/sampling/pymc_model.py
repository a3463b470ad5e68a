"""A model's list of terms, written in PyMC.

Each term writes its own prior. Here their designs add up to the log hazard of patient i in interval
j, and the survival times are observed:

    log hazard = log_baseline[j] + frailty[site of i] + coefficient · (x_i − mean x) + further terms
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

from bayescan import distributions
from bayescan._common.arrays import Array
from bayescan._field.terms.basic import ClusterEffect
from bayescan._field.terms.designs import ByColumns, ByInterval, ByLevel, ByTime
from bayescan._field.terms.normal import Toolkit
from bayescan._field.terms.term import Term
from bayescan._survival.hazards.expected import distinct_rows
from bayescan._survival.hazards.likelihood import Hazards
from bayescan._survival.model.labels import observations_of
from bayescan._survival.outcomes.registry import why_not_generative


class _Scaled(Transform):
    """The sampler moves a centred normal variable divided by a `factor`, or else by its own sd."""

    name = "scaled"
    ndim_supp = 0

    def __init__(self, factor: Any = None) -> None:
        self._factor = factor

    def _scale(self, inputs: tuple[Any, ...]) -> Any:
        return inputs[-1] if self._factor is None else pt.as_tensor(self._factor, dtype="float64")

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value / self._scale(inputs)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value * self._scale(inputs)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value) + pt.log(self._scale(inputs))


def build_model(likelihood: Any, *, is_centred: bool = False) -> Any:
    """The `pm.Model` of a `Hazards`."""
    predictor = likelihood.predictor
    terms = [term for term in predictor.terms if term.prior.size]
    toolkit = Toolkit(distributions, _Scaled, is_centred)
    coords = dict(term.dimension for term in terms if term.dimension)
    with pm.Model(coords=coords) as model:
        cluster = next((term for term in terms if isinstance(term, ClusterEffect)), None)
        for term in terms:
            is_scanned = cluster is not None and term is cluster.scanned
            term.in_pymc(background_name(term) if is_scanned else term.variable, toolkit)
        if cluster is not None:
            terms.remove(cluster)
            background = model[background_name(cluster.scanned)]
            total = background + model[cluster.variable] * cluster.inside
            pm.Deterministic(cluster.scanned.variable, total, dims="site")

        added, extra_hazard = likelihood.added_in_pymc(toolkit)
        by_row, baseline, curves = _parts_of_log_hazard(likelihood, terms, model)
        if why_not_generative(likelihood.model.cohort):
            _add_potential(likelihood, by_row + added, baseline, curves, extra_hazard)
        else:
            _add_observed(likelihood, by_row + added, baseline, curves, extra_hazard)
    return model


def background_name(term: Term) -> str:
    """Under H1, that of the scanned term's effects without the cluster's."""
    return f"{term.variable}_background"


def _parts_of_log_hazard(
    likelihood: Hazards, terms: list[Term], model: Any
) -> tuple[Any, Any, list[Any]]:
    """By row; the baseline; and the curves in time that `time_multipliers` multiply."""
    predictor = likelihood.predictor
    by_row = pt.as_tensor(predictor.offset)
    baseline = None
    curves = []
    for term in terms:
        design = predictor.designs[term]
        effects = term.effects_in(model.named_vars)
        if isinstance(design, ByLevel):
            by_row += effects[design.levels] * design.multipliers
        elif isinstance(design, ByColumns):
            by_row += pt.dot(design.columns, effects)
        elif isinstance(design, ByInterval):
            baseline = effects
        elif isinstance(design, ByTime):
            width = design.basis.shape[1]
            firsts = range(0, term.prior.size, width)
            curves += [pt.dot(design.basis, effects[first : first + width]) for first in firsts]
    return by_row, baseline, curves


def _log_rates(baseline: Any, curves: list[Any], multipliers: Array) -> Any:
    """For each row of `multipliers`, the log hazard by interval, in the engine's unit of time."""
    log_rates = pt.broadcast_to(baseline, (len(multipliers), baseline.shape[0]))
    for curve, column in zip(curves, multipliers.T, strict=True):
        log_rates += column[:, None] * curve
    return log_rates


def _add_observed(
    likelihood: Hazards, by_row: Any, baseline: Any, curves: list[Any], extra_hazard: Any
) -> None:
    """The distribution has one set of cuts, so it gets those of all strata together."""
    cohort = likelihood.model.cohort
    timeline = likelihood.model.timeline
    multipliers = likelihood.predictor.time_multipliers
    edges = np.unique(np.concatenate(timeline.edges))
    firsts, kind = distinct_rows(np.column_stack([cohort.stratum, multipliers]))
    bins = [
        timeline.locate(edges[1:], np.full(len(edges) - 1, s))[0] for s in cohort.stratum[firsts]
    ]
    log_rates = _log_rates(baseline, curves, multipliers[firsts])
    log_hazard = log_rates[np.arange(len(firsts))[:, None], np.array(bins)] - np.log(timeline.unit)

    order, labels = observations_of(cohort)
    pm.modelcontext(None).add_coord(labels.name, labels.to_numpy())
    distributions.PiecewiseExponential(
        "survival",
        edges,
        log_hazard,
        by_row[order],
        event=cohort.event[order],
        entry=cohort.entry[order],
        stratum=kind[order],
        extra_hazard=extra_hazard if np.isscalar(extra_hazard) else extra_hazard[order],
        observed=cohort.exit[order],
        dims=labels.name,
    )


def _add_potential(
    likelihood: Hazards, by_row: Any, baseline: Any, curves: list[Any], extra_hazard: Any
) -> None:
    """The weighted likelihood of `Hazards`, which is no law of the survival times."""
    expected = likelihood.expected
    episodes = expected.episodes
    events = likelihood.events
    log_rates = _log_rates(baseline, curves, expected.profiles[:, 1:])
    rates = pt.exp(log_rates)
    whole = rates * expected.widths
    before = pt.cumsum(whole, axis=1) - whole

    def integral(bins: Array, into: Array) -> Any:
        return before[expected.track, bins] + rates[expected.track, bins] * into

    spans = episodes.spans
    integrals = integral(spans.exit_bin, spans.exit_into)
    integrals -= integral(spans.entry_bin, spans.entry_into)
    expected_events = episodes.weight * pt.exp(by_row[episodes.row]) * integrals

    event_track = expected.track[np.searchsorted(episodes.row, events.rows)]
    log_hazards = by_row[events.rows] + log_rates[event_track, events.bins]
    if not np.isscalar(extra_hazard):
        known = extra_hazard[events.rows] * likelihood.model.timeline.unit
        log_hazards = pt.log(pt.exp(log_hazards) + known)
    pm.Potential("weighted_likelihood", pt.dot(events.weights, log_hazards) - expected_events.sum())
