import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import bayescan as bs
from tests.helpers import COHORT, CORNER, LAPLACE, cohort, points
from tests.results.kinds import AWKWARD, made, patients


def test_inside_and_outside():
    table = pd.DataFrame(np.random.default_rng(1).normal(size=(20, 2)), columns=["a", "b"])
    result = bs.scan(table, points(20), value_cols=["a", "b"], method="mg", rng=1)
    inside = table.index.isin(result.clusters.loc[0, "sites"])
    assert result.describe().loc[("b", "sd"), "outside 1"] == pytest.approx(
        table["b"][~inside].std()
    )
    assert (
        result.describe("quartiles").loc[("a", "median"), "inside 1"] == table["a"][inside].median()
    )


def test_the_time_profile_is_the_t_statistic():
    sites = bs.simulate.grid(5, 5)
    curves = bs.simulate.curves(
        sites, cluster=CORNER, effect=20, shift="bump", noise_sd=0.5, n_times=21, rng=1
    )
    result, inside = bs.scan(curves, sites, method="dffss", rng=1), np.isin(range(25), CORNER)
    np.testing.assert_allclose(
        result.time_profile()[1], abs(stats.ttest_ind(curves[inside], curves[~inside]).statistic)
    )
    assert result.clusters.loc[0, ["peak_time", "direction"]].tolist() == [10, "high"]


def test_numbers_at_risk():
    table = patients()
    ax = made("weibull").plot_survival()
    inside = table["site"].isin(made("weibull").clusters.loc[0, "sites"])
    shown = {(text.xy[0], int(text.get_text())) for text in ax.texts if text.get_text().isdigit()}
    assert (
        shown == {(t, (table["time"][g] >= t).sum()) for t, _ in shown for g in (inside, ~inside)}
        and len(shown) > 4
    )


@pytest.mark.parametrize("kind", ["areas", "circles", "schema"])
def test_maps_draw_on_the_user_s_axes(kind):
    _, ax = pyplot.subplots()
    assert made("gaussian").plot_map(kind, ax=ax) is ax
    assert ax.get_legend().get_texts()[-1].get_text() == "No data" and ax.texts[0].get_text() == "1"


def test_users_text_stays_text():
    ax = made("frailty").fit.plot_baseline_hazard()
    ax.figure.canvas.draw()
    assert [text.get_text().strip("\u200b") for text in ax.get_legend().get_texts()] == [
        r"\$a^\$",
        "_b",
    ]
    assert (
        AWKWARD[0] not in made("counts")._repr_html_()
        and "&lt;script&gt;" in made("counts")._repr_html_()
    )


def test_a_plot_that_does_not_suit_the_scan():
    with pytest.raises(bs.InputError, match="plot_curves is for a scan of curves"):
        made("counts").plot_curves()
    with pytest.raises(bs.InputError, match="no cluster 9"):
        made("hfss").plot_curves(9)


def test_a_comparison_judges_each_cluster_under_every_model():
    table, sites = cohort(750, 2, effect=1, sigma2=0.2)
    options = {"n_replicates": 99, "rng": 1}
    comparison = bs.compare_frailties(table, sites, classical=True, **LAPLACE, **options)
    rows = comparison.table
    wanted = rows[rows["cluster"].isin(rows.query("significant")["cluster"])]
    assert (wanted.groupby("cluster").size() == 6).all() and rows["rank"].isna().any()
    for row in rows[rows["rank"].isna() & (rows["model"] == "iid")].itertuples():
        values = comparison.results["iid"].fit.frailties["mean"]
        alone = bs.scan_frailties(values, sites, rho=0, windows=bs.Windows.from_sets([row.sites]))
        assert row.statistic == pytest.approx(alone.clusters.loc[0, "statistic"])
    assert comparison.results["logrank"].clusters.equals(
        bs.scan_survival(table, sites, method="logrank", **COHORT, **options).clusters
    )
    assert comparison.loo is None and len(comparison.plot_maps()) == 6


@pytest.mark.parametrize(("rho", "best"), [(0, "iid"), (1, "icar")])
def test_marginal_likelihoods_find_the_true_structure(rho, best):
    sites = bs.simulate.grid(8, 8)
    table = bs.simulate.survival(sites, 1900, sigma2=1, rho=rho, rng=1)
    evidence = {
        f: bs.fit_frailty(table, sites, frailty=f, **LAPLACE).log_marginal_likelihood
        for f in ("iid", "icar", "leroux")
    }
    assert (
        evidence[best] > min(evidence["iid"], evidence["icar"]) + 3
        and abs(evidence["leroux"] - evidence[best]) < 5
    )


def test_independent_frailties_come_with_a_caveat():
    assert "assume no spatial correlation" in made("comparison").results["iid"].summary()
    assert "assume no spatial correlation" not in made("frailty").summary()


def test_table_one_and_a_spline_as_a_curve():
    table, sites = cohort(1500, effect=1)
    rng = np.random.default_rng(1)
    table = table.assign(age=rng.uniform(-2, 2, 1500), sex=rng.choice(["f", "m"], 1500))
    table["time"] /= np.exp(table["age"] ** 2 / 2)
    result = bs.scan_survival(
        table, sites, formula="bs(age, df=4) + sex", n_replicates=19, rng=1, **LAPLACE
    )
    inside, first = (
        table[table["site"].isin(result.clusters.loc[0, "sites"])],
        result.describe_covariates()["inside 1"],
    )
    assert (
        first["sex: f"] == f"{(inside['sex'] == 'f').sum()} ({(inside['sex'] == 'f').mean():.1%})"
    )
    assert float(first["age, median (quartiles)"].split()[0]) == pytest.approx(
        inside["age"].median(), abs=0.006
    )
    curve, ax = result.fit.effect_curve("age"), result.fit.plot_hazard_ratios()
    np.testing.assert_allclose(np.log(curve["hazard_ratio"]), curve.index**2 / 2, atol=0.3)
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        "sex: m"
    ] and 1 in ax.get_xticks()
    methods = " ".join(result._page().methods)
    assert "age (as a spline) and sex" in methods and not re.search(r"\w=|bs\(", methods)


def test_the_log_rank_scan_cites_its_paper():
    assert "Cook, A. J." in made("diagnosis").to_html("r.html").read_text()
