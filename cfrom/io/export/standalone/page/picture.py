"""A ROM's fields on one plane, as few numbers that a browser can combine quickly.

A field is a sum of vectors. If the mesh changes with the parameters, so do those vectors and the
points, and each is then a polynomial of the parameters, which is fitted to the runs' own shapes.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np
from matplotlib import colormaps

from cfrom.core import limits
from cfrom.core.arrays import Array, Mask
from cfrom.core.parallel import Group
from cfrom.io.export.paraview import spread, writer_of
from cfrom.io.export.plane import Plane
from cfrom.io.export.standalone.arrays import Combination, combinations
from cfrom.io.export.writer import Writer
from cfrom.model.equation import Equation, full_model, moved_model
from cfrom.reduction.rom.rom import Rom, reduced_model

Json = dict[str, Any]
_SAMPLES = 24  # snapshots, over which a colour scale is chosen
_SHOWN = 3e-4  # of a field's variation: what is left out of its change with the shape
_LEVELS = 32767


class _Drawn(NamedTuple):
    """The `values` (vectors, places, components) on a plane's points or cells."""

    source: str | None
    on_cells: bool
    values: Array


def picture_of(rom: Rom) -> Json | None:
    """It is None for a model that has no mesh."""
    reduced = reduced_model(rom)
    if reduced.model.probing is None:
        return None
    writer, parts = writer_of(rom.model), combinations(reduced, reduced.space.vectors)
    plane, group = Plane(writer.grid, writer.group), writer.group
    count = sum(len(part.vectors) for part in parts.values()) * group.sum(len(plane.points))
    limits.check_limit(
        "The number of values in the page's modes", 3 * count, limits.EXPORTED_VALUES
    )
    shapes = _Shapes(rom)
    points, fields = np.zeros(0), dict[str, _Drawn]()
    # Each shape adds its share to every term of the polynomials, so that only one is ever held.
    for shares, (model, vectors) in zip(shapes.fit.T, shapes.models(), strict=True):
        own = writer if model is rom.model else writer_of(model)
        places = np.multiply.outer(shares, plane.places(own.grid.points))
        points = points + places if points.size else places
        for name, drawn in _fields(own, plane, combinations(reduced, vectors)):
            terms = np.multiply.outer(shares.astype(np.float32), drawn.values)
            fields[name] = drawn._replace(
                values=terms + (fields[name].values if name in fields else 0)
            )
    firsts = np.cumsum([[0, 0], *group.gather([len(plane.points), plane.cell_count])], axis=0)
    return {
        "axes": plane.axes,
        "cut": plane.cut,
        "points": _joined(group, points, 1).astype("<f4"),
        "corners": group.joined(plane.corners + firsts[group.rank, 0]).astype("<u4"),
        "cells": group.joined(plane.cells + firsts[group.rank, 1]).astype("<u4")
        if any(drawn.on_cells for drawn in fields.values())
        else None,
        "shape": shapes.json(),
        "fields": [
            _field(
                name, drawn._replace(values=_joined(group, drawn.values, 2)), parts[drawn.source]
            )
            for name, drawn in fields.items()
        ],
        "colours": {
            n: colormaps[n](np.arange(256), bytes=True) for n in ("viridis", "RdBu_r", "inferno")
        },
    }


class _Shapes:
    """The polynomials of the parameters that move a ROM's mesh. Any other ROM has the one, 1.

    Attributes:
        fit: The weights (terms, shapes) that give the terms from some of the runs' shapes.
    """

    def __init__(self, rom: Rom) -> None:
        self._rom, reduced = rom, reduced_model(rom)
        cover, shaping = reduced.data.coverage, reduced.model.shaping
        names = (
            shaping.values
            if shaping and reduced.shape_terms
            else cover.swept
            if reduced.shape
            else ()
        )
        self._columns = [i for i in map(cover.names.index, names) if cover.weights[i]]
        points = cover.points[:, self._columns]
        self._centres, self._scales = points.mean(0), 2 * cover.weights[self._columns]
        self._terms: list[tuple[int, ...]] = [(), *((i,) for i in range(points.shape[1]))]
        rows = (
            np.sort(np.unique(points, axis=0, return_index=True)[1])
            if points.size
            else np.zeros(1, int)
        )
        for pair in sorted(
            itertools.combinations_with_replacement(range(points.shape[1]), 2),
            key=lambda p: p[0] != p[1],
        ):
            if len(self._terms) < 21 and np.linalg.matrix_rank(
                self._table(points[rows], pair), 0.05
            ) > len(self._terms):
                self._terms.append(pair)
        rows = rows[_pivots(self._table(points[rows]), 2 * len(self._terms))]
        self._points, self.fit = (
            cover.points[rows, : len(cover.names)],
            np.linalg.pinv(self._table(points[rows]), 1e-6),
        )

    def models(self) -> Iterator[tuple[Equation, Array]]:
        """The model and the ROM's vectors, on each of those shapes."""
        rom, reduced = self._rom, reduced_model(self._rom)
        space, shaping, names = reduced.space, reduced.model.shaping, reduced.data.coverage.names
        for point in self._points:
            if not self._columns:
                yield rom.model, space.vectors
            elif shaping:
                model = cast(
                    Equation, shaping.equation({names[i]: float(point[i]) for i in self._columns})
                )
                yield model, space.on(full_model(model)).vectors
            else:
                assert reduced.shape is not None
                yield moved_model(rom.model, reduced.shape(point[None])), space.vectors

    def json(self) -> Json:
        return {
            "columns": self._columns,
            "centres": self._centres,
            "scales": self._scales,
            "terms": self._terms,
        }

    def _table(self, points: Array, *more: tuple[int, ...]) -> Array:
        x = (points - self._centres) * self._scales
        return np.transpose([x[:, list(term)].prod(1) for term in (*self._terms, *more)])


def _pivots(table: Array, most: int) -> list[int]:
    """Up to so many rows, each of which adds the most to those before it."""
    chosen: list[int] = []
    while len(chosen) < min(most, len(table)):
        known = table[chosen].T @ table[chosen] + 1e-6 * np.eye(table.shape[1])
        news = np.vecdot(table, np.linalg.solve(known, table.T).T)
        news[chosen] = -1
        chosen.append(int(news.argmax()))
    return chosen


def _fields(
    writer: Writer, plane: Plane, parts: dict[str | None, Combination]
) -> Iterator[tuple[str, _Drawn]]:
    """Finite volumes show their cells' own values, where they have any."""
    state = 0 * parts[None].vectors[0]
    for source, part in parts.items():
        at_points, at_cells = dict[str, list[Array]](), dict[str, list[Array]]()
        for vector in part.vectors:
            if source is None:
                cells = writer.cells(vector, {})
                points = ({} if cells else writer.split(vector)) | writer.derived(vector, None)
            else:
                cells = {
                    n: v for n, v in writer.cells(state, {source: vector}).items() if n == source
                }
                points = writer.beside({source: vector})
            for name, values in cells.items():
                at_cells.setdefault(name, []).append(values[plane.cut_cells])
            for name, values in points.items():
                normal = name == "vorticity" and values.ndim > 1
                at_points.setdefault(name, []).append(
                    (values[:, plane.normal] if normal else values)[writer.nodes[plane.used]]
                )
        for name, rows in at_cells.items():
            yield name, _Drawn(source, True, np.atleast_3d(np.array(rows)))
        for name, rows in at_points.items():
            yield name, _Drawn(source, False, plane.interpolated(np.atleast_3d(np.array(rows))))


def _field(name: str, drawn: _Drawn, part: Combination) -> Json:
    """Each vector has 16 bits for its values, about an offset for each component."""
    terms, count, places, width = drawn.values.shape
    kept: Mask = drawn.values.any(axis=(0, 1, 2)) | (np.arange(width) == 0)
    values = drawn.values[..., kept].reshape(terms * count, places, -1)
    offsets = (values.max(1) + values.min(1)) / 2
    rests = (values - offsets[:, None]).reshape(len(values), -1)
    mix = np.eye(len(rests))[rests.any(1) | (np.arange(len(rests)) == 0)]
    if terms > 1:
        sizes = np.tile(np.abs(part.samples).max(0), terms) + 1e-30
        squares, directions = np.linalg.eigh(rests @ rests.T * np.outer(sizes, sizes))
        directions = directions[:, squares >= _SHOWN**2 * squares[-1]].T
        mix, rests = directions / sizes, directions * sizes @ rests
    else:
        rests = rests[mix.any(0)]
    steps = np.abs(rests).max(1, keepdims=True) / _LEVELS + 1e-300
    seen = np.tensordot(part.samples[spread(len(part.samples), _SAMPLES)], values[:count], 1)
    return {
        "places": part.places,
        "power": part.power,
        "onCells": drawn.on_cells,
        "offsets": offsets,
        "mix": mix * steps,
        "values": np.ascontiguousarray(np.rint(rests / steps).astype("<i2").T),
        "views": [*_views(name, seen, np.flatnonzero(kept).tolist(), width)],
    }


def _views(name: str, seen: Array, components: list[int], width: int) -> Iterator[Json]:
    """What can be shown of a field that had these values (snapshots, places, components)."""
    if len(components) > 1:
        label = "speed" if name == "velocity" else f"{name}, magnitude"
        yield _view(label, None, np.linalg.norm(seen, axis=2), "viridis")
    for i, component in enumerate(components):
        label = (
            f"{name}, {'xyz'[component] if width <= 3 else component + 1}"
            if len(components) > 1
            else name
        )
        # A wall's own vorticity would take the whole scale.
        yield _view(
            label,
            i,
            seen[..., i],
            "inferno" if name in ("temperature", "T") else "viridis",
            4 if name == "vorticity" else 0.05,
        )


def _view(
    label: str, component: int | None, values: Array, colours: str, tail: float = 0.05
) -> Json:
    low, high = map(float, np.percentile(values, [tail, 100 - tail]))
    if min(-low, high) > 0.3 * max(-low, high):
        low, high, colours = -max(-low, high), max(-low, high), "RdBu_r"
    whole = [float(values.min()), float(values.max())]
    return {
        "label": label,
        "component": component,
        "range": [low, high],
        "whole": whole,
        "colours": colours,
    }


def _joined(group: Group, values: Array, axis: int) -> Array:
    if group.size == 1:
        return values
    return np.moveaxis(group.joined(np.ascontiguousarray(np.moveaxis(values, axis, 0))), 0, axis)
