"""BYM2's scaling and prior, against dense algebra and R."""

import json

import libpysal
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy import integrate, stats

from bayescan._common import limits
from bayescan._field.algebra.scaling import (
    Laplacian,
    MixingPrior,
    scaled_laplacian,
    scaling_factors,
)
from bayescan._space.neighbours.adjacency import adjacency_matrix
from tests import shared


def patchwork():
    """A grid, an island, a path and a ring of ten."""
    grid = libpysal.weights.lat2W(12, 9).sparse
    path = libpysal.weights.lat2W(30, 1).sparse
    ring = np.roll(np.eye(10), 1, axis=0) + np.roll(np.eye(10), -1, axis=0)
    blocks = [scipy.sparse.coo_array(block) for block in (grid, np.zeros((1, 1)), path, ring)]
    return scipy.sparse.block_diag(blocks, "csr")


def test_each_component_is_scaled_to_a_typical_variance_of_one():
    laplacian = scaled_laplacian(patchwork())
    variances = np.linalg.pinv(laplacian.matrix.toarray(), hermitian=True, rtol=1e-10).diagonal()
    assert laplacian.variances == pytest.approx(variances, abs=1e-9)
    assert stats.gmean(variances[:108]) == pytest.approx(1)
    assert stats.gmean(variances[109:139]) == pytest.approx(1)
    assert laplacian.scale[[108, -1]] == pytest.approx([1, (10**2 - 1) / 120])


def test_sao_paulo_has_the_factor_that_r_finds():
    expected = json.loads(shared.path("reference/terms/bym2.json").read_text())["sao_paulo"]
    ends = pd.read_csv(shared.path("data/sao_paulo/adjacency.csv")).iloc[:, :2].to_numpy()
    pairs = np.unique(np.sort(np.unique(ends, return_inverse=True)[1].reshape(-1, 2)), axis=0)
    adjacency = adjacency_matrix(pairs, 644)
    (component,) = expected["components"]
    assert scaling_factors(adjacency) == pytest.approx(component["scaling_factor"])
    found = Laplacian(adjacency).log_pseudo_determinant
    assert found == pytest.approx(component["log_pseudo_determinant"])


def test_a_large_maps_spectrum_stands_for_the_exact_one(monkeypatch):
    exact = scaled_laplacian(patchwork()).spectrum
    monkeypatch.setattr(limits, "MAX_DENSE_SITES", 10)
    fitted = scaled_laplacian(patchwork()).spectrum
    assert len(fitted.values) < 50
    for rho in (1e-6, 0.1, 0.5, 0.99, 1 - 1e-9):
        sums = [counts @ np.log(rho * values + 1 - rho) for values, counts in (exact, fitted)]
        assert sums[1] == pytest.approx(sums[0], abs=1e-5)
        densities = [MixingPrior.of(spectrum).log_density(rho) for spectrum in (exact, fitted)]
        assert densities[1] == pytest.approx(densities[0], abs=2e-3)


@pytest.mark.parametrize(("bound", "probability"), [(0.5, 2 / 3), (0.2, 0.9), (0.5, 0.3)])
def test_the_mixing_prior_is_proper_and_keeps_its_word(bound, probability):
    laplacian = scaled_laplacian(patchwork())
    prior = MixingPrior.of(laplacian.spectrum, bound, probability)
    for end, mass in ((bound, probability), (1, 1), (0.07, prior.cdf(0.07))):
        found = integrate.quad(lambda weight: np.exp(prior.log_density(weight)), 0, end)[0]
        assert found == pytest.approx(mass)
    covariance = np.diag(0.3 / laplacian.eigenbasis[0] + 0.7)
    twice_divergence = np.trace(covariance) - len(covariance) - np.linalg.slogdet(covariance)[1]
    assert prior.distance(0.3) ** 2 == pytest.approx(twice_divergence)
