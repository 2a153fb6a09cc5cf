"""Putting runs on one model and one mesh. Each is in memory only while it is being put there."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from cfrom.core.arrays import Array, Sparse
from cfrom.core.errors import InputError
from cfrom.core.formulas.parameters import Parameters
from cfrom.core.parallel import processes
from cfrom.domain.mapping import mapping
from cfrom.domain.scales import PARTS, rescaled
from cfrom.fem.equations.measured import Measured
from cfrom.fv.flow import FiniteVolumes, data_of, fields_of
from cfrom.io.spool import Spool
from cfrom.model.snapshots import Snapshots
from cfrom.study.lists.placements import FIRST, Placement, placement_of
from cfrom.study.lists.separation import backflow
from cfrom.study.lists.ties import Conditions, tied

_STAYS = 2e-6  # of a mesh's size: a smaller move is the round-off of a file
_TANGLED = 4.0  # times as far apart: neighbours that move so far mean another numbering
_ROUGH, _OUTSIDE = 0.02, 0.005  # the error of a mapping, and its share outside, that earn a warning


class NeedsWholeMeshes(Exception):
    """A run must be mapped to another mesh, which only a process that has both can do."""


@dataclass(frozen=True)
class Member:
    """A run that has been read, and that `load` gives again. It holds nothing of the mesh's size.

    Attributes:
        widths: The number of each field's components.
        numberings: The digest of its mesh, as it is and as data alone.
        outline: Some of the places of its values, by which a mesh that has moved is known.
        conditions: What it was given, if it is on finite volumes.
    """

    load: Callable[[], Snapshots]
    parameters: Parameters
    trained: bool
    steady: bool
    widths: Mapping[str, int]
    numberings: tuple[object, object]
    outline: Array
    conditions: Conditions | None

    @classmethod
    def of(
        cls, run: Snapshots, load: Callable[[], Snapshots], parameters: Parameters, trained: bool
    ) -> "Member":
        own, plain, conditions = placement_of(run), placement_of(run, plain=True), None
        if isinstance(run.model, FiniteVolumes):
            conditions = Conditions.of(run.model, run.times, parameters)
        # Each of these sums changes with any point, and is as large as the points are.
        mix = np.random.default_rng(0).random((8, len(plain.places)))
        group, places = processes(), plain.places
        extents = group.greatest([places.max(0), -places.min(0)]).sum(0)
        outline = np.r_[group.sum(mix @ places) / group.sum(len(places)) ** 0.5, [extents]]
        numberings = own.numbering, plain.numbering
        return cls(
            load,
            parameters,
            trained,
            len(run) == 1,
            dict(own.widths),
            numberings,
            outline,
            conditions,
        )


class Joiner:
    """Puts each of some `members` on the mesh of the `reference`, with the fields that all have.

    If the training runs share their numbering, each keeps its values and its own points. Otherwise
    all are mapped.

    Attributes:
        notices: What a user should know of the model.
    """

    def __init__(self, members: Sequence[Member], reference: Member) -> None:
        self._plain, run = not all(m.conditions for m in members), reference.load()
        self._placement = placement = placement_of(run, self._plain)
        self._names = [
            name
            for name, width in placement.widths.items()
            if name == FIRST or all(member.widths.get(name) == width for member in members)
        ]
        lacking = {name for member in members for name in member.widths} - {*self._names}
        self.notices = [
            f"Not every run has the field {n}, so it is left out." for n in sorted(lacking)
        ]
        trained = [member for member in members if member.trained]
        shared = all(m.numberings[self._plain] == placement.numbering for m in trained)
        self._slack = slack = _STAYS * np.abs(reference.outline[-1]).max()
        self._moves = shared and not all(
            np.allclose(member.outline, reference.outline, 0, slack) for member in trained
        )
        self._model: FiniteVolumes | Measured
        if self._plain:
            self._model = self._data_model(run, reference.parameters)
        else:
            self._model = self._volumes(run, reference, trained)
        self._spools: dict[str | None, Spool] = {}

    def __call__(self, member: Member) -> Snapshots:
        """The run on the shared model, at its own parameters. A steady one has the time 0."""
        run, ours = member.load(), self._placement
        theirs, model = placement_of(run, self._plain), self._at(member.parameters)
        if (theirs.places.shape[1], theirs.widths[FIRST]) != (
            ours.places.shape[1],
            ours.widths[FIRST],
        ):
            raise InputError(
                f"It has {theirs.widths[FIRST]} component(s) in {theirs.places.shape[1]}D, and the "
                f"other runs have {ours.widths[FIRST]} in {ours.places.shape[1]}D."
            )
        facts = {key: value for key, value in run.run.items() if value or key != "seconds"}
        facts["warnings"], matrix = [*facts.get("warnings", ())], None
        if not self._lies_alike(theirs):
            if processes().size > 1:
                raise NeedsWholeMeshes
            matrix, facts["mapping_error"], doubts = self._mapping(theirs)
            facts["warnings"] += doubts
        times, rows = 0 * run.times if member.steady else run.times, dict[str, list[int]]()
        for row, time in enumerate(times):
            fields = {name: own for name, own in theirs.read(row).items() if name in self._names}
            if member.steady and ours.widths[FIRST] == ours.places.shape[1] > 1:
                facts["backflow"] = backflow(fields[FIRST], theirs.weights, processes())
            fields = fields if matrix is None else {n: matrix @ own for n, own in fields.items()}
            for name, values in self._packed(model, fields, time).items():
                rows.setdefault(name, []).append(self._keep(name, values))
        arrays = {name: self._spools[name].rows(own) for name, own in rows.items()}
        points = None
        if self._moves:
            number = self._keep(None, (theirs if matrix is None else ours).points)
            points = self._spools[None].rows([number])
        series = self._series(run, member.steady)
        facts |= {"scheme": "steady"} if member.steady else {}
        states = arrays.pop(FIRST)
        return Snapshots(
            model,
            times,
            states,
            None,
            arrays.get("p") if not self._plain else None,
            series,
            None,
            facts,
            arrays,
            points,
        )

    def _keep(self, name: str | None, values: Array) -> int:
        """All the runs share one file for each field, and one with no name for their points."""
        if name not in self._spools:
            self._spools[name] = Spool(values.size)
        return self._spools[name].append(values)

    def _at(self, parameters: Parameters) -> FiniteVolumes | Measured:
        if isinstance(self._model, Measured):
            return self._model.with_inputs(parameters)
        return self._model.with_parameters(parameters.definitions)

    def _data_model(self, run: Snapshots, parameters: Parameters) -> Measured:
        placement, own = self._placement, run.model if isinstance(run.model, Measured) else None
        heated = bool(own and own.heated and "temperature" in self._names)
        others = {
            n: placement.widths[n] for n in self._names[1:] if not (heated and n == "temperature")
        }
        name, probes = (own.name, own.probes) if own else ("velocity", {})
        read = ("time", "energy", "correction", *(own.output_names if own else ()))
        recorded = [key for key in run.series if key not in read]
        given = (
            placement.widths[FIRST],
            name,
            {n: p.tolist() for n, p in probes.items()},
            heated,
            others,
            recorded,
        )
        return Measured(placement.grid(), placement.weights, *given).with_inputs(parameters)

    def _volumes(self, run: Snapshots, reference: Member, trained: list[Member]) -> FiniteVolumes:
        assert isinstance(run.model, FiniteVolumes)
        data, names = data_of(run.model), self._names
        velocity, *scalars = (
            field._replace(eddy=field.eddy if field.eddy in names else None)
            for field in (data.velocity, *(own for own in data.scalars if own.name in names))
        )
        data = replace(
            data,
            velocity=velocity,
            scalars=scalars,
            diagnostics={name: own for name, own in data.diagnostics.items() if name in names},
            temperature=data.temperature if data.temperature in names else None,
            parameters=reference.parameters,
        )
        if not reference.steady:
            conditions = [member.conditions for member in trained if member.conditions]
            data, notices = tied(data, conditions, self._moves)
            self.notices += notices
        return FiniteVolumes(data)

    def _packed(
        self, model: FiniteVolumes | Measured, fields: dict[str, Array], time: float
    ) -> dict[str, Array]:
        """The `fields` with the whole state in the place of the first."""
        if isinstance(model, Measured):
            parts = [fields.pop(name) for name in (FIRST, *["temperature"] * model.heated)]
        else:
            pairs = zip((FIRST, *model.scalars), fields_of(model), strict=True)
            parts = [part for n, f in pairs for part in (fields.pop(n), f.boundary.values(time))]
        return {FIRST: np.concatenate([part.ravel() for part in parts]), **fields}

    def _lies_alike(self, theirs: Placement) -> bool:
        """Whether each of their values stands for the one of ours that has its number."""
        ours = self._placement
        if theirs.numbering != ours.numbering:
            return False
        if not processes().any(not np.allclose(theirs.points, ours.points, 0, self._slack)):
            return True
        return self._moves and not (self._plain and _tangled(ours, theirs))

    def _mapping(self, theirs: Placement) -> tuple[Sparse, float, list[str]]:
        """The matrix to our places, the share by which going there and back changes the first
        field, and any warnings."""
        (there, outside), (back, _) = (
            _between(theirs, self._placement),
            _between(self._placement, theirs),
        )
        values, count = theirs.read(0)[FIRST], len(theirs.weights)
        change, size = (
            theirs.weights @ np.sum(v[:count] ** 2, axis=1)
            for v in (back @ (there @ values) - values, values)
        )
        error = float(np.sqrt(change / size)) if size else 0.0
        doubts = [f"Mapping it to the ROM's mesh and back changes it by {error:.1%}."] * (
            error > _ROUGH
        )
        if outside > _OUTSIDE:
            doubts.append(
                f"{outside:.1%} of the ROM's mesh lies outside this run's, and has the nearest "
                "values. For shapes that differ, move the points of one mesh."
            )
        return there, error, doubts

    def _series(self, run: Snapshots, steady: bool) -> dict[str, Array]:
        """A steady run keeps the scales of its own coefficients. In time they must be the model's,
        since a ROM's forces are a polynomial of its state."""
        if steady:
            return {name: own[-1:] * (name != "time") for name, own in run.series.items()}
        series = dict(run.series)
        if not isinstance(self._model, FiniteVolumes) or not isinstance(run.model, FiniteVolumes):
            return series
        ours, theirs, changed = data_of(self._model), data_of(run.model), []
        for name, force in theirs.forces.items():
            if (wanted := ours.forces.get(name, force)) != force:
                parts = {p: series.pop(f"{name}.{p}") for p in PARTS if f"{name}.{p}" in series}
                found = rescaled(name, parts, force, wanted, ours.mesh.dimension)
                series |= {f"{name}.{part}": values for part, values in found.items()}
                changed.append(
                    f"the force on '{name}' has the speed {wanted.speed:g}, the length "
                    f"{wanted.length:g} and the axes of one run"
                )
        for name, scales in theirs.nusselt.items():
            if (own := ours.nusselt.get(name, scales)) != scales:
                factor = own.length * scales.difference / (own.difference * scales.length)
                series[f"{name}.nusselt"] = factor * series[f"{name}.nusselt"]
                changed.append(
                    f"the Nusselt number on '{name}' has the difference {own.difference:g}"
                )
        for text in (
            f"The runs differ in their scales. For all of them, {text}." for text in changed
        ):
            self.notices += [text] * (text not in self.notices)
        return series


def _tangled(ours: Placement, theirs: Placement) -> bool:
    """Whether places that are neighbours in one placement lie far apart in the other."""
    rows = np.unique(np.linspace(0, len(ours.places) - 1, 1000).astype(int))
    nearest = np.asarray(KDTree(ours.places).query(ours.places[rows], [2])[1])[:, 0]
    before, after = (
        np.linalg.norm(own[rows] - own[nearest], axis=1).mean() / np.ptp(own, axis=0).max()
        for own in (ours.places, theirs.places)
    )
    return bool(after > _TANGLED * before)


def _between(sources: Placement, targets: Placement) -> tuple[Sparse, float]:
    """The mapping, and the share of the targets that lie outside. A boundary takes its namesake's
    values, or else those inside."""
    blocks, outside, whole = [], 0, sparse.eye_array(len(sources.places), format="csr")
    for name, own in targets.groups.items():
        given = sources.groups[name if len(sources.groups.get(name, ())) else ""]
        if len(own):
            matrix, far = mapping(sources.places[given], targets.places[own])
            blocks.append(matrix @ whole[given])
            outside += int(far.sum())
    return sparse.csr_array(sparse.vstack(blocks, "csr")), outside / len(targets.places)
