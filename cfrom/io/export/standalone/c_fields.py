"""The fields of an exported C file."""

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.terminal import note
from cfrom.io.export.standalone.arrays import carrier_of, combinations
from cfrom.io.export.standalone.c_text import array, number, shared_text, strings
from cfrom.reduction.rom.model import ReducedModel


def field_texts(rom: ReducedModel) -> tuple[str, str]:
    """The declarations of the fields, and their numbers with their code."""
    probing, group = rom.model.probing, rom.space.fields.sharing.group
    if probing is None:
        raise InputError("This ROM's model has no places in space, so it has no fields to export.")
    if rom.shape_terms:
        raise InputError(
            "This ROM's modes change with its shape, and C has no mesh to move them on. Export it "
            "without fields, or as a page."
        )
    if rom.shape:
        note("The runs' meshes differ. The fields' points are those of the first run's mesh.")
    parts = combinations(rom, rom.space.vectors)
    count = group.sum(sum(part.vectors.size for part in parts.values()))
    limits.check_limit("The number of values in the fields' modes", count, limits.EXPORTED_VALUES)
    names, rows, places, values = list[str](), [], list[float](), list[Array]()
    for source, part in parts.items():
        for name, own in _split(rom, source, part.vectors).items():
            own = group.joined(own)
            rows.append(
                [len(places), own.shape[2], sum(map(len, values)), part.power, own.shape[1]]
            )
            names.append(name)
            places += part.places.tolist()
            values.append(own.ravel())
    points, (carrier, unit) = group.joined(probing.points), carrier_of(rom)
    sizes = {"FIELDS": len(names), "POINTS": len(points), "DIMENSION": points.shape[1]}
    widths = [row.pop() for row in rows]
    numbers = [
        f"#define CARRIER {carrier}\n#define CARRIER_UNIT {number(unit)}",
        strings("ROM_API const char *const rom_field_names", names),
        f"ROM_API const int rom_field_components[] = {{{', '.join(map(str, widths))}}};",
        array("rom_points", points).replace("static", "ROM_API", 1),
        array("FIELD_ROWS", rows),
        array("FIELD_PLACES", places),
        array("FIELD_VECTORS", np.concatenate(values), digits=9),
    ]
    defines = "\n".join(f"#define ROM_{name} {value}" for name, value in sizes.items())
    return f"{defines}\n\n{shared_text('field_interface.c')}", "\n\n".join(
        [*numbers, shared_text("fields.c")]
    )


def _split(rom: ReducedModel, source: str | None, vectors: Array) -> dict[str, Array]:
    """Each field that some `vectors` (k, n) hold, as (points, components, k)."""
    probing = rom.model.probing
    assert probing is not None
    if source is not None and probing.beside:
        return {source: np.stack([*map(probing.beside, vectors)], axis=2)}
    each = [*map(probing.split, vectors)]
    return {name: np.stack([own[name] for own in each], axis=2) for name in each[0]}
