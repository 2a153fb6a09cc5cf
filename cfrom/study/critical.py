"""The value of a parameter at which a steady flow's stability changes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from cfrom.core.arrays import Array, Complex
from cfrom.core.errors import ComputationError, InputError, MachineError, unknown
from cfrom.core.terminal import holding_notes, note
from cfrom.fem.equations.flow import Flow, with_start
from cfrom.io.files import naming
from cfrom.model.equation import full_model
from cfrom.model.snapshots import Snapshots
from cfrom.reduction.inputs.sampling import Ranges, from_unit
from cfrom.study.schema import Stability
from cfrom.study.simulation.simulate import solve_steady
from cfrom.study.sweeps.plan import ordered_ranges

_SAMPLES = (0.5, 0.25, 0.75)  # of the range, if its two ends are alike
_DIGITS = 1e-5  # of the value, to which it is found
_RUNS = 30
_NEARLY = 0.1  # of the growth rate's change over the range: a run with less is next to the root
_BLURRED = "A mesh that is not quite symmetric can cause that."
_JUMP = 30.0  # times the mean slope of the growth rate: a steeper change is one of the branch


@dataclass(frozen=True, eq=False)
class Critical:
    """Where the stability changes.

    Attributes:
        parameter: The parameter's name.
        value: Its critical value, or None if the range has none.
        omega: The angular frequency of the mode that then starts to grow. It is 0 for a steady
            mode, and None with no `value`.
        answer: The result in a sentence or two.
        tried: The values (k,) at which the flow was solved, in increasing order.
        eigenvalues: The least stable eigenvalue (k,) at each.
    """

    parameter: str
    value: float | None
    omega: float | None
    answer: str
    tried: Array
    eigenvalues: Complex


class _Trial(NamedTuple):
    value: float
    steady: Snapshots
    eigenvalues: Complex
    stable: bool


def critical(
    model: Flow,
    parameter: str,
    span: Sequence[float],
    *,
    solver: str = "auto",
    progress: bool = True,
) -> Critical:
    """The value of a parameter at which the steady flow gains or loses its stability.

    Args:
        model: A flow with parameters.
        parameter: The one to vary.
        span: Its least and its greatest value. If the flow is stable at both, or at neither, three
            values between them are tried too.
        solver: "auto", "petsc", "scipy" or "krylov".
        progress: Whether to report each steady solve on standard error.

    Raises:
        ComputationError: If a steady state, or its stability, is not found.
    """
    if not isinstance(model, Flow):
        raise InputError("Only Burgers, NavierStokes and Boussinesq have steady states to judge.")
    ranges = _checked_span(model, parameter, span)
    search = _Search(model, parameter, solver, progress)
    inner = (point[parameter] for point in from_unit(ranges, np.array(_SAMPLES)[:, None]))
    for value in (*ranges[parameter], *inner):
        search.trial(value)
        if bracket := search.bracket():
            return search.narrowed(*bracket)
    low, high = ranges[parameter]
    state = "stable" if search.trial(low).stable else "unstable"
    closest = search.closest()
    answer = (
        f"The stability does not change for {parameter} from {low:g} to {high:g}: the steady flow "
        f"is {state} at both ends, and at {len(_SAMPLES)} values between them. Its growth rate is "
        f"nearest to zero at {closest.value:g}, where it is {closest.eigenvalues[0].real:.3g}."
    )
    return search.result(None, None, answer)


def check_critical(flow: Flow, asked: Stability | None) -> None:
    """Refuse a case's range before any run."""
    for name, span in ((asked and asked.critical) or {}).items():
        with naming("stability.critical"):
            _checked_span(flow, name, span)


def _checked_span(flow: Flow, parameter: str, span: Sequence[float]) -> Ranges:
    """The range, if the flow uses that parameter and is sound at both ends."""
    ranges = ordered_ranges({parameter: span})
    if parameter not in flow.parameters:
        raise unknown("parameter", parameter, flow.parameters)
    if parameter not in full_model(flow).inputs.used:
        raise InputError(f"No formula uses the parameter {parameter}, so it changes nothing.")
    for end in ranges[parameter]:
        with naming(f"At {parameter} = {end:g}"):
            flow.with_parameters({parameter: end})
    return ranges


class _Search:
    def __init__(self, flow: Flow, name: str, solver: str, progress: bool) -> None:
        self._flow, self._name, self._solver, self._progress = flow, name, solver, progress
        self._trials: dict[float, _Trial] = {}
        self._latest = np.nan

    def trial(self, value: float) -> _Trial:
        if value not in self._trials:
            self._latest = value
            steady = self._solve(value)
            if (stable := steady.run["stable"]) is None:
                raise ComputationError(f"At {self._name} = {value:g}: {steady.run['notices'][0]}")
            found = np.array([complex(*pair) for pair in steady.run["eigenvalues"]] or [-np.inf])
            self._trials[value] = _Trial(value, steady, found, stable)
            if self._progress:
                note(f"At {self._name} = {value:.7g} the growth rate is {found[0].real:.4g}.")
        return self._trials[value]

    def closest(self) -> _Trial:
        return min(self._trials.values(), key=lambda trial: abs(trial.eigenvalues[0].real))

    def bracket(self) -> tuple[_Trial, _Trial] | None:
        """The stable and the unstable one of the first two neighbours that differ."""
        for one, other in pairwise(self._trials[value] for value in sorted(self._trials)):
            if one.stable != other.stable:
                return (one, other) if one.stable else (other, one)
        return None

    def narrowed(self, stable: _Trial, unstable: _Trial) -> Critical:
        width = abs(unstable.value - stable.value)
        rise = unstable.eigenvalues[0].real - self._growth(stable.value)
        failed = self._refine(sorted([stable.value, unstable.value]), rise)
        stable, unstable = self.bracket() or (stable, unstable)
        mode, decay = unstable.eigenvalues[0], self._growth(stable.value)
        value, doubt = float(np.interp(0, [decay, mode.real], [stable.value, unstable.value])), ""
        share = max(abs(unstable.value - stable.value) / width, _DIGITS)
        if failed is not None:
            value, doubt = failed, "Newton's method fails there, so that value is an estimate."
        elif mode.real - decay > _JUMP * rise * share:
            doubt = (
                f"The growth rate jumps there, from {stable.eigenvalues[0].real:.3g} to "
                f"{mode.real:.3g}, so the two sides are different steady states."
            )
        side, how = "above" if unstable.value > stable.value else "below", "a steady mode"
        if mode.imag:
            how = f"an oscillating mode with the angular frequency {mode.imag:.4g}"
        answer = f"The steady flow is unstable {side} {self._name} = {value:.6g}, to {how}."
        return self.result(value, float(mode.imag), answer + f" {doubt} {_BLURRED}" * bool(doubt))

    def _refine(self, ends: list[float], rise: float) -> float | None:
        """Narrow the bracket, and give any value next to the root at which a solve failed.

        At a steady mode's onset Newton's matrix is singular, so that is to be expected.
        """
        least = 1e-2 * _DIGITS * (ends[1] - ends[0])
        try:
            brentq(
                self._growth, ends[0], ends[1], xtol=least, rtol=_DIGITS, maxiter=_RUNS, disp=False
            )
        except MachineError:
            raise
        except ComputationError:
            if min(abs(self._growth(value)) for value in self._trials) > _NEARLY * rise:
                raise
            return self._latest
        return None

    def result(self, value: float | None, omega: float | None, answer: str) -> Critical:
        tried = sorted(self._trials)
        firsts = np.array([self._trials[own].eigenvalues[0] for own in tried])
        if any("coarseness" in trial.steady.run for trial in self._trials.values()):
            answer += (
                " A disturbance as short as the cells grew too, so check this on a finer mesh."
            )
        return Critical(self._name, value, omega, answer, np.array(tried), firsts)

    def _growth(self, value: float) -> float:
        """On the stable side, that of the mode that is about to grow. The first may be another."""
        trial = self.trial(value)
        if not trial.stable:
            return float(trial.eigenvalues[0].real)
        growing = 1j * self._nearest_unstable(value).eigenvalues[0].imag
        rate = trial.eigenvalues[np.abs(trial.eigenvalues - growing).argmin()].real
        return -abs(float(rate))

    def _nearest_unstable(self, value: float) -> _Trial:
        unstable = (trial for trial in self._trials.values() if not trial.stable)
        return min(unstable, key=lambda trial: abs(trial.value - value))

    def _solve(self, value: float) -> Snapshots:
        """Inside a bracket Newton's method starts from the unstable side, and keeps its branch."""
        try:
            with holding_notes():
                flow = self._flow.with_parameters({self._name: value})
                if self.bracket():
                    flow = with_start(flow, self._nearest_unstable(value).steady)
                return solve_steady(flow, solver=self._solver, progress=False, stability=True)
        except MachineError:
            raise
        except ComputationError as error:
            raise ComputationError(f"At {self._name} = {value:g}: {error}") from None
