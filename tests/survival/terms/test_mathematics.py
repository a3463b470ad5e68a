"""Every kind of term, with every kind of outcome: its likelihood, its prior and its sampler."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import bayescan as bs
from bayescan._field.laplace.integration import fit_laplace
from bayescan._field.laplace.latent import Latent, Precision
from bayescan._field.laplace.linearised import Linearised
from bayescan._field.terms.designs import ByColumns, ByInterval, ByLevel, ByTime
from bayescan._field.terms.registry import FIELDS
from tests.survival.models import EVERY_TERM, OUTCOMES, fitted_with


def cells(fitted):
    """The design of every row in every interval, from the terms' own designs."""
    predictor = fitted.likelihood.predictor
    n_rows, n_intervals = len(fitted.study.cohort), len(fitted.model.timeline)
    design = np.zeros((n_rows, n_intervals, predictor.size))
    for term, entries in predictor.entries.items():
        own, part = predictor.designs[term], design[:, :, entries]
        if isinstance(own, ByLevel):
            part[np.arange(n_rows), :, own.levels] = own.multipliers[:, None]
        elif isinstance(own, ByInterval):
            part[:] = np.eye(n_intervals)
        elif isinstance(own, ByColumns):
            part[:] = own.columns[:, None]
        elif isinstance(own, ByTime):
            part[:] = np.einsum("ic,jk->ijck", own.multipliers, own.basis).reshape(part.shape)
    return design


def time_at_risk(fitted):
    cohort, timeline = fitted.study.cohort, fitted.model.timeline
    spent = np.zeros((len(cohort), len(timeline)))
    for stratum, edges in enumerate(timeline.edges):
        rows = cohort.stratum == stratum
        clipped = np.clip(edges, cohort.entry[rows, None], cohort.exit[rows, None])
        spent[np.ix_(rows, timeline.stratum == stratum)] = np.diff(clipped) / timeline.unit
    return spent


def test_the_likelihood_is_a_poisson_one_on_rows_by_intervals():
    fitted = fitted_with("changing_covariate", EVERY_TERM, strata="half")
    likelihood, design = fitted.likelihood, cells(fitted)
    cohort = fitted.study.cohort
    point = np.random.default_rng(1).normal(0, 0.1, likelihood.predictor.size)
    expected = np.exp(design @ point) * time_at_risk(fitted)
    at_events = design[cohort.event, fitted.model.timeline.exit_bin[cohort.event]].sum(axis=0)
    flat = design.reshape(-1, len(point))

    curvature = likelihood.new_curvature()
    for value, gradient in (likelihood.evaluate(point, curvature), likelihood.evaluate(point)):
        assert value == pytest.approx(at_events @ point - expected.sum())
        np.testing.assert_allclose(gradient, at_events - expected.ravel() @ flat, atol=1e-9)
    hessian = flat.T @ (flat * expected.reshape(-1, 1))
    np.testing.assert_allclose(curvature.matrix().toarray(), hessian, atol=1e-9)


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_the_derivatives_are_those_of_the_value(outcome):
    likelihood = fitted_with(outcome, EVERY_TERM).likelihood
    rng = np.random.default_rng(1)
    point = rng.normal(-0.1, 0.1, likelihood.predictor.size)
    curvature = likelihood.new_curvature()
    value, gradient = likelihood.evaluate(point, curvature)
    assert value == pytest.approx(likelihood.by_patient(point).sum())
    tolerance = 2e-3 if outcome == "recurrent_events" else 1e-6  # That of its quadrature.
    for step in 1e-5 * rng.normal(size=(4, len(point))):
        (high, up), (low, down) = (
            likelihood.evaluate(point + step),
            likelihood.evaluate(point - step),
        )
        error = tolerance * 1e-5 * np.linalg.norm(gradient)
        assert (high - low) / 2 == pytest.approx(gradient @ step, abs=error)
        bend = curvature.matrix() @ step
        np.testing.assert_allclose((down - up) / 2, bend, atol=tolerance * abs(bend).max())


@pytest.mark.parametrize("outcome", ["survival", "competing_risks"])
def test_the_table_of_sites_is_the_general_path(outcome):
    fitted = fitted_with(outcome, "of_site")
    likelihood = fitted.likelihood_with(np.array([0, 1, 5]))
    assert likelihood.kernel()[0].__name__ == "by_table"
    point = np.random.default_rng(1).normal(0, 0.2, likelihood.predictor.size)
    fast, general = likelihood.new_curvature(), likelihood.new_curvature()
    pairs = zip(likelihood.evaluate(point, fast), likelihood.poisson(point, general), strict=True)
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
    np.testing.assert_allclose(fast.matrix().toarray(), general.matrix().toarray(), atol=1e-9)


def dense_precision(terms, hyper):
    precision = Precision(terms)
    size = len(precision.constraints)
    entries = precision.values(hyper), (precision.rows, precision.columns)
    lower = scipy.sparse.coo_array(entries, (size, size)).toarray()
    free = np.eye(size)
    if precision.constraints.size:
        free = scipy.linalg.null_space(precision.constraints.T)
    return free.T @ (lower + np.tril(lower, -1).T) @ free, free


@pytest.mark.parametrize("frailty", FIELDS)
def test_each_prior_s_precision_determinant_and_axes_agree(frailty):
    """On a map of two parts and an island."""
    for term in fitted_with("survival", EVERY_TERM, frailty=frailty, strata="half").model.terms:
        prior = term.prior
        values = [0.7, 0.4][: len(prior.hyperparameters)]
        precision, free = dense_precision([term], {term: values})
        assert prior.log_determinant(values) == pytest.approx(np.linalg.slogdet(precision)[1])

        from_axes = np.zeros((prior.n_effects, prior.n_effects))
        for axes in prior.axes():
            rho = values[1] if values[1:] else axes.fixed_rho
            scaled = 0.49 / (rho * axes.spectrum + 1 - rho) ** axes.power
            variances = np.where(np.isnan(axes.variances), scaled, axes.variances)
            from_axes[axes.entries, axes.entries] = axes.basis * variances @ axes.basis.T
            np.testing.assert_allclose(axes.inverse @ axes.basis, np.eye(len(scaled)), atol=1e-9)
        covariance = (free @ np.linalg.inv(precision) @ free.T)[
            : prior.n_effects, : prior.n_effects
        ]
        np.testing.assert_allclose(from_axes, covariance, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("frailty", ["leroux", "icar"])
def test_the_scan_s_likelihood_has_all_else_integrated_out(frailty):
    fitted = fitted_with("survival", EVERY_TERM, frailty=frailty)
    fit = fit_laplace(Latent(fitted.likelihood))
    predictor, mode = fit.latent.predictor, fit.peak.mode
    information = fitted.likelihood.information(mode).matrix().toarray()
    linear = fitted.likelihood.evaluate(mode)[1] + information @ mode
    for term in (term for term in predictor.terms if hasattr(term, "occupied")):
        others = [other for other in predictor.terms if other is not term]
        hyper = {other: np.sqrt(fit.moments(other, 2)) for other in others}
        prior, free = dense_precision(others, hyper)
        own = np.arange(predictor.size)[predictor.entries[term]]
        rest = np.setdiff1d(np.arange(predictor.size), own)
        inner = free.T @ information[np.ix_(rest, rest)] @ free + prior
        cross = information[np.ix_(own, rest)] @ free
        expected = information[np.ix_(own, own)] - cross @ np.linalg.solve(inner, cross.T)

        found = Linearised.around(fit, term)
        np.testing.assert_allclose(found.information, expected, atol=1e-7)
        expected = linear[own] - cross @ np.linalg.solve(inner, free.T @ linear[rest])
        np.testing.assert_allclose(found.linear, expected, atol=1e-7)


def test_an_importance_sample_agrees_with_a_full_lattice(monkeypatch):
    from bayescan._field.laplace import integration

    likelihood = fitted_with(
        "survival", "z + (1 | hospital) + (0 + z | ward)", frailty="iid"
    ).likelihood
    full = fit_laplace(Latent(likelihood))
    monkeypatch.setattr(integration, "_MOST_ON_A_LATTICE", 2)
    sampled = fit_laplace(Latent(likelihood))
    assert len(sampled.joint.points) == 60 != len(full.joint.points)
    assert sampled.log_evidence == pytest.approx(full.log_evidence, abs=0.15)
    for term in likelihood.predictor.terms:
        np.testing.assert_allclose(sampled.moments(term), full.moments(term), rtol=0.12)


def test_priors_for_a_term_that_is_not_there_are_refused():
    with pytest.raises(bs.InputError, match=r"'clinic', which the model does not have.*'hospital'"):
        fitted_with("survival", "(1 | hospital)", priors=bs.Priors(terms={"clinic": (1, 0.1)}))
