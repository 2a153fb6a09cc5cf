"""Hints at a misspelt name, and the progress of a long step."""

import threading

import pytest

from cfrom.core import terminal
from cfrom.core.errors import unknown


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("viscosty", "viscosity"),
        ("noslip", "no-slip"),
        ("Inlet", "inlet"),
        ("cylidner", "cylinder"),
    ],
)
def test_a_slip_of_the_fingers_gets_a_hint(typed, name):
    assert f"Did you mean '{name}'?" in str(unknown("name", typed, [name, "other"]))


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("T", "t"),
        ("inflow", "outflow"),
        ("asinh", "asin"),
        ("sqr", "sqrt"),
        ("inlet1", "inlet2"),
        ("free-slip", "no-slip"),
        ("bdf3", "bdf2"),
        ("unsteady", "steady"),
    ],
)
def test_a_name_that_means_another_thing_gets_none(typed, name):
    assert (
        str(unknown("name", typed, [name])) == f"Unknown name '{typed}'. The choices are: {name}."
    )


def test_a_step_that_can_not_report_is_shown_while_it_lasts(monkeypatch):
    lines, shown = [], threading.Event()
    monkeypatch.setattr(terminal, "_PATIENCE", 0)
    monkeypatch.setattr(terminal, "_say", lambda line: (lines.append(line), shown.set()))
    with terminal.working("Solving"), terminal.working("Factorising", shown=False):
        while not (lines and lines[-1].startswith("Factorising: ")):
            assert shown.wait(600)
            shown.clear()
