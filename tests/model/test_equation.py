import numpy as np
import pytest

import cfrom


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"mass": [[1, 2], [0, 1]]}, "symmetric"),
        ({"linear": np.eye(3)}, "2 by 2"),
        ({"nonlinear": lambda u, v: u * v * v}, "linear in u"),
        ({"forcing": [1, np.nan]}, "finite"),
        ({"viscosity": 0}, "positive"),
    ],
)
def test_a_wrong_equation_is_refused(arguments, words):
    with pytest.raises(cfrom.InputError, match=words):
        cfrom.Equation(**{"mass": np.eye(2), **arguments})


@pytest.mark.parametrize(
    ("times", "values", "words"),
    [
        ([0, 1], np.ones((2, 3)), r"\(2, 2\)"),
        ([1, 0], np.ones((2, 2)), "increasing"),
        ([0, 1], [[1, 1], [1, np.inf]], "t = 1 is not finite"),
    ],
)
def test_wrong_snapshots_are_refused(times, values, words):
    with pytest.raises(cfrom.InputError, match=words):
        cfrom.Snapshots(cfrom.Equation(np.eye(2)), times, values)


def test_a_window_includes_its_ends_despite_round_off():
    snapshots = cfrom.Snapshots(cfrom.Equation(np.eye(2)), 0.1 * np.arange(11), np.ones((11, 2)))
    assert snapshots.window(0.3, 0.7, every=2).times == pytest.approx([0.3, 0.5, 0.7])
    with pytest.raises(cfrom.InputError, match="No snapshot"):
        snapshots.window(2, 3)
