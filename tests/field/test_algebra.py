"""The sparse algebra against dense NumPy, and the large maps' approximations against the exact."""

import numpy as np
import pytest
import scipy.linalg

import bayescan as bs
from bayescan._common import limits
from bayescan._common.errors import Notes
from bayescan._field.algebra.hessian import Hessian, Hyper, LevelsFirst
from bayescan._field.algebra.structure import Structure
from tests.helpers import LAPLACE, points


@pytest.mark.parametrize("kind", [Hessian, LevelsFirst])
@pytest.mark.parametrize(("frailty", "rho"), [("leroux", 0.6), ("icar", 1.0), ("iid", 0.0)])
def test_the_hessian_is_the_dense_matrix(kind, frailty, rho):
    rng, steps, n = np.random.default_rng(1), np.array([1.0, 1, 0, 1]), 40
    pairs = Structure.of("leroux", points(n), None, Notes()).pairs
    structure = Structure(
        frailty, pairs[((pairs < 25).sum(axis=1) != 1) & (pairs != 3).all(axis=1)], n
    )
    design = np.hstack(
        [
            np.eye(n)[rng.integers(n, size=400)],
            np.eye(5)[rng.integers(5, size=400)],
            rng.normal(size=(400, 2)),
        ]
    )
    matrix, hessian = design.T @ design, kind(structure, steps, np.array([0.1, 0.2]))
    for room, part in zip(
        hessian.curvature,
        (matrix.diagonal()[:n], matrix[:n, n:], np.tril(matrix[n:, n:])),
        strict=True,
    ):
        room[:] = part
    rises = np.diff(np.eye(5), axis=0)[steps > 0]
    spatial = (rho * structure.ordered.toarray() + (1 - rho) * np.eye(n)) / 0.3
    matrix += scipy.linalg.block_diag(spatial, 2 * rises.T @ rises, 0.1, 0.2)
    groups = np.append(structure.constraint[structure.order], [-1] * 7)
    free = scipy.linalg.null_space(1.0 * (groups == np.arange(groups.max() + 2)[:, None]))
    covariance = free @ np.linalg.inv(free.T @ matrix @ free) @ free.T
    assert hessian.factorise(Hyper(0.3, rho, 2.0)) == pytest.approx(
        np.linalg.slogdet(free.T @ matrix @ free)[1]
    )
    root, (variances, cross) = hessian.correlate(np.eye(n + 7)), hessian.covariances()
    for ours, theirs in (
        (hessian.solve(np.eye(n + 7)), covariance), (root @ root.T, covariance),
        (variances, covariance.diagonal()), (cross, covariance[:n, n : n + 5]),
    ):  # fmt: skip
        np.testing.assert_allclose(ours, theirs, atol=1e-6)
    assert structure.log_determinant(rho, 0.3) == pytest.approx(
        np.log(structure.spectrum(rho) / 0.3).sum(), abs=1e-4
    )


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
