"""The compiled density that the sampler runs on, against the PyMC model that users read."""

import contextlib
import itertools

import numpy as np
import pytest

import bayescan as bs
from bayescan._field.laplace.draws import named_draws
from bayescan._field.laplace.integration import fit_laplace
from bayescan._field.laplace.latent import Latent
from bayescan._survival.sampling.density import Density
from bayescan._survival.sampling.loading import pymc_model_of
from tests.survival.models import EVERY_TERM, OUTCOMES, fitted_with

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:This model is not generative"),
]


def user_priors():
    import pymc as pm

    return bs.Priors(
        frailty_sd=pm.Uniform.dist(0.05, 2),
        rho=pm.Beta.dist(2, 3),
        baseline_precision=pm.LogNormal.dist(2, 1),
        terms={"hospital": pm.HalfStudentT.dist(4, 0.5)},
    )


def log_density_of_model(model, latent, vectors, points):
    """By PyMC, in the variables that it samples, which are not transformed here."""
    import pytensor
    from pymc.model.transform.conditioning import remove_value_transforms

    draws = named_draws(latent, points, vectors[:, : len(latent.hyperparameters)])
    for term in latent.terms:
        draws = term.free_variables(draws) | draws
        if term.name == "cluster":
            added = draws["cluster_effect"][:, None] * term.inside
            draws["frailty_background"] = draws["frailty"] - added
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        model = remove_value_transforms(model)
        log_density = model.compile_logp()
    names = [variable.name for variable in model.free_RVs]
    values = [log_density({name: draws[name][k] for name in names}) for k in range(len(points))]
    return np.array(values)


def log_jacobian(density, latent, vector):
    """From the sampler's coordinates to the latent vector and to the hyperparameters' numbers."""
    n = density.n_hyperparameters
    moved = vector + np.vstack([np.zeros(len(vector)), np.eye(len(vector))[n:]])
    points = density.points(moved)
    of_latent = np.log(np.linalg.svd(points[1:] - points[0], compute_uv=False)).sum()
    of_numbers = 0
    for each, at in zip(latent.hyperparameters, vector, strict=False):
        low, high = each.law.number_at(each.quantity.rate * (at + np.array([-1e-5, 1e-5])))
        of_numbers += np.log(abs(high - low))
    return of_latent + of_numbers


@pytest.mark.parametrize(
    ("outcome", "formula", "options"),
    [
        ("changing_covariate", EVERY_TERM, {"strata": "half"}),
        ("competing_risks", EVERY_TERM, {"frailty": "icar"}),
        ("excess_hazard", EVERY_TERM, {"frailty": "iid"}),
        ("survival", "z + (1 | hospital)", {"priors": user_priors}),
        ("survival", "of_site", {"window": [0, 1, 4]}),
        ("survival", "s(age) + over_time(stage)", {"frailty": "bym2"}),
        ("excess_hazard", "s(age) + over_time(z) + over_space(half)", {"frailty": "bym2"}),
        ("competing_risks", "over_time(z) + over_space(age)", {"frailty": "icar"}),
        ("changing_covariate", "over_time(z) + over_space(age)", {"strata": "half"}),
    ],
)
def test_the_sampled_density_is_the_pymc_model_s(outcome, formula, options):
    options = {name: value() if callable(value) else value for name, value in options.items()}
    window = options.pop("window", None)
    likelihood = fitted_with(outcome, formula, **options).likelihood_with(window)
    fit = fit_laplace(Latent(likelihood))
    density, rng = Density(fit), np.random.default_rng(1)
    vectors = density.start + rng.normal(0, 0.4, (3, len(density.start)))
    model = pymc_model_of(likelihood, is_centred=True)
    theirs = log_density_of_model(model, fit.latent, vectors, density.points(vectors))

    ours = [density(v)[0] - log_jacobian(density, fit.latent, v) for v in vectors]
    assert np.ptp(theirs) > 1 and np.ptp(ours - theirs) < 1e-4
    for step in 1e-5 * rng.normal(size=(5, len(density.start))):
        rise = density(vectors[0] + step)[0] - density(vectors[0] - step)[0]
        assert rise / 2 == pytest.approx(density(vectors[0])[1] @ step, rel=1e-5)


def test_quadrature_integrates_the_pymc_model_s_patient_frailties():
    import pytensor

    likelihood = fitted_with("recurrent_events", EVERY_TERM).likelihood
    latent, cohort = Latent(likelihood), likelihood.model.cohort
    point = np.random.default_rng(1).normal(-0.2, 0.1, likelihood.predictor.size)
    draws = named_draws(latent, point[None], np.zeros((1, len(latent.hyperparameters))))
    model = pymc_model_of(likelihood, is_centred=True)
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        from pymc.model.transform.conditioning import remove_value_transforms

        model = remove_value_transforms(model)
        parts = [model["survival"], model["patient_frailty"]]
        log_densities = model.compile_logp(vars=parts, sum=False)
    for term in latent.terms:
        draws = term.free_variables(draws) | draws
    known = {rv.name: draws[rv.name][0] for rv in model.free_RVs if rv.name in draws}
    patient = cohort.subject[np.lexsort([cohort.exit, cohort.source])]

    total = np.zeros(cohort.n_patients)
    for frailty in np.arange(-5, 5, 0.1):
        own = np.full(cohort.n_patients, frailty)
        by_row, prior = log_densities(known | {"patient_frailty": own})
        total += 0.1 * np.exp(np.bincount(patient, by_row) + prior)
    in_our_unit = np.bincount(cohort.subject, cohort.event) * np.log(likelihood.model.timeline.unit)
    np.testing.assert_allclose(np.log(total) + in_our_unit, likelihood.by_patient(point), atol=1e-3)


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_pytensor_finishes_rewriting_the_model(outcome, monkeypatch):
    from pymc.pytensorf import rewrite_pregrad
    from pytensor.graph.fg import FunctionGraph

    replace = FunctionGraph.replace
    steps = itertools.count()

    def counted(*arguments, **keywords):
        if next(steps) > 20_000:
            raise KeyboardInterrupt  # PyTensor would swallow any Exception.
        return replace(*arguments, **keywords)

    model = pymc_model_of(fitted_with(outcome, "s(age) + over_time(z) + (1 | hospital)").likelihood)
    monkeypatch.setattr(FunctionGraph, "replace", counted)
    with contextlib.suppress(KeyboardInterrupt):
        rewrite_pregrad(model.logp())
    assert next(steps) < 20_000
