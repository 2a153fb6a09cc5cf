"""The check of a steady run's stability, and what the run keeps of it."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from cfrom.core.errors import ComputationError, MachineError
from cfrom.core.parallel import processes
from cfrom.fem.stability.caveats import UNSETTLED, search_notices, search_warnings
from cfrom.fem.stability.modes import least_stable
from cfrom.fem.stepping.scheme import Problem, State
from cfrom.model.snapshots import Snapshots

Verdict = dict[str, Any]  # the keys that it adds to a run's facts
# The keys of a verdict that hold a warning, by the cause under which a run stores it.
CAUSES = {"unstable": "instability", "coarse": "coarseness"}
_LARGEST_3D = 30_000  # unknowns. Past this, the check takes longer than the run.
_LARGEST_SERIAL = 1_500_000  # unknowns, that SciPy's factorisation takes in 2D


def check_stability(problem: Problem, state: State, asked: bool) -> Verdict:
    """A large 3D flow is checked only if that is `asked` for."""
    space = problem.operators.space
    unknowns = space.unknowns + sum(
        s.space.sharing.total for s in problem.scalars if s.buoyancy.any()
    )
    if space.dimension == 3 and unknowns > _LARGEST_3D and not asked:
        return unchecked(
            "The stability of this steady state was not checked, since that takes long in 3D. To "
            "ask for it, add [stability] to the case, or pass stability=True to solve_steady."
        )
    # Hundreds of solves with one matrix call for a factorisation, whatever solved the flow.
    plain = processes().size == 1 and unknowns < (
        _LARGEST_3D if space.dimension == 3 else _LARGEST_SERIAL
    )
    try:
        found = least_stable(replace(problem, solver="scipy") if plain else problem, state)
    except ComputationError as error:
        if isinstance(error, MachineError) and space.group.size > 1:
            raise  # it may have hit this process alone
        return unchecked(f"The stability of this steady state was not found. {error}")
    if found.stable is None:
        return unchecked(UNSETTLED)
    values = (mode.value for mode in found.modes)
    return verdict(values, found.stable, search_warnings(found), search_notices(found))


def unchecked(reason: str) -> Verdict:
    return {"stable": None, "eigenvalues": [], "notices": [reason]}


def verdict(
    eigenvalues: Iterable[complex], stable: bool, warnings: list[str], notices: list[str]
) -> Verdict:
    pairs = [[float(value.real), float(value.imag)] for value in eigenvalues]
    said = {"coarseness": " ".join(warnings), "notices": notices}
    found = {"stable": stable, "eigenvalues": pairs, **{k: own for k, own in said.items() if own}}
    if stable:
        return found
    growth, omega = pairs[0]
    how = "it does not oscillate: its frequency is 0"
    if omega:
        how = f"its angular frequency is {omega:.4g}, a period of {2 * np.pi / omega:.4g}"
    warning = (
        "This steady state is unstable, so a real flow would leave it. A disturbance has the "
        f"growth rate {growth:.3g}, and {how}. Run the flow in time, from a disturbed start."
    )
    return found | {"instability": warning}


def with_verdict(steady: Snapshots, new: Verdict) -> Snapshots:
    """A run with the `new` verdict in the place of any that it had."""
    if not new:
        return steady
    keys = CAUSES.values()
    facts = {key: own for key, own in steady.run.items() if key not in ("notices", *keys)}
    said = [new[key] for key in keys if key in new]
    if said or "warnings" in facts:
        known = [*said, *map(steady.run.get, keys)]
        facts["warnings"] = [text for text in facts.get("warnings", ()) if text not in known] + said
    return replace(steady, run=facts | new)
