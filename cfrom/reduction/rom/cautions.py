"""The reasons not to trust a prediction, as sentences."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import RomWarning
from cfrom.core.formulas.dependence import VISCOSITY
from cfrom.reduction.basis.space import TrainingRun
from cfrom.reduction.parameters.coverage import BETWEEN, Coverage, span
from cfrom.reduction.rom.solution import Solution

_LARGE = 0.5  # of the fluctuation: an error that hides a quarter of the flow's own energy
_FELT = 0.1  # of the fluctuation: a smaller error is not seen in a picture of the flow
_FAR = 5.0  # times the floor: even a Galerkin ROM is nearer than this while it stays on track


def cautions(solution: Solution) -> list[str]:
    """There are none if the prediction can be trusted."""
    return [*inherited(solution), *own_cautions(solution)]


def inherited(solution: Solution) -> Iterator[str]:
    """The warnings of each training run that has no other between it and the prediction."""
    runs, setting = solution.rom.space.runs, solution.inputs.setting
    for number in (number for number, run in enumerate(runs) if run.warnings and setting):
        assert setting is not None
        cover, rows = solution.rom.data.coverage, setting.values[:: -(-len(setting.values) // 16)]
        if any(cover.is_beside(np.append(row, solution.viscosity), number) for row in rows):
            yield from training_warnings(cover, runs[number], number)


def training_warnings(cover: Coverage, run: TrainingRun, number: int) -> list[str]:
    """Those of the run that has this `number`, each with the parameters that tell it apart."""
    facts = zip([*cover.names, VISCOSITY], cover.points[number], cover.weights, strict=True)
    named = [f"{name} = {value:g}" for name, value, weight in facts if weight]
    where = f" at {', '.join(named[:-1] if cover.weights[-1] and named[1:] else named)}"
    return [f"The training run{where * bool(named)} has a warning: {text}" for text in run.warnings]


def own_cautions(solution: Solution) -> list[str]:
    """Those that are not `inherited`."""
    found, steady = list(_doubts(solution)) if len(solution.times) else [], solution.rom.wide
    if solution.diverged and steady:
        cause = _outside(solution)
        found.append(
            "Newton's method found no steady state of the ROM"
            + (f": {cause}." if cause else ". Try another rank, or more training runs.")
        )
    elif solution.diverged:
        reached = solution.times[-1] if len(solution.times) else solution.start
        found.insert(0, f"The ROM blew up after t = {reached:g}. Try another rank, or auto.")
    if solution.rom.estimate.drift is None and not steady:
        found.append(
            "This ROM has no record of its training path, so its expected error is the floor "
            "alone. Build it again from the snapshots for a whole estimate."
        )
    return found


def warn_of(solutions: Sequence[Solution]) -> None:
    """One `RomWarning` for each caution of the first of these that has any."""
    found = [[*inherited(one), *_doubts(one)] for one in solutions if len(one.times)]
    doubtful = [sentences for sentences in found if sentences]
    who = f"{len(doubtful)} of {len(solutions)} predictions need care. " * (len(solutions) > 1)
    for sentence in doubtful[0] if doubtful else ():
        warnings.warn(who + sentence, RomWarning, stacklevel=3)


def _doubts(solution: Solution) -> Iterator[str]:
    yield from solution.inputs.cautions
    if cause := _outside(solution):
        yield f"The prediction leaves the range of the training data: {cause}."
    if not solution.rom.wide:
        yield from _in_time(solution)
    elif (share := solution.expected_errors[0] / solution.rom.estimate.fluctuation) > _FELT:
        yield (
            f"The expected error is large: {share:.0%} of the training runs' spread. Try a higher "
            "rank, or more runs near these parameters."
        )


def _in_time(solution: Solution) -> Iterator[str]:
    estimate, times, start = solution.rom.estimate, solution.times, solution.start
    size, drift = estimate.fluctuation, estimate.drift
    if solution.start_errors is not None and (share := solution.start_errors.max() / size) > _FELT:
        yield (
            f"No training run has these parameters, so the start at t = {start:g} is a guess. That "
            f"may put the path off by {share:.0%} of the flow's fluctuation, though a flow that "
            "repeats keeps only an error of phase. Give an initial state, or train from t = 0."
        )
    if estimate.unseen(start, times[-1:])[0] > _FELT * size:
        yield (
            f"The flow was still developing when its training ended at t = {estimate.end:g}, so "
            "the modes may not hold what comes later. Train for longer."
        )
    elif drift and drift.chaotic and times[-1] - start > drift.horizon(size):
        horizon = float(f"{drift.horizon(size):.2g}")
        after = "After that, only its statistics do."
        if drift.miss:
            after = (
                f"Its statistics miss those of the training data too, by {drift.miss:.0%} of the "
                "energy. Try a higher rank."
            )
        yield (
            f"The flow is chaotic, so the ROM's path means something for about {horizon:g} time "
            f"units, up to t = {start + horizon:g}. {after}"
        )
    else:
        errors = solution.own_errors
        large = errors > min(_LARGE * size, max(_FELT * size, _FAR * estimate.floor))
        if large.any():
            yield (
                f"The expected error is large from t = {times[large.argmax()]:g}, and reaches "
                f"{errors.max() / size:.0%} of the flow's fluctuation. Try auto, a higher rank, or "
                "training data that are more like this run."
            )


def _coefficients(solution: Solution) -> Iterator[tuple[str, Array, Array, float]]:
    """Those that the parameters alone do not fix: the values, the trained range and its slack."""
    space, setting = solution.rom.space, solution.inputs.setting
    formulas = solution.rom.model.dependence.coefficients
    for name, unit in () if space.steady else space.scales.items():
        if name == VISCOSITY or formulas[name].timed:
            place = space.term_place(name)
            ends = unit * space.bounds[:, place]
            slack = BETWEEN * np.ptp(ends) + 1e-6 * unit
            yield name, unit * solution.path[:, place], ends, slack
    if VISCOSITY not in space.scales:
        trained = [run.viscosity for run in space.runs]
        moved = setting.viscosities if setting and solution.viscosities is not None else None
        values = np.array([solution.viscosity]) if moved is None else moved
        yield VISCOSITY, values, np.array([min(trained), max(trained)]), 0.0


def _outside(solution: Solution) -> str | None:
    """Where a prediction first leaves the parameters, inputs or states of the training."""
    space, setting = solution.rom.space, solution.inputs.setting
    if setting and (clauses := solution.rom.data.coverage.outside(setting.values)):
        return "; ".join(clauses)
    for name, values, (low, high), slack in _coefficients(solution):
        excess = np.maximum(low - values, values - high)
        if excess.max(initial=0) > slack + 1e-9 * np.abs(values).max(initial=0):
            verb, value = "reaches" if np.ptp(values) > slack else "is", values[excess.argmax()]
            return f"the {name} {verb} {value:g}, and training had {span(low, high)}"
    inputs, (least, most) = space.inputs, solution.rom.trusted
    outside = (solution.path < least) | (solution.path > most)
    if setting and setting.parameters and solution.inputs.scale is np.ones_like:
        outside[:, :inputs] = False  # the parameters have been judged, and these follow from them
    if not outside.any():
        return None
    row, column = np.argwhere(outside)[0]
    what = "the boundary values" if column < inputs else f"mode {column - inputs + 1}"
    return what if space.steady else f"{what} at t = {solution.times[row]:g}"
