import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayescan as bs
from bayescan._common.errors import Notes
from bayescan._engine.replicates import Resources
from bayescan._field.laplace.integration import fit_laplace
from bayescan._field.laplace.latent import Latent
from bayescan._survival.model.fitting import Engine
from bayescan._survival.sampling.nuts import warn_of_poor_chains
from tests.helpers import COHORT, CORNER, LAPLACE, cohort, planar
from tests.survival.test_model import REGISTRY, broken_map, registry

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::FutureWarning")]


def assert_engines_agree(sampled, approximate):
    for name in ("frailties", "coefficients"):
        ours, theirs = getattr(sampled, name), getattr(approximate, name)
        assert ((ours["mean"] - theirs["mean"]).abs() < 0.15 * theirs["sd"]).all()
        # Not the sd: the frailties' common level has tails so heavy that no sample settles it.
        np.testing.assert_allclose(
            ours.eval("upper - lower"), theirs.eval("upper - lower"), rtol=0.2
        )
    np.testing.assert_allclose(
        sampled.baseline_hazard["hazard"], approximate.baseline_hazard["hazard"], rtol=0.05
    )


def test_a_strong_cluster_is_found_by_both_engines():
    import arviz
    import pymc

    patients, sites = cohort(750, effect=1.5, sigma2=0.05, coefficients={"z": 0.5})
    results = [
        bs.scan_survival(patients, sites, formula="z", engine=e, rng=1, **COHORT)
        for e in ("pymc", "laplace")
    ]
    for result in results:
        assert (result.selection.hypothesis, result.selection.sites) == ("H1", CORNER)
        assert result.clusters.loc[0, ["sites", "p_value", "p_calibrated"]].tolist() == [
            CORNER,
            0.001,
            0.001,
        ]
        assert result.fit.cluster_effect == pytest.approx(1.5, abs=0.3)
    fit = results[0].fit
    assert_engines_agree(fit, results[1].fit)
    assert isinstance(fit.model, pymc.Model) and "cluster_effect" in fit.model.named_vars
    assert list(arviz.summary(fit.idata, var_names=["coefficient"]).index) == ["coefficient[z]"]
    assert (
        list(fit.idata.posterior["site"]) == list(range(25))
        and not fit.idata.sample_stats["diverging"].any()
    )


def test_a_bayes_factor_by_the_savage_dickey_ratio():
    """H0 is H1 at α = 0, so the factor is α's prior density there over its posterior density.

    The latter averages the exact density of α given the frailties and (σ², ρ) over the draws.
    """
    patients, sites = cohort(500, 3, effect=0.6, sigma2=0.3, rho=0.5)
    result = bs.scan_survival(
        patients,
        sites,
        n_replicates=0,
        max_clusters=1,
        windows=bs.Windows.from_sets([CORNER]),
        **LAPLACE,
    )
    fitted = result.fit._fitted
    fit = fit_laplace(Latent(fitted.likelihood_with(np.array(CORNER))))
    engine = Engine(bs.Sampling(draws=2500), (1,), Resources(2), Notes())
    posterior = engine.posterior(fitted.model, fit)
    links, inside = (planar(sites) < 1.5) - np.eye(25), np.isin(range(25), CORNER)
    rho, sigma2 = posterior.flat("rho")[:, None], posterior.flat("sigma2")[:, None]
    pulls = (rho * ((np.diag(links.sum(axis=1)) - links) @ inside) + (1 - rho) * inside) / sigma2
    precision = pulls @ inside + 1 / 1000
    at_zero = stats.norm.logpdf(
        0, (pulls * posterior.flat("frailty")).sum(axis=1) / precision, precision**-0.5
    )
    expected = stats.norm.logpdf(0, 0, 1000**0.5) - logsumexp(at_zero, b=1 / len(at_zero))
    assert result.selection.log_bayes_factor == pytest.approx(expected, abs=0.1)


def test_late_entry_strata_and_icar_on_a_broken_map():
    patients = registry()[0].query("site < 15 or site == 24").replace({"site": {24: 15}})
    options = (
        COHORT | REGISTRY | {"frailty": "icar", "priors": bs.Priors(frailty_sd=(1, 0.01)), "rng": 1}
    )
    with pytest.warns(bs.DataWarning, match="whole groups"):
        fits = [
            bs.fit_frailty(patients, broken_map(), engine=e, **options) for e in ("pymc", "laplace")
        ]
    assert_engines_agree(*fits)


def test_short_chains_warn_and_one_seed_gives_one_fit():
    fits = []
    clutter = []  # It moves the kernels' arrays about in memory, which must not change a digit.
    rng = np.random.default_rng(1)
    for _ in range(12):
        clutter = clutter[::2] + [rng.random(size) for size in rng.integers(1, 3000, 300)]
        with pytest.warns(bs.FitWarning) as caught:
            fits.append(
                bs.fit_frailty(*cohort(), sampling=bs.Sampling(draws=20, tune=50), rng=1, **COHORT)
            )
    assert "effective sample size" in str(caught[-1].message) and "noisy" in fits[0].summary()
    assert all(fit.frailties.equals(fits[0].frailties) for fit in fits)


@pytest.mark.parametrize(
    ("found", "words"), [((3, 1.0, 900), "3 divergences"), ((0, 1.2, 900), "R-hat reaches 1.2")]
)
def test_each_diagnostic_has_its_warning(found, words):
    with pytest.warns(bs.FitWarning, match=words):
        warn_of_poor_chains(
            dict(zip(("divergences", "max_r_hat", "min_ess"), found, strict=True)), "", Notes()
        )


def test_loo_prefers_frailties_that_fit():
    patients, sites = cohort(500, sigma2=0.5)
    options = {
        "n_replicates": 19,
        "bayes_factor_threshold": np.inf,
        "rng": 1,
    }
    comparison = bs.compare_frailties(
        patients, sites, frailties=["leroux", "iid"], **COHORT, **options
    )
    loo = comparison.loo
    assert (
        set(loo.index) == {"leroux", "iid"}
        and loo["elpd_diff"].iloc[0] == 0
        and (loo["max_pareto_k"] < 1).all()
    )
    times = patients["time"] / patients["time"].mean()
    assert (loo["elpd"] > stats.expon.logpdf(times).sum() + 20).all()
    truth = stats.expon.logpdf(
        times, scale=2 * np.exp(-patients["frailty"]) / patients["time"].mean()
    ).sum()
    np.testing.assert_allclose(loo["elpd"], truth, atol=30)
    assert bs.load(comparison.save("c.bayescan")).loo.equals(loo)
