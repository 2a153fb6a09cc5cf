"""The reasons not to trust a prediction that hold in time and at rest alike, as sentences."""

from collections.abc import Iterator

import numpy as np

from cfrom.core.arrays import Array
from cfrom.reduction.inputs.coverage import BETWEEN, Coverage, span
from cfrom.reduction.pod.space import TrainingRun
from cfrom.reduction.rom.inputs import Setting
from cfrom.reduction.rom.model import ReducedModel

_BEYOND = 0.02  # of an input's greatest size in training, by which it may pass its range unwarned


def omissions(rom: ReducedModel) -> list[str]:
    return [
        f"This ROM leaves out the model's {name}, which only a closure can fit. Calibrate it with "
        "auto or cf-quadratic."
        for name in rom.omitted
    ]


def inherited(rom: ReducedModel, setting: Setting) -> Iterator[str]:
    """The warnings of each training run that has no other run between it and the `setting`,
    and one more if that is on the unstable side."""
    cover = rom.data.coverage
    for number, run in enumerate(rom.space.runs):
        points = setting.points(cover.coefficients, 16) if run.warnings else ()
        if any(cover.is_beside(point, number) for point in points):
            yield from _training_warnings(cover, run, number)
    if rom.growth:
        rate, slack, unstable = rom.growth.at(setting.points(cover.coefficients)[0])
        if rate + slack > 0:
            yield (
                f"This steady state {'is' if rate > slack else 'may be'} unstable, as the training "
                f"run{_place(cover, unstable)} is. The runs give it a growth rate of about "
                f"{rate:.2g}. A real flow leaves an unstable state, so run it in time."
            )


def doubts_beside(cover: Coverage, run: TrainingRun, number: int) -> list[str]:
    """All that may be wrong with a prediction next to the run with this `number`."""
    nearby = f"This steady state may be unstable, as the training run{_place(cover, number)} is."
    return _training_warnings(cover, run, number) + [nearby] * run.unstable


def _training_warnings(cover: Coverage, run: TrainingRun, number: int) -> list[str]:
    return [f"The training run{_place(cover, number)} has a warning: {t}" for t in run.warnings]


def _place(cover: Coverage, number: int) -> str:
    """The values that tell a run apart, as in " at Re = 60"."""
    facts = zip(
        [*cover.names, *cover.coefficients], cover.points[number], cover.weights, strict=True
    )
    named = {name: f"{name} = {value:g}" for name, value, weight in facts if weight}
    shown = [text for name, text in named.items() if name in cover.names] or [*named.values()]
    return f" at {', '.join(shown)}" if shown else ""


def unseen_setting(rom: ReducedModel, setting: Setting) -> str | None:
    """A clause, if a parameter or a coefficient leaves the range of the training."""
    if clauses := rom.data.coverage.outside(setting.values):
        return "; ".join(clauses)
    space, inputs = rom.space, rom.model.inputs
    for name, values in setting.coefficients.items():
        # A coefficient that the parameters alone fix has been judged with them.
        if name in inputs.free or (inputs.coefficients[name].formula.timed and not space.steady):
            low, high = (space.units[name] * space.bounds[:, space.places[name]]).tolist()
            least, most = min(listed := values.tolist()), max(listed)
            slack = 1e-9 * max(abs(least), abs(most))
            if max(low - least, most - high) > slack and space.moves(name):
                slack += BETWEEN * (high - low) + 1e-6 * space.units[name]
            if max(low - least, most - high) > slack:
                verb = "reaches" if most - least > slack else "is"
                value = least if low - least > most - high else most
                return f"the {name} {verb} {value:g}, and training had {span(low, high)}"
    return None


def between_two_shapes(rom: ReducedModel, setting: Setting) -> Iterator[str]:
    """The shape's parameters that had just two values in training, and now have neither."""
    cover = rom.data.coverage
    for name in rom.model.shaping.values if rom.model.shaping else ():
        column = cover.names.index(name)
        two, value = np.unique(cover.points[:, column]), setting.values[0, column]
        if len(two) == 2 and np.abs(two - value).min() > BETWEEN * np.ptp(two):
            yield name


def unseen_boundary(rom: ReducedModel, setting: Setting, path: Array) -> int | None:
    """The first row of a `path` whose boundary values leave the range of the training."""
    if setting.parameters and setting.gain is np.ones_like:
        return None  # the parameters have been judged, and the boundary values follow from them
    count = 1 + len(rom.space.traces)
    (low, high), weights = rom.space.bounds[:, :count], path[:, :count]
    rows = np.flatnonzero(((weights < low - _BEYOND) | (weights > high + _BEYOND)).any(1))
    return int(rows[0]) if rows.size else None
