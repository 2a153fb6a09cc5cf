"""A basis or a ROM of format 1 or 2, in the layout of format 3.

In the old formats, the viscosity was one of the coordinates only if it changed within a training
run. Otherwise each polynomial had a `viscous` matrix for it. The tests were divided by the fields'
weights. And a steady load was in the polynomials only if all the loads of its kind were steady.
"""

from typing import Any

import numpy as np

from cfrom.core.arrays import Array
from cfrom.model.full_model import FullModel
from cfrom.model.inputs import VISCOSITY
from cfrom.model.terms import Load
from cfrom.reduction.rom.model import ReducedModel

Tree = dict[str, Any]  # a file's arrays by their names, with a further tree for each group


def upgrade(settings: dict[str, Any], tree: Tree, model: FullModel) -> dict[str, Any]:
    """Change the arrays in the `tree`, and give the new settings."""
    units, viscosities = settings.get("scales", {}), settings["viscosities"]
    new = {"units": units, "coefficients": [{VISCOSITY: value} for value in viscosities]}
    new["weights"] = settings.get("weights", ())
    parts = [part for part in (tree, tree.get("wide")) if part]
    if VISCOSITY not in units:
        new |= {"units": {**units, VISCOSITY: max(viscosities)}, "inputs": settings["inputs"] + 1}
        for part in parts:
            _insert_viscosity(part, settings["inputs"], np.array(viscosities))
    fields = model.fields.weighted(new["weights"])
    weights = np.repeat([1.0, *fields.weights], [field.sharing.total for field, _ in fields])
    for part in parts:
        part |= {
            key: part[key] * weights for key in ("output_tests", "residual_tests") if key in part
        }
    return settings | new


def add_steady_loads(rom: ReducedModel) -> None:
    """Add to the ROM's polynomials the steady loads that an old format left out of them."""
    moving = {load.shared for load in rom.model.loads if not load.data.steady}
    roms = [rom, rom.wide.rom] if rom.wide else [rom]
    for one in roms if moving else ():
        tested = one.tested_terms()
        shares = np.zeros(len(tested[0][1]))
        for term, tests in tested:
            if isinstance(term, Load) and term.shared in moving:
                shares += tests @ term.constant()
        ends = [one.rank, one.rank + len(one.output_names)]
        parts = np.split(one.space.fields.total(shares), ends)
        for polynomial, part in zip(
            (one.rates, one.outputs, one.estimate.residual), parts, strict=True
        ):
            polynomial.linear[: len(part), 0] += part


def _insert_viscosity(tree: Tree, place: int, viscosities: Array) -> None:
    """Make it the coordinate at this `place`, in the unit of its greatest value."""
    unit = viscosities.max()
    tree["vectors"] = np.insert(tree["vectors"], place, 0, axis=0)
    tree["bounds"] = np.insert(tree["bounds"], place, [viscosities.min() / unit, 1], axis=1)
    for number, run in tree["runs"].items():
        if "path" in run:
            run["path"] = np.insert(run["path"], place, viscosities[int(number)] / unit, axis=1)
    if "masses" in tree:
        tree["masses"] = np.insert(np.insert(tree["masses"], place, 0, axis=0), place, 0, axis=1)
    residual = tree.get("estimate", {}).get("residual")
    for old in filter(None, (tree.get("rates"), tree.get("outputs"), residual)):
        old["linear"], viscous = (
            np.insert(old[k], place, 0, axis=1) for k in ("linear", "viscous")
        )
        old["quadratic"] = np.insert(
            np.insert(old["quadratic"], place, 0, axis=1), place, 0, axis=2
        )
        old["quadratic"][:, place] = unit * viscous
