"""A stage that takes long shows itself, also if it cannot count its steps."""

import time

from bayescan._common import progress
from bayescan._common.progress import Progress


def wait_until_shown(stage):
    deadline = time.monotonic() + 30
    while stage._bar is None and time.monotonic() < deadline:
        time.sleep(0.01)


def test_a_long_stage_appears_by_itself_and_gives_way_to_inner_ones(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE_SECONDS", 0.01)
    with Progress("Outer", None, True) as outer:
        wait_until_shown(outer)
        with Progress("Inner", 10, True) as inner:
            inner.update(10)
        wait_until_shown(outer)
    said = capsys.readouterr()
    assert [line.split()[0] for line in said.err.splitlines()] == ["Outer", "Inner", "Outer"]
    assert "100%" in said.err and said.out == ""


def test_short_or_silenced_stages_show_nothing(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE_SECONDS", 60)
    with Progress("Short", None, True), Progress("Silenced", 10, False) as silenced:
        silenced.show()
    assert capsys.readouterr().err == ""
