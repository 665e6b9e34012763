"""Long calls show their progress to someone who is watching, and to no one else."""

import io
import sys
import time

import pytest

from sfmdpd import _progress, fit_path, select_alpha
from sfmdpd._replicate import Repetition
from sfmdpd.estimation.search import newton


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE_BAR", 0.001)
    monkeypatch.setattr(_progress, "_SECONDS_BETWEEN_DRAWS", 0.01)


def appears(text):
    return any(text in sys.stderr.getvalue() or time.sleep(0.02) for _ in range(1000))


def slow_task(count, rng):
    time.sleep(0.15)
    return count


def test_the_bar_appears_during_a_long_first_batch(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    assert Repetition(1).run(lambda count, rng: appears("0/1"), 1) == [True]


@pytest.mark.parametrize(
    ("label", "call"),
    [
        ("fit", lambda model: model.fit()),
        ("select_alpha", select_alpha),
        ("fit_path", fit_path),
    ],
)
def test_a_long_call_shows_one_bar_with_its_steps(monkeypatch, rice_fit, label, call):
    def count_and_wait(count):
        _progress.count_steps(count)
        assert appears(" steps")

    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(newton, "count_steps", count_and_wait)
    call(rice_fit.model)
    lines = [line for line in sys.stderr.getvalue().split("\r") if line.strip()]
    assert {line.split(":")[0] for line in lines} == {label}


@pytest.mark.parametrize("progress", [None, True])
def test_work_is_not_lost_without_a_stderr(monkeypatch, progress):
    monkeypatch.setattr(sys, "stderr", None)
    assert Repetition(2, progress=progress).run(slow_task, 2) == [2]


@pytest.mark.parametrize(
    ("stream", "progress", "variable"),
    [
        (io.StringIO, None, ""),
        (Terminal, False, ""),
        (Terminal, None, "1"),
        (Terminal, True, "1"),
    ],
)
def test_nothing_is_drawn_in_a_log_or_when_disabled(
    monkeypatch, stream, progress, variable
):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setenv("TQDM_DISABLE", variable)
    Repetition(1, progress=progress).run(slow_task, 1)
    assert sys.stderr.getvalue() == ""
