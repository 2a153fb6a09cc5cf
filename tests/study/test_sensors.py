import numpy as np
import pytest

import cfrom
from tests import parametric, twins
from tests.helpers import rms


def test_each_of_two_separate_motions_gets_a_sensor(tmp_path):
    """One is five times as strong, and the two greatest swings both lie in it."""
    x, t = np.linspace(0, 1, 101), np.arange(300)[:, None] / 10
    strong, weak = (np.exp(-(((x - centre) / 0.06) ** 2)) for centre in (0.25, 0.8))
    u = strong * np.sin(30 * x - 2 * t) + 0.2 * weak * np.sin(30 * x - 3.3 * t)
    np.savez(tmp_path / "a.npz", x=x, t=t[:, 0], u=u)
    data = cfrom.read_data(tmp_path / "a.npz")
    places = cfrom.place_sensors(parametric.reduced(data.model, data, 4), 2)
    assert np.allclose(np.sort(places[:, 0]), [0.25, 0.8], atol=0.05)


def test_they_beat_the_usual_random_choice_in_a_wake(wake):
    rom, later = parametric.reduced(wake.model, wake.window(end=9.5), 8), wake.window(10.2)
    rng, points = np.random.default_rng(0), wake.model.points

    def error(place):
        read = np.array([wake.model.probe(u, [place])[0] for u in later.values])
        readings = dict(
            zip(["a.u", "a.v"], read.T + 0.05 * rng.normal(size=read.T.shape), strict=True)
        )
        found = cfrom.assimilate(rom, later.times, readings, noise=0.05, probes={"a": place})
        return rms(found.errors(later.window(10.4))[0])

    others = [error(place) for place in points[rng.choice(len(points), 6)]]
    assert error(cfrom.place_sensors(rom, 1, noise=0.05)[0]) < np.median(others)


@pytest.mark.parametrize("kind", ["measured", "volumes", "listed", "cube"])
def test_where_is_kept_to_in_each_form(kind):
    rom = getattr(twins, kind)()
    rom = rom[0] if isinstance(rom, tuple) else rom
    places = cfrom.place_sensors(rom, 3, where="x > 0.6 and y > 0.3")
    assert places.shape == (3, rom.model.points.shape[1]) and len(np.unique(places, axis=0)) == 3
    assert (places[:, :2] > [0.6, 0.3]).all()
    again = cfrom.place_sensors(rom, 3, where=lambda p: (p[:, 0] > 0.6) & (p[:, 1] > 0.3))
    assert np.array_equal(again, places)
    allowed = rom.model.points[5::7] * 0.999
    assert all(
        place in allowed.tolist() for place in cfrom.place_sensors(rom, 2, where=allowed).tolist()
    )


@pytest.mark.parametrize(
    ("count", "where", "words"),
    [
        (0, None, "count must be a whole number"),
        (101, None, "the limit is 100"),
        (2, "x > 99", "only 0 places"),
        (2, [[1, 2, 3]], r"points of the shape \(m, 2\)"),
        (1, [[50, 50]], "lies outside the model"),
        (2, lambda points: True, "one truth for each"),
    ],
)
def test_bad_input(count, where, words):
    with pytest.raises(cfrom.InputError, match=words):
        cfrom.place_sensors(parametric.two_inlets_rom(), count, where=where)
