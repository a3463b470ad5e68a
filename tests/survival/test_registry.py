"""Several rows for a patient, competing risks, the excess hazard and recurrent events."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayescan as bs
from tests import shared
from tests.helpers import COHORT, CORNER, LAPLACE, assert_same, cohort, discs, first_tile, planar

SITES = bs.simulate.grid(5, 5)
ROWS = {"subject_col": "subject", "entry_col": "entry"}
MODELS = {
    "changing_covariate": ROWS | {"formula": "treated + z"},
    "competing_risks": {"competing_value": 2, "formula": "z"},
    "excess_hazard": {"population_hazard_col": "population_hazard", "formula": "z"},
    "recurrent_events": ROWS | {"recurrent": True, "formula": "z"},
}


def simulated(model, n=800, **scenario):
    table = getattr(bs.simulate, model)(SITES, n, cluster=CORNER, rng=1, **scenario)
    return table.assign(z=np.sin(np.asarray(table.get("subject", table.index)) * 1.7))


def fitted(name, **options):
    """A real cohort, with its patients put in sites at random."""
    table = shared.table(f"registry/{name}")
    table["site"] = np.random.default_rng(1).integers(9, size=table["id"].max() + 1)[table["id"]]
    return bs.fit_frailty(
        table, bs.simulate.grid(3, 3), site_col="site", engine="laplace", **options
    )


def assert_within(fit, coefficients, errors, n_errors):
    for term, value in fit.coefficients["mean"].items():
        assert abs(value - coefficients[term]) < n_errors * errors[term], term


@pytest.mark.parametrize(("event", "name"), [(1, "progression"), (2, "death")])
def test_fine_and_gray_agree_with_r(event, name):
    reference = shared.reference("registry")["fine_gray"]
    fit = fitted(
        "mgus2",
        duration_col="time",
        event_col="event",
        formula="age + male",
        event_value=event,
        competing_value=3 - event,
    )
    expected, curve = reference[f"{name}_age_male"]["cmprsk_crr"], reference["cumulative_incidence"]
    assert_within(fit, expected["coef"], expected["se_fine_gray"], 0.35)
    np.testing.assert_allclose(
        fit.observed_curve(curve["months"])["cumulative_incidence"], curve[name], atol=1e-9
    )


def test_start_and_stop_rows_agree_with_r():
    expected = shared.reference("registry")["start_stop"]["breslow"]
    fit = fitted(
        "heart",
        entry_col="start",
        duration_col="stop",
        event_col="event",
        subject_col="id",
        formula="age + year + surgery + transplant",
    )
    assert_within(fit, expected["coef"], expected["se_model"], 0.35)
    assert "103 patients" in fit.summary()


def test_recurrent_events_agree_with_r():
    expected = shared.reference("registry")["andersen_gill"]["adjusted"]["breslow"]
    fit = fitted(
        "cgd",
        entry_col="start",
        duration_col="stop",
        event_col="event",
        subject_col="id",
        recurrent=True,
        formula="treat + age + autosomal + steroids",
    )
    assert_within(fit, expected["coef"], expected["se_robust"], 0.35)


def test_the_excess_hazard_and_net_survival_agree_with_r():
    reference, table = (
        shared.reference("registry")["excess_hazard"],
        shared.table("registry/colrec"),
    )
    table = table.assign(
        site=np.arange(len(table)) % 9,
        age=table["age_days"] / 365.241,
        rate=table["expected_hazard_exit_per_year"] / 365.241,
    )
    options = LAPLACE | {"duration_col": "time_days", "event_col": "dead", "max_duration": 3652.41}
    options["formula"] = "female + age10 + stage2 + stage3 + stage99 + rectum"
    life = {
        "life_table": shared.path("data/registry/slovenia_life_table.csv"),
        "age_col": "age",
        "sex_col": "sex",
        "start_col": "diagnosis_date",
    }
    by_table, by_column = (
        bs.fit_frailty(table, bs.simulate.grid(3, 3), **options, **more)
        for more in (life, {"population_hazard_col": "rate"})
    )
    assert_within(by_table, reference["direct_mle"]["coef"], reference["direct_mle"]["se"], 1)
    np.testing.assert_allclose(by_table.coefficients, by_column.coefficients, atol=2e-3)
    curve, expected = (
        by_table.observed_curve(reference["net_survival"]["days"]),
        reference["net_survival"]["pohar_perme"],
    )
    np.testing.assert_allclose(curve["net_survival"], expected["survival"], atol=0.002)
    np.testing.assert_allclose((curve["upper"] - curve["lower"]) / 3.92, expected["se"], rtol=0.05)


def brute_force(fit, point):
    """The log-likelihood from its definition, one patient at a time."""
    c, timeline = fit._study.cohort, fit._fitted.model.timeline
    edges, n_bins = timeline.edges[0], len(timeline)
    frailty, levels, terms = np.split(point, [25, 25 + n_bins])
    linear = frailty[c.site] + c.standardised @ terms[: c.standardised.shape[1]]
    logs = linear + levels[np.searchsorted(edges[1:-1], c.exit)]
    spent = np.diff(np.clip(edges, c.entry[:, None], c.exit[:, None])) / timeline.unit
    cumulative = np.exp(linear) * (spent @ np.exp(levels))
    total = np.log(np.exp(logs) + c.population_hazard * timeline.unit)[c.event].sum()
    for i in np.flatnonzero(c.competing):
        own = c.site == c.site[i]
        lost = np.sort(c.exit[own & ~c.event & ~c.competing])
        knots = np.unique(np.concatenate([edges, lost, [c.exit[i]]]))
        knots = knots[knots >= c.exit[i]]
        weights = [
            np.prod([1 - 1 / (c.exit[own] >= s).sum() for s in lost if c.exit[i] <= s <= t])
            for t in knots[:-1]
        ]
        hazards = np.exp(linear[i] + levels[np.searchsorted(edges[1:-1], knots[1:])])
        cumulative[i] += (weights * hazards) @ np.diff(knots) / timeline.unit
    if c.outcome != "recurrent":
        return total - cumulative.sum()
    u = np.linspace(-8, 8, 4001)[:, None]
    density = np.exp(
        u * np.bincount(c.subject, c.event) - np.exp(u) * np.bincount(c.subject, cumulative)
    )
    return (
        total
        + np.log(
            integrate.trapezoid(density * stats.norm.pdf(u, 0, np.exp(terms[-1])), u, axis=0)
        ).sum()
    )


@pytest.mark.parametrize("model", MODELS)
def test_each_likelihood_and_its_derivatives_are_their_definitions(model):
    table = simulated(model, 300)
    if model == "competing_risks":  # Each site's own curve of censoring then reaches zero.
        table = pd.concat(
            [table, pd.DataFrame({"site": range(25), "time": 3.5, "event": 0, "z": 0})]
        )
    fit = bs.fit_frailty(table, SITES, **LAPLACE, **MODELS[model])
    likelihood = fit._fitted.likelihood
    n = likelihood.predictor.size - 25
    point = np.random.default_rng(1).normal(-0.2, 0.2, 25 + n)
    curvature = likelihood.new_curvature()
    value, gradient = likelihood.evaluate(point, curvature)
    assert value == pytest.approx(brute_force(fit, point), abs=2e-3)
    assert value == pytest.approx(likelihood.by_patient(point).sum())
    moved = [
        [likelihood.evaluate(point + s * 1e-5 * unit, None) for s in (1, -1)]
        for unit in np.eye(25 + n)
    ]
    slopes, bends = (np.array([(up[j] - down[j]) / 2e-5 for up, down in moved]) for j in (0, 1))
    np.testing.assert_allclose(gradient, slopes, atol=0.02)
    found = np.tril(curvature.matrix().toarray())
    np.testing.assert_allclose(found, -np.tril(bends), atol=0.1, rtol=0.005)


@pytest.mark.parametrize("model", MODELS)
def test_a_planted_cluster_is_found_reported_and_saved(model):
    table, options = simulated(model, 1500, effect=1), LAPLACE | MODELS[model]
    result = bs.scan_survival(table, SITES, n_replicates=99, rng=1, **options)
    best = result.clusters.iloc[0]
    assert (best["sites"], best["verdict"], best["n_individuals"]) == (CORNER, "stands out", 240)
    assert (
        best["shrunk_lower"] < np.e < best["shrunk_upper"]
        and best["hr_lower"] < np.e < best["hr_upper"]
    )
    assert_same(
        result,
        bs.scan_survival(
            table.sample(frac=1, random_state=1), SITES, n_replicates=99, rng=1, **options
        ),
    )
    loaded = bs.load(result.export("out") / "result.bayescan")
    assert loaded.summary() == result.summary() and loaded.curves().equals(result.curves())
    assert ("for 240 patients" in " ".join(result.summary().split())) and len(
        loaded.fit.predict_survival(table[:2], [1])
    ) == 2


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_the_engines_agree(model):
    table, options = (
        simulated(model, 400, effect=1.3),
        COHORT | MODELS[model] | {"n_replicates": 99, "rng": 1},
    )
    sampling = bs.Sampling(draws=400, tune=300, chains=2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bs.FitWarning)  # The chains are short.
        nuts, laplace = (
            bs.scan_survival(table, SITES, engine=e, sampling=sampling, **options)
            for e in ("pymc", "laplace")
        )
    assert nuts.selection.hypothesis == laplace.selection.hypothesis == "H1"
    np.testing.assert_allclose(
        nuts.coefficients[["mean", "sd"]], laplace.coefficients[["mean", "sd"]], atol=0.03
    )
    assert nuts.fit.cluster_effect == pytest.approx(laplace.fit.cluster_effect, abs=0.05)
    assert nuts.clusters.loc[0, "verdict"] == laplace.clusters.loc[0, "verdict"]


@pytest.mark.parametrize("model", MODELS)
def test_power_studies_fit_each_simulator_s_model(model):
    options = {"cluster": CORNER, "n_datasets": 2, "n_replicates": 19, "rng": 1, "n_jobs": 1}
    table = bs.power_study(
        SITES, model, methods=["leroux"], scenarios={"effect": 1.5}, **options
    ).table
    assert (table["power"] == 1).all() and table["mean_cluster_effect"].between(1.25, 1.75).all()


def halved(table):
    table = table.assign(subject=np.arange(len(table)), entry=0.0)
    return pd.concat(
        [table.assign(time=table["time"] / 3, event=0), table.assign(entry=table["time"] / 3)]
    )


@pytest.mark.parametrize(
    "options", [{"method": "logrank"}, {"method": "weibull"}, {}, {"competing_value": 2}]
)
def test_splitting_every_row_changes_nothing(options):
    table = simulated("competing_risks")
    options = (
        LAPLACE
        | {"event_value": 1, "formula": "bs(z, df=4)", "n_replicates": 99, "rng": 1}
        | options
    )
    whole, split = (
        bs.scan_survival(table, SITES, **options),
        bs.scan_survival(halved(table), SITES, **options, **ROWS),
    )
    assert whole.clusters.equals(split.clusters)


def test_the_log_rank_scan_permutes_whole_patients():
    table = simulated("changing_covariate", 100)
    result = bs.scan_survival(
        table,
        SITES,
        method="logrank",
        n_replicates=32,
        rng=1,
        **COHORT,
        **MODELS["changing_covariate"],
    )
    c, fit = result._study.cohort, result._findings.fit
    times = c.exit[c.event][:, None]
    risks = ((c.entry < times) & (c.exit >= times)) * fit.risks

    def score(patients):
        inside = np.isin(c.subject, patients)
        share = risks[:, inside].sum(axis=1) / risks.sum(axis=1)
        return (c.event[inside].sum() - share.sum()) ** 2 / (share * (1 - share)).sum()

    windows = [np.isin(np.arange(100) // 4, w) for w in discs(planar(SITES), np.full(25, 4))]
    expected = [max(score(order[w]) for w in windows) for order in first_tile(result).order[:5]]
    np.testing.assert_allclose(result.null_distribution[:5], expected, rtol=1e-6)


def test_a_patient_who_moves_counts_once():
    table = halved(cohort(500, effect=1.5)[0]).reset_index(drop=True)
    table.loc[:49, "site"] = 24 - table.loc[:49, "site"]
    result = bs.scan_survival(table, SITES, n_replicates=19, rng=1, **LAPLACE, **ROWS)
    best = result.clusters.iloc[0]
    assert best["n_individuals"] == table[table["site"].isin(best["sites"])]["subject"].nunique()
    assert "500 patients" in result.summary()
    with pytest.raises(bs.InputError, match="not valid for patients who move"):
        bs.scan_survival(table, SITES, method="logrank", **COHORT, **ROWS)


def test_an_effect_that_changes_with_the_period():
    rng, z = np.random.default_rng(1), np.arange(4000) % 2
    early = rng.exponential(np.exp(-z))
    table = pd.DataFrame(
        {
            "time": np.where(early < 0.4, early, 0.4 + rng.exponential(np.exp(z / 2))),
            "event": 1,
            "site": np.arange(4000) % 25,
        }
    )
    table = table.assign(age=70 + z, sex=np.array(["f", "m"])[z])
    for formula in ("age:period", "sex:period"):
        fit = bs.fit_frailty(
            table, SITES, formula=formula, periods=[0.4], max_duration=3, **LAPLACE
        )
        np.testing.assert_allclose(fit.coefficients["mean"], [1, -0.5], atol=0.1)
        found = fit.predict_survival(table.iloc[[1]], [0.2, 1.4])["survival"]
        np.testing.assert_allclose(
            found, np.exp([-0.2 * np.e, -0.4 * np.e - np.exp(-0.5)]), atol=0.02
        )


def test_a_cause_specific_curve_is_not_called_survival():
    result = bs.scan_survival(
        simulated("competing_risks", effect=1),
        SITES,
        event_value=1,
        n_replicates=19,
        rng=1,
        **LAPLACE,
    )
    assert result.plot_survival().get_ylabel() == "Cause-specific survival"
    assert (
        "cause-specific survival",
        "median",
    ) in result.describe().index and "shorter survival" not in result.summary()
