"""The distributions against SciPy on dense matrices, and inside PyMC's workflow."""

import libpysal
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import scipy.sparse
from scipy import integrate, stats

import bayescan as bs
from bayescan._common import limits
from bayescan.distributions import BYM2, ICAR, Leroux, PiecewiseExponential

# A ring of five with a chord, an island, and a path of three, with their sites mixed.
PAIRS = [(0, 2), (2, 4), (4, 6), (6, 8), (8, 0), (0, 4), (1, 5), (5, 7)]
GROUPS = [[0, 2, 4, 6, 8], [1, 5, 7]]
ISLAND = 3
DENSE = np.zeros((9, 9))
DENSE[tuple(np.transpose(PAIRS))] = 1
DENSE += DENSE.T
ADJACENCY = scipy.sparse.csr_array(DENSE)
LAPLACIAN = np.diag(DENSE.sum(axis=1)) - DENSE
SIGMA = 0.7
RHO = 0.6


@pytest.fixture(autouse=True)
def _without_compiling():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(limits, "MAX_DENSE_SITES", 4)
    return request.param


def covariance(kind):
    if kind is Leroux:
        return SIGMA**2 * np.linalg.inv(RHO * LAPLACIAN + (1 - RHO) * np.eye(9))
    intrinsic = np.linalg.pinv(LAPLACIAN, hermitian=True, rtol=1e-9)
    intrinsic[ISLAND, ISLAND] = 1
    if kind is ICAR:
        return SIGMA**2 * intrinsic
    for group in GROUPS:
        intrinsic[np.ix_(group, group)] /= stats.gmean(intrinsic.diagonal()[group])
    return SIGMA**2 * (RHO * intrinsic + (1 - RHO) * np.eye(9))


def parameters(kind, sigma=SIGMA, rho=RHO):
    return {"sigma": sigma} if kind is ICAR else {"sigma": sigma, "rho": rho}


def normal(kind):
    return stats.multivariate_normal(cov=covariance(kind), allow_singular=True, seed=1)


def some_fields(kind):
    values = normal(Leroux).rvs(3)
    if kind is ICAR:
        for group in GROUPS:
            values[:, group] -= values[:, group].mean(axis=1, keepdims=True)
    return values


@pytest.mark.parametrize("kind", [Leroux, ICAR, BYM2])
def test_densities_and_draws_are_those_of_the_dense_normal(kind, size):
    values = some_fields(kind)
    field = kind.dist(ADJACENCY, **parameters(kind))
    assert pm.logp(field, values).eval() == pytest.approx(normal(kind).logpdf(values), abs=1e-6)
    draws = pm.draw(kind.dist(ADJACENCY, **parameters(kind), size=6000), random_seed=1)
    assert np.cov(draws.T) == pytest.approx(covariance(kind), abs=0.06)


def test_an_intrinsic_field_that_does_not_sum_to_zero_has_no_density():
    assert pm.logp(ICAR.dist(ADJACENCY), np.ones(9)).eval() == -np.inf


@pytest.mark.parametrize("centred", [True, False])
@pytest.mark.parametrize("kind", [Leroux, ICAR, BYM2])
def test_the_samplers_coordinates_give_the_same_distribution(kind, centred, size):
    with pm.Model() as model:
        phi = kind("phi", ADJACENCY, **parameters(kind), centred=centred, dims="site")
    field = model.replace_rvs_by_values([phi])[0]
    both = model.compile_fn([model.logp(), field], inputs=model.value_vars)
    shapes = {name: len(value) for name, value in model.initial_point().items()}

    def at(point):
        parts = np.split(point, np.cumsum(list(shapes.values()))[:-1])
        return both(dict(zip(shapes, parts, strict=True)))

    # The log density is quadratic and the field linear, so differences give both exactly.
    axes = np.eye(sum(shapes.values()))
    peak = at(0 * axes[0])[0]
    falls = np.array([peak - at(axis)[0] for axis in axes])
    precision = np.array([[peak - at(a + b)[0] for a in axes] for b in axes])
    precision -= falls + falls[:, None]
    to_field = np.array([at(axis)[1] for axis in axes])
    implied = to_field.T @ np.linalg.solve(precision, to_field)
    assert implied == pytest.approx(covariance(kind), abs=1e-8)
    assert peak == pytest.approx(np.linalg.slogdet(precision / (2 * np.pi))[1] / 2, abs=1e-6)


def test_the_coordinate_is_joined_to_the_sites_by_id():
    sites = bs.simulate.grid(3, 3)
    graph = libpysal.weights.lat2W(3, 3, rook=False)
    values = np.random.default_rng(1).normal(size=9)
    order = np.random.default_rng(2).permutation(9)
    expected = pm.logp(Leroux.dist(graph.sparse), values).eval()
    for given in (sites, graph, libpysal.graph.Graph.from_W(graph)):
        with pm.Model(coords={"site": [str(site) for site in order]}):
            weights = graph if given is sites else None
            phi = Leroux("phi", given, weights=weights, dims="site")
        assert pm.logp(phi, values[order]).eval() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        (range(8), {}, "has 8 values, and the map 9"),
        (range(1, 10), {}, "not on the map"),
        (range(9), {"rho": 1}, "use ICAR"),
        (range(9), {"sigma": -1}, "sigma must be above 0"),
    ],
)
def test_a_field_refuses_what_it_cannot_use(labels, options, message):
    with pm.Model(coords={"site": labels}), pytest.raises(bs.InputError, match=message):
        Leroux("phi", bs.simulate.grid(3, 3), dims="site", **options)


CUTS = [1.0, 2.5]
LOG_HAZARD = np.log([[0.3, 0.8, 0.2], [0.5, 0.1, 0.9]])
PATIENTS = pd.DataFrame(
    {
        "time": [0.4, 1.0, 2.0, 6.0],
        "event": [1, 1, 0, 1],
        "entry": [0.0, 0.2, 1.5, 0.5],
        "eta": [0.0, 0.5, -0.4, 0.2],
        "stratum": [0, 1, 1, 0],
        "extra_hazard": [0.0, 0.1, 0.2, 0.05],
    }
)


def hazard(time, row):
    interval = sum(time > cut for cut in CUTS)
    return np.exp(LOG_HAZARD[row.stratum, interval] + row.eta) + row.extra_hazard


def survival(time, row):
    return np.exp(-integrate.quad(hazard, row.entry, time, (row,), points=CUTS)[0])


def test_survival_times_have_the_density_of_their_hazard():
    rows = list(PATIENTS.itertuples())
    expected = [np.log(hazard(r.time, r) ** r.event * survival(r.time, r)) for r in rows]
    columns = dict(PATIENTS.drop(columns="time"))
    by_stratum = PiecewiseExponential.dist(CUTS, LOG_HAZARD, **columns)
    table = LOG_HAZARD[columns.pop("stratum")]
    columns["censor_at"] = np.where(columns.pop("event"), 9, PATIENTS["time"])
    by_patient = PiecewiseExponential.dist([0, *CUTS, 4], table, **columns)
    for times in (by_stratum, by_patient):
        assert pm.logp(times, PATIENTS["time"]).eval() == pytest.approx(expected)
    failed = np.exp(pm.logcdf(by_stratum, PATIENTS["time"]).eval())
    assert failed == pytest.approx([1 - survival(r.time, r) for r in rows])
    plain = PiecewiseExponential.dist([], np.log(2))
    assert pm.logp(plain, 0.3).eval() == pytest.approx(stats.expon(scale=0.5).logpdf(0.3))


def test_drawn_times_follow_the_survival_curve_until_they_are_censored():
    columns = dict(PATIENTS.drop(columns="time"))
    times = PiecewiseExponential.dist(CUTS, LOG_HAZARD, **columns, censor_at=4, size=(8000, 4))
    draws = pm.draw(times, random_seed=1)
    assert draws.max() == 4
    assert (draws > PATIENTS["entry"].to_numpy()).all()
    for time in (1.6, 2.4, 3.9):
        expected = [survival(time, row) for row in PATIENTS.itertuples()]
        assert (draws > time).mean(axis=0) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cuts": [2, 1]}, "increasing"),
        ({"cuts": [1]}, "3 values along its last axis, and cuts make 2"),
        ({"event": [1, 2]}, "event must be 0"),
        ({"entry": [0, 3]}, "at or after entry"),
        ({"observed": [1, np.nan]}, "0 or more, not nan"),
        ({"stratum": [0, 1]}, "from 0 to 0"),
    ],
)
def test_survival_times_refuse_what_they_cannot_use(options, message):
    given = {"cuts": CUTS, "log_hazard": LOG_HAZARD[0], "observed": [1, 2]} | options
    with pm.Model(), pytest.raises(bs.InputError, match=message):
        PiecewiseExponential("time", **given)


def test_the_workflow_of_pymc():
    rng = np.random.default_rng(1)
    site = np.repeat(np.arange(9), 60)
    truth = some_fields(ICAR)[0]
    time = rng.exponential(np.exp(-truth[site]))
    with pm.Model(coords={"patient": range(len(site))}) as model:
        sigma = pm.HalfNormal("sigma")
        phi = Leroux("phi", ADJACENCY, sigma, 0.5, dims="site")
        observed = {"event": time < 3, "observed": np.minimum(time, 3), "dims": "patient"}
        PiecewiseExponential("time", CUTS, np.zeros(3), phi[site], **observed)
        quiet = {"random_seed": 1, "progressbar": False}
        idata = pm.sample(30, tune=40, chains=1, step=pm.NUTS(max_treedepth=4), **quiet)
        assert pm.sample_prior_predictive(5).prior_predictive["time"].shape == (1, 5, 540)
        predicted = pm.sample_posterior_predictive(idata, **quiet).posterior_predictive["time"]
        pm.compute_log_likelihood(idata, progressbar=False)
    with pm.do(model, {"phi": np.full(9, 3.0)}):
        forced = pm.sample_prior_predictive(5, random_seed=1).prior_predictive["time"]
    assert idata.posterior["phi"].mean(["chain", "draw"]).values == pytest.approx(truth, abs=0.4)
    assert float(predicted.median()) == pytest.approx(np.median(time), rel=0.2)
    assert float(forced.mean()) == pytest.approx(np.exp(-3), rel=0.1)
    assert idata.log_likelihood["time"].dims == ("chain", "draw", "patient")
    with model:
        ICAR("intrinsic", ADJACENCY, dims="site")
        BYM2("mixed", ADJACENCY, dims="site")
    source = pm.model_to_graphviz(model).source
    assert all(name in source for name in ("Leroux", "ICAR", "BYM2", "sigma -> phi"))
