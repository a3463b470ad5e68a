"""The sparse algebra against dense NumPy, and the large maps' approximations against the exact."""

import numpy as np
import pytest
import scipy.linalg

import bayescan as bs
from bayescan._common import limits
from bayescan._common.errors import Notes
from bayescan._field.algebra import elimination
from bayescan._field.algebra.curvature import Curvature, Links
from bayescan._field.algebra.hessian import Hessian
from bayescan._field.algebra.structure import Structure
from tests.helpers import LAPLACE, points


@pytest.mark.parametrize("first", ["indexed", "some indexed", "unlinked"])
@pytest.mark.parametrize("n_constraints", [0, 2])
def test_the_hessian_is_the_dense_matrix(first, n_constraints, monkeypatch):
    """Rows have a site, a hospital with a slope, an interval and two covariates."""
    rng = np.random.default_rng(1)
    n_intervals = 120 if first == "unlinked" else 5
    if first == "some indexed":
        monkeypatch.setattr(elimination, "_cheapest_split", lambda lengths, size: 25)
    size = 40 + n_intervals + 2
    entries = rng.integers([0, 30, 40], [30, 40, 40 + n_intervals], (400, 3))
    values = np.column_stack([np.ones(400), rng.normal(size=400), np.ones(400)])
    columns = rng.normal(size=(400, 2))
    weights = rng.random(400)
    curvature = Curvature(Links.among(entries[:, :2], 40), n_intervals + 2, n_intervals)
    curvature.add_outer_products(weights, entries, values, columns, size - 2)

    design = np.zeros((400, size))
    np.put_along_axis(design, entries, values, axis=1)
    design[:, -2:] = columns
    data = design.T @ (design * weights[:, None])
    np.testing.assert_allclose(curvature.matrix().toarray(), data, atol=1e-12)

    prior = np.eye(size)
    for start, stop in ((0, 30), (40, 40 + n_intervals)):
        steps = np.diff(np.eye(stop - start), axis=0)
        prior[start:stop, start:stop] += steps.T @ steps
    rows, cols = np.nonzero(np.tril(prior))
    constraints = (np.arange(size)[:, None] // 9 == np.arange(n_constraints)) / 3
    hessian = Hessian(curvature, rows, cols, constraints)
    assert len(hessian.elimination.first) == {"indexed": 40, "some indexed": 25}.get(first, 120)

    free = scipy.linalg.null_space(constraints.T) if n_constraints else np.eye(size)
    precision = free.T @ (data + prior) @ free
    covariance = free @ np.linalg.inv(precision) @ free.T
    assert hessian.factorise(prior[rows, cols]) == pytest.approx(np.linalg.slogdet(precision)[1])
    root = hessian.correlate(np.eye(size))
    whitened = hessian.whiten(np.eye(size))
    for found in (hessian.solve(np.eye(size)), root @ root.T, whitened.T @ whitened):
        np.testing.assert_allclose(found, covariance, atol=1e-9)
    np.testing.assert_allclose(hessian.variances(), covariance.diagonal(), atol=1e-9)


@pytest.mark.parametrize(("frailty", "rho"), [("leroux", 0.6), ("icar", 1.0), ("iid", 0.0)])
def test_the_log_determinant_is_that_of_the_spectrum(frailty, rho):
    pairs = Structure.of("leroux", points(40), None, Notes()).pairs
    is_kept = ((pairs < 25).sum(axis=1) != 1) & (pairs != 3).all(axis=1)
    structure = Structure(frailty, pairs[is_kept], 40)
    expected = np.log(structure.spectrum(rho) / 0.3).sum()
    assert structure.log_determinant(rho, 0.3) == pytest.approx(expected, abs=1e-4)


def test_empty_sites_are_marginalised_out():
    structure, occupied = Structure.of("leroux", points(40), None, Notes()), np.arange(0, 40, 2)
    covariance = structure.covariance(0.7, occupied)
    np.testing.assert_allclose(
        structure.scan_precision(0.7, occupied) @ covariance, np.eye(20), atol=1e-9
    )


@pytest.mark.parametrize("frailty", ["leroux", "icar"])
@pytest.mark.parametrize("effect", [0, 1])
def test_the_way_of_large_maps_agrees_with_the_exact_one(effect, frailty, monkeypatch):
    sites = bs.simulate.grid(15, 15)
    block = [15 * row + column for row in (3, 4, 5) for column in (3, 4, 5)]
    patients = bs.simulate.survival(
        sites, 4500, cluster=block, effect=effect, sigma2=0.1, rho=0.6, rng=2
    ).query("site % 50 != 7")
    options = {
        "windows": bs.Circular(max_sites=30),
        "n_replicates": 199,
        "rng": 1,
        "frailty": frailty,
    } | LAPLACE
    exact = bs.scan_survival(patients, sites, **options)
    monkeypatch.setattr(limits, "MAX_DENSE_SITES", 10)
    large = bs.scan_survival(patients, sites, **options)
    ours, theirs = large.clusters.iloc[0], exact.clusters.iloc[0]
    assert (ours["sites"], ours["significant"]) == (theirs["sites"], bool(effect))
    assert ours["shrunk_ratio"] == pytest.approx(theirs["shrunk_ratio"], rel=0.05)
    assert large.selection.log_bayes_factor == pytest.approx(
        exact.selection.log_bayes_factor, abs=0.3
    )
    np.testing.assert_allclose(large.fit.frailties["mean"], exact.fit.frailties["mean"], atol=0.02)
    np.testing.assert_allclose(large.membership, exact.membership, atol=0.15)
    assert np.median(large.null_distribution) == pytest.approx(
        np.median(exact.null_distribution), rel=0.1
    )
