"""Models of terms on real cohorts, against mgcv, coxme and survival."""

import numpy as np
import pandas as pd
import pytest

from tests import shared
from tests.survival.terms import peers
from tests.survival.terms.peers import assert_inside, by_id, coefficient_gap, correlation

pytestmark = pytest.mark.filterwarnings("ignore::bayescan.DataWarning")
STAGES = {f"stage{stage}": f"stage[T.{stage}]" for stage in ("II", "III", "IV")}
INDICATORS = {'I(stage == "II")TRUE': "ii", 'I(stage == "III")TRUE': "iii"}


def curve_gap(effect, peer, errors="se"):
    return np.abs((effect["mean"].to_numpy() - peer["estimate"]) / np.maximum(peer[errors], 1e-9))


def test_a_centre_effect():
    peer = shared.reference("terms/groups")["eortc_centre_coxme"]
    fit = peers.on_a_random_map(shared.table("registry/eortc"), formula="treat + (1 | centre)")
    assert coefficient_gap(fit, peer) < 0.35
    assert correlation(fit.effect("centre"), pd.Series(peer["effects"]["centre"])) > 0.98
    assert_inside(peer["variances"]["centre"], fit, "centre")


def test_a_slope_by_centre():
    peer = shared.reference("terms/groups")["eortc_random_slope_coxme"]
    formula = "treat + (1 | centre) + (0 + treat | centre)"
    fit = peers.on_a_random_map(shared.table("registry/eortc"), formula=formula)
    assert coefficient_gap(fit, peer) < 0.35
    levels = pd.Series(peer["effects"]["centre"])
    slopes = pd.Series(peer["effects"]["centre.1"]["treat"], levels.index)
    assert correlation(fit.effect("centre"), levels) > 0.98
    assert correlation(fit.effect("treat | centre"), slopes) > 0.98
    assert_inside(peer["variances"]["centre"], fit, "centre")
    assert_inside(peer["variances"]["centre.1"], fit, "treat | centre")


@pytest.mark.parametrize(
    ("name", "term", "variances"),
    [
        ("cgd_centre_coxme", "(1 | centre)", {"centre": "centre"}),
        ("cgd_patient_coxme", "(1 | id)", {"id": "id"}),
        ("cgd_nested_coxme", "(1 | centre/id)", {"centre/id": "centre/id", "centre": "centre"}),
    ],
)
def test_groups_of_rows_with_delayed_entry(name, term, variances):
    peer = shared.reference("terms/groups")[name]
    times = {"entry_col": "start", "duration_col": "stop"}
    fit = peers.on_a_random_map(
        shared.table("registry/cgd"), "id", formula=f"treat + age + {term}", **times
    )
    assert coefficient_gap(fit, peer) < 0.35
    for theirs, ours in variances.items():
        assert_inside(peer["variances"][theirs], fit, ours)
    if "effects" in peer:
        assert correlation(fit.effect("centre"), pd.Series(peer["effects"]["centre"])) > 0.98


@pytest.mark.parametrize(
    ("frailty", "name", "variance"),
    [
        ("icar", "icar_mgcv", "sigma2"),
        ("iid", "iid_mgcv", "sigma2"),
        ("leroux", "leroux_mgcv", "sigma2"),
        ("bym2", "bym_mgcv", "bym2_sigma2"),
    ],
)
def test_each_kind_of_frailty(frailty, name, variance):
    peer = shared.reference("terms/leukaemia_sites")[name]
    fit = peers.leukaemia("age + sex + wbc + tpi", frailty=frailty)
    assert coefficient_gap(fit, peer) < 0.35
    assert correlation(fit.effect("site"), by_id(peer["sites"], "district")["estimate"]) > 0.98
    lower, upper = fit.parameters.loc["sigma2", ["lower", "upper"]]
    assert lower < peer[variance] < upper


def test_smooths():
    peer = shared.reference("terms/smooth")["p_splines"]
    fit = peers.leukaemia("sex + s(age) + s(wbc) + s(tpi)", frailty="icar")
    assert coefficient_gap(fit, peer) < 0.35
    for name, curve in peer["curves"].items():
        effect = fit.effect(f"s({name})", at=curve["at"], reference=curve["reference"])
        # mgcv makes wbc a straight line, and its plain errors then allow for no bend at all.
        errors = "se_unconditional" if name == "wbc" else "se"
        assert curve_gap(effect, curve, errors).max() < 1


@pytest.mark.parametrize("name", ["wbc100", "tpi"])
def test_a_slope_over_the_map(name):
    peer = shared.reference("terms/varying")[f"spatial_{name}"]
    formula = f"sex + age10 + wbc100 + tpi + over_space({name})"
    fit = peers.leukaemia(formula, frailty="icar")
    assert coefficient_gap(fit, peer) < 0.35
    assert curve_gap(fit.effect(f"over_space({name})"), peer["slopes"]).max() < 1


def test_effects_that_change_with_time_and_the_check_that_asks_for_them():
    peer = shared.reference("terms/varying")["time_smooth"]
    plain = peers.leukaemia("sex + tpi + age10 + wbc100", frailty="icar")
    assert "over_time(age10) + over_time(wbc100)" in " ".join(plain.summary().split())

    fit = peers.leukaemia("sex + tpi + over_time(age10) + over_time(wbc100)", frailty="icar")
    assert coefficient_gap(fit, peer) < 0.35
    for name in ("age10", "wbc100"):
        assert curve_gap(fit.effect(f"over_time({name})", at=peer["days"]), peer[name]).max() < 1
    assert list(fit.check_proportional_hazards().index) == ["sex", "tpi", "(all)"]
    assert "hazards fail" not in " ".join(fit.summary().split())


def test_the_place_of_care_in_sao_paulo():
    peer = shared.reference("terms/sao_paulo")["leroux_care"]
    fit = peers.sao_paulo("age + female + stage + year + (1 | care)")
    assert coefficient_gap(fit, peer, names=STAGES) < 0.35
    assert correlation(fit.effect("site"), by_id(peer["sites"], "municipality")["estimate"]) > 0.98
    care = by_id(peer["care"], "care_municipality")["estimate"]
    assert correlation(fit.effect("care"), care) > 0.98
    assert_inside(peer["care_variance"], fit, "care")
    lower, upper = fit.parameters.loc["sigma2", ["lower", "upper"]]
    assert lower < peer["sigma2"] < upper
    tests = fit.check_proportional_hazards().set_index("covariate")
    assert (tests.loc["stage", "shape_p_value"] < 0.01).all()


def test_a_slope_over_sao_paulo():
    peer = shared.reference("terms/sao_paulo")["svc"]
    formula = "age + female + year + ii + iii + over_space(iv) + (1 | care)"
    fit = peers.sao_paulo(formula, frailty="icar")
    assert coefficient_gap(fit, peer, names=INDICATORS) < 0.35
    slopes = by_id(peer["slopes"], "municipality")
    ours = fit.effect("over_space(iv)").rename(str).loc[slopes.index]
    assert curve_gap(ours, slopes).max() < 1


def test_an_effect_over_time_in_sao_paulo():
    peer = shared.reference("terms/sao_paulo")["time_varying"]["smooth"]
    fit = peers.sao_paulo("age + female + year + ii + iii + over_time(iv) + (1 | care)")
    assert coefficient_gap(fit, peer, names=INDICATORS) < 0.35
    gaps = curve_gap(fit.effect("over_time(iv)", at=peer["days"]), peer["stage_iv"])
    assert gaps.max() < 1
