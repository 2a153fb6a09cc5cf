"""The one ROM type: a polynomial ODE for the coefficients of a basis."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfrom.core.arrays import Array
from cfrom.core.equation import Equation
from cfrom.core.errors import ComputationError, InputError
from cfrom.reduction.basis.basis import Basis
from cfrom.reduction.rom.inputs import Inflow
from cfrom.reduction.rom.polynomial import Polynomial
from cfrom.reduction.rom.prediction import Request, warn_outside
from cfrom.reduction.rom.solution import Prediction


@dataclass(frozen=True, eq=False, repr=False)
class Rom:
    """a' = b + A a + B(a, a), for the state u = u0 + Phi a. Get one from `galerkin` or `calibrate`.

    `method` names its closure, and `settings` has what that was given or chose.
    """

    model: Equation
    basis: Basis
    method: str
    settings: Mapping[str, Any]
    _rates: Polynomial
    _outputs: Polynomial
    _names: tuple[str, ...]  # of the outputs
    _masses: Array  # the M products of the basis's vectors, and then the outputs' tests, with them
    _output_tests: Array
    _entry: Array  # takes projected coefficients to the ROM's own, where those are filtered

    def __repr__(self) -> str:
        shown = (
            f"{k} {v:.3g}" if isinstance(v, float) else f"{k} {v}"
            for k, v in self.settings.items()
            if k != "reason"
        )
        return f"Rom({', '.join([self.method, f'rank {self.rank}', *shown])})"

    @property
    def rank(self) -> int:
        return len(self._rates.linear)

    def operators(self, viscosity: float | None = None) -> tuple[Array, Array, Array]:
        """b (r,), A (r, r) and B (r, r, r), with B(a, a)_i = sum of B_ijk a_j a_k.

        They hold for the boundary values at the start of training. Data that change in time add
        terms that are not in them.
        """
        rates, inputs, m = self._rates, self._steady_inputs, self.basis._inputs
        linear = rates.linear + (viscosity or self.model.viscosity) * rates.viscous
        both = rates.quadratic[:, :m].swapaxes(1, 2) @ inputs
        constant = (linear + both)[:, :m] @ inputs
        coupled = linear[:, m:] + both[:, m:] + rates.quadratic[:, m:, :m] @ inputs
        return constant, coupled, rates.quadratic[:, m:, m:].copy()

    def predict(
        self,
        end: float | None = None,
        *,
        times: ArrayLike | None = None,
        start: float | None = None,
        initial: ArrayLike | None = None,
        viscosity: float | None = None,
        inflow: Inflow = 1.0,
        integrator: str = "adaptive",
        step: float | None = None,
    ) -> Prediction:
        """Run the ROM to `end`, or to the given `times`. By default, over its training times.

        It starts at the first training time from the first training snapshot, unless `start` or
        `initial` (a state (n,) or coefficients (r,)) say otherwise. `inflow` scales the boundary
        values: a number, a formula of t or a function. `integrator` is "adaptive", which picks
        its own step, or "euler" with a `step`. A blow-up raises ComputationError, and leaving the
        range of the training data gives a RomWarning.
        """
        request = Request(self, end, times, start, [viscosity], inflow, integrator, step)
        prediction = request.run(0, request.coefficients(initial))
        if prediction.diverged:
            raise ComputationError(
                f"The {self.method} ROM of rank {self.rank} blew up after "
                f"t = {prediction.times[-1] if len(prediction.times) else request.times[0]:g}. "
                f"Try {'a smaller step, ' if step else ''}another rank or the method 'auto'."
            )
        warn_outside([prediction])
        return prediction

    def predict_batch(
        self,
        end: float | None = None,
        *,
        times: ArrayLike | None = None,
        start: float | None = None,
        initials: Sequence[ArrayLike] | Array | None = None,
        viscosities: Sequence[float] | Array | None = None,
        inflow: Inflow = 1.0,
        integrator: str = "adaptive",
        step: float | None = None,
    ) -> list[Prediction]:
        """`predict` for each of `viscosities`, of `initials`, or of both in pairs, on all cores.

        A member that blows up is marked `diverged`, and ends at the last time that it reached.
        """
        given = [len(values) for values in (initials, viscosities) if values is not None]
        if len(set(given)) != 1 or not given[0]:
            raise InputError("A batch needs viscosities or initials, or equally many of both.")
        count = given[0]
        viscosity = [None] * count if viscosities is None else list(viscosities)
        request = Request(self, end, times, start, viscosity, inflow, integrator, step)
        states = [
            request.coefficients(None if initials is None else initials[i]) for i in range(count)
        ]
        cores = 1 if self.model._sharing.group.size > 1 else os.cpu_count() or 1

        def run(members: Array) -> list[Prediction]:
            return [request.run(i, states[i]) for i in members]

        with ThreadPoolExecutor(cores) as pool:
            parts = pool.map(run, np.array_split(np.arange(count), 8 * cores))
            predictions = [prediction for part in parts for prediction in part]
        warn_outside(predictions)
        return predictions

    def _closed(self, rates: Polynomial, **settings: Any) -> "Rom":
        """This ROM with other rates, and the settings that made them."""
        return replace(self, _rates=rates, settings=settings)

    @cached_property
    def _space(self) -> Basis:
        """The basis, cut to this rank."""
        return self.basis._leading(self.rank)

    @cached_property
    def _steady_inputs(self) -> Array:
        return self._space._drivers(self.model, self.basis._anchors[0].times[:1])[0]

    @cached_property
    def _size(self) -> float:
        """The root mean square of the coefficients' norm over the training snapshots."""
        count = sum(len(anchor.times) for anchor in self.basis._anchors)
        return float(np.linalg.norm(self.basis.singular_values[: self.rank]) / count**0.5)

    @cached_property
    def _tolerance(self) -> float:
        """Of a step's error: far below what the modes leave out, even over thousands of steps."""
        values = self.basis.singular_values
        left_out = np.linalg.norm(values[self.rank :]) / np.linalg.norm(values)
        return float(np.clip(1e-4 * left_out, 1e-9, 3e-6))

    @cached_property
    def _monitored(self) -> Polynomial:
        """The energy, and then the outputs."""
        outputs, size = self._outputs, self._masses.shape[1]
        linear, viscous = (np.r_[np.zeros((1, size)), p] for p in (outputs.linear, outputs.viscous))
        return Polynomial(linear, viscous, np.r_[self._masses[None, :size] / 2, outputs.quadratic])
