"""Programs written against a release keep working, and what it saved keeps opening."""

import contextlib
import gzip
import json
import shutil
import sqlite3
from pathlib import Path

import pytest

import bayescan as bs
from tests.released import checkpoints, interface
from tests.released.readings import opened, readings
from tests.results.test_saving import SAVED, assert_holds

HERE = Path(__file__).parent
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def breaks(released, today):
    """Names and arguments that went, moved, changed their default, or are newly required."""
    found = [name for name in released if name not in today]
    for name in released.keys() & today.keys():
        old, new = released[name], today[name]
        for argument, before in old.items():
            now = new.get(argument)
            is_relaxed = now is not None and "required" in before and before[:-1] == now[:-1]
            if now != before and not is_relaxed and not (before == "required" and now):
                found.append(f"{name}: {argument}")
        # An argument that `**options` took may now be spelled out, and has a default.
        found += [f"{name}: {a}" for a in new.keys() - old.keys() if "required" in new[a]]
    return found


@pytest.mark.parametrize("record", sorted(HERE.glob("interface-*.json")), ids=lambda p: p.stem)
def test_no_released_name_argument_or_flag_is_gone(record):
    today = interface.names() | {f"$ {n}": flags for n, flags in interface.commands().items()}
    assert breaks(json.loads(record.read_text()), today) == []


def test_a_break_is_seen():
    old = {"f": {"a": [0, "required"], "b": [None, "1"]}, "g": {}}
    new = {"f": {"a": [1, "required"], "b": [None, "2"], "c": [None, "required"]}}
    assert breaks(old, new) == ["g", "f: a", "f: b", "f: c"]


@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("*/*.bayescan")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
@pytest.mark.filterwarnings("ignore::bayescan.BayescanWarning")
def test_a_saved_result_reads_as_it_did_also_when_saved_again(path):
    expected = json.loads(gzip.decompress((path.parent / "readings.json.gz").read_bytes()))
    result = opened(path)
    assert_holds(readings(result), expected[path.stem])
    again = opened(result.save(path.name))
    assert_holds(readings(again), expected[path.stem])
    assert str(again) == str(result)


def keys(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in keys(item, path)}
    if not isinstance(value, dict):
        return set()
    return {
        k for name, item in value.items() for k in (f"{path}.{name}", *keys(item, f"{path}.{name}"))
    }


@pytest.mark.parametrize("kind", ["frailty", "fit", "comparison", "weibull", "counts", "hfss"])
def test_new_results_have_every_released_json_key(kind):
    from tests.results.kinds import made

    released = json.loads((SAVED / "format-1/expected.json").read_text())[kind]
    assert keys(released) - keys(made(kind).to_dict()) == set()


def checkpoint(name, *, halved, folder="checkpoints-1"):
    path = shutil.copy(HERE / folder / f"{name}.sqlite", ".")
    if halved:
        with contextlib.closing(sqlite3.connect(path)) as db, db:
            db.execute("DELETE FROM outcomes WHERE dataset >= 3")
    return path


@pytest.mark.parametrize(
    ("name", "halved"), [("counts", True), ("curves", True), ("survival", False)]
)
@pytest.mark.parametrize("folder", sorted(path.name for path in HERE.glob("checkpoints-*")))
def test_a_released_checkpoint_opens_and_resumes(name, halved, folder):
    expected = json.loads((HERE / folder / "tables.json").read_text())[name]
    found = checkpoints.study(name, checkpoint(name, halved=halved, folder=folder))
    assert_holds(checkpoints.rows(found), expected)


def test_a_checkpoint_that_would_mix_two_methods_is_refused():
    with pytest.raises(bs.InputError, match=r"'a'.*calibration.*mix"):
        checkpoints.study("survival", checkpoint("survival", halved=True))
