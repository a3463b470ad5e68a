"""A keyword is declared once, for Python, the command line and the TOML file."""

import dataclasses
import inspect
import subprocess
import sys

import numpy as np
import pytest
import typer

import bayescan as bs
from bayescan._cli.app import app
from bayescan._cli.groups import filled, flags_of
from bayescan._common.keywords import Flag, keyword, spells_out_keywords
from bayescan._survival.keywords import CohortKeywords

FUNCTIONS = ["scan_survival", "fit_frailty", "compare_frailties"]
COLUMNS = {"duration_col": "time", "event_col": "event", "site_col": "site"}


@pytest.fixture(scope="module")
def cohort():
    sites = bs.simulate.grid(3, 3)
    return bs.simulate.survival(sites, 90, rng=1).assign(wt=2.0), sites


def test_one_field_gives_a_keyword_its_entry_and_its_flag():
    @dataclasses.dataclass(frozen=True)
    class Group:
        cut_points: tuple = keyword(None, "Where to cut.", takes="list", flag=Flag.NUMBERS)

    @spells_out_keywords
    def function(table, *, group: Group):
        """Cut.

        {group}
        """
        return group

    assert list(inspect.signature(function).parameters) == ["table", "cut_points"]
    assert function.__doc__.endswith("cut_points : list, optional\n    Where to cut.")
    assert function(None, cut_points=[1.0, 2.5]) == filled(Group, {"cut_points": "1,2.5"})
    assert [flag.name for flag in flags_of(Group)] == ["cut_points"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_keyword_is_spelled_out_and_documented(name):
    function = getattr(bs, name)
    keywords = list(inspect.signature(function).parameters)[2:]
    assert {field.name for field in dataclasses.fields(CohortKeywords)} <= set(keywords)
    assert [key for key in keywords if f"\n{key} : " not in function.__doc__] == []


def test_every_keyword_of_the_survival_scan_has_a_flag():
    flags = {flag.name for flag in typer.main.get_command(app).commands["survival"].params}
    keywords = set(inspect.signature(bs.scan_survival).parameters)
    assert keywords - flags == {"patients", "sampling", "rng", "executor"}


def test_the_declarations_import_no_large_library():
    code = "import sys, bayescan._cli.app; print({'numpy', 'pandas'} & set(sys.modules))"
    found = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert found.stdout.strip() == "set()"


@pytest.mark.parametrize(
    "option",
    [
        {"engine": "bogus"},
        {"frailty": "nonsense"},
        {"priors": 5},
        {"priors": {}},
        {"sampling": "fast"},
        {"bayes_factor_threshold": -1},
        {"gumbel": "no"},
        {"recurrent": "no"},
        {"progress": "off"},
    ],
    ids=str,
)
def test_an_invalid_option_is_refused_although_the_method_does_not_use_it(cohort, option):
    with pytest.raises(bs.InputError, match=next(iter(option))):
        bs.scan_survival(*cohort, **COLUMNS, method="exponential", **option)


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize(
    "option",
    [{"weights_col": "wt"}, {"weight_col": "wt"}, {"weights": "wt"}, {"weights": np.ones(90)}],
)
def test_the_weights_of_patients_are_pointed_to_their_keyword(cohort, name, option):
    with pytest.raises(bs.InputError, match="case_weight_col"):
        getattr(bs, name)(*cohort, **COLUMNS, **option)


def test_every_argument_of_sampling_has_a_flag():
    flags = {flag.name for flag in typer.main.get_command(app).commands["survival"].params}
    assert set(inspect.signature(bs.Sampling).parameters) <= flags
