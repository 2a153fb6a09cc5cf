"""A case: its settings, mesh and flow, checked in full before anything long is computed."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, unknown
from cfrom.core.formulas.formula import Formula, Scope, names_in
from cfrom.core.formulas.parameters import Definition, Parameters
from cfrom.core.parallel import ALONE, processes
from cfrom.core.terminal import note
from cfrom.fem.equations.flow import Flow, parts_of
from cfrom.fem.equations.flows import Burgers
from cfrom.fem.mesh.boxes import box_mesh
from cfrom.fem.mesh.dividing import on_first_process
from cfrom.fem.mesh.mesh import Mesh
from cfrom.fem.stepping.schedule import plan
from cfrom.fem.stepping.table import check_scheme, find_scheme
from cfrom.fv.flow import FiniteVolumes
from cfrom.io.files import naming
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.folders import case_folder
from cfrom.io.meshes.table import read_mesh
from cfrom.io.series.series import Series
from cfrom.io.tables import as_definition, named_table
from cfrom.model.equation import full_model
from cfrom.model.snapshots import window_rows
from cfrom.solvers.choice import model_group
from cfrom.study.bundled import bundled_cases
from cfrom.study.case_file import (
    changed_sampling,
    changed_tables,
    merged_settings,
    parse_settings,
    read_settings,
)
from cfrom.study.checks import (
    check_ranks,
    check_reduction,
    check_stability_keys,
    is_centred,
    training_rows,
)
from cfrom.study.critical import check_critical
from cfrom.study.flows import EQUATIONS, case_flow
from cfrom.study.frames import case_series, check_keys
from cfrom.study.schema import Model, Reduction, Settings
from cfrom.study.simulation.simulate import check_fit
from cfrom.study.starters.openfoam import case_text
from cfrom.study.starters.toml_text import table
from cfrom.study.starters.volumes import folder_text
from cfrom.study.sweeps.list_plan import from_zero, plan_list
from cfrom.study.sweeps.listing import is_list, list_name
from cfrom.study.sweeps.plan import Plan, check_separable, plan_sweep
from cfrom.study.volumes import case_volumes, element_keys

# For a greedy choice with no [rom]: steady, and in time, where an error of phase counts too.
_SWEEP_TOLERANCE = {True: 1e-4, False: 0.1}


@dataclass(frozen=True)
class Case:
    """`times` are the snapshots'. If cfrom does not compute them, they are a `source`'s `series`.

    Data with no equation have no `flow`, nor has a source on its own `volumes`. `start` is the
    stored run that the flow starts from, if it does. A `sweep` runs the flow at many parameters,
    or lists finished runs, and then the case has no flow and no times. The files that it names lie
    beside its `path`. `inputs` has its parameters.
    """

    name: str
    settings: Settings
    flow: Flow | None
    times: Array
    source: Path | None
    series: Series | None
    start: Path | None
    sweep: Plan | None = None
    volumes: FiniteVolumes | None = None
    path: Path = Path()
    inputs: Parameters = field(default_factory=Parameters)


def load_case(
    given: str,
    overrides: Sequence[str] = (),
    solver: str = "auto",
    as_foam: bool = False,
    native: bool = True,
) -> Case:
    """The case in a file, in a folder or of OpenFOAM's, or a bundled one.

    The `overrides` are as "table.key=value". With `as_foam`, a case.toml in the folder is ignored.
    An OpenFOAM folder goes on its own cells if it is to be `native`. A list of runs is a case too.
    """
    if not as_foam and is_list(given):
        text = table("sweep", {"sources": Path(given).as_posix()})
        return _listed(list_name(Path(given)), Path("case.toml"), parse_settings(text, overrides))
    path, foam = Path(given) if as_foam else _find(given), _opener()
    with naming(path if path.stem != given else given):
        if folder := case_folder(path):
            on_cells = native and not _needs_elements(overrides)
            write, opened = (
                (folder_text, foam(folder)) if on_cells else (case_text, foam(folder).whole)
            )
            text = write(opened, folder.as_posix(), changed_sampling(overrides))
            settings = parse_settings(text, overrides)
            name, path = folder.resolve().name, Path("case.toml")
        else:
            settings = read_settings(path, overrides)
            name = _name(path)
        if settings.sweep and settings.sweep.sources is not None:
            return _listed(name, path, settings)
        return _case(name, path, settings, foam, solver)


def case_mesh(given: str) -> tuple[str, Settings, Mesh, Parameters]:
    """A case's name, its settings, its mesh before any shape moves it, and its parameters."""
    with naming(path := _find(given)):
        check_keys(settings := read_settings(path, ()))
        if settings.model is None or settings.model.mesh is None:
            raise InputError("The case has no model.mesh.")
        mesh = _mesh(settings, settings.model, path, _opener(), None)
        return _name(path), settings, mesh, _parameters(path, settings)


def _name(case: Path) -> str:
    return case.resolve().parent.name if case.stem == "case" else case.stem


def member_case(case: Case, source: Path, parameters: Parameters) -> Case:
    """The case of one run in a list: what its `source` says, with the list's own tables."""
    own, foam = case.settings, _opener()
    tables, text = member_tables(own), ""
    tables["snapshots"] = tables.get("snapshots", {}) | {"source": source.absolute().as_posix()}
    native = own.model is None or own.model.equation == FiniteVolumes.equation
    if (folder := case_folder(source)) and native and not own.snapshots.field:
        text = folder_text(foam(folder), folder.absolute().as_posix(), own.snapshots, listed=True)
    elif folder and own.model and not native and own.model.mesh is None:
        text = case_text(foam(folder).whole, folder.absolute().as_posix(), own.snapshots)
    settings = merged_settings(text, tables)
    settings.rom = None
    return _case(case.name, case.path, settings, foam, "auto", parameters)


def member_tables(settings: Settings) -> dict[str, Any]:
    """The tables of a list's case that say how to read each run."""
    apart = {"sweep", "rom", "output", "parameters", "tables", "time"}
    return settings.model_dump(exclude_unset=True, exclude=apart)


def _opener() -> Callable[[Path], FoamCase]:
    """A function that opens each OpenFOAM case once, with its cells shared out."""
    opened: dict[Path, FoamCase] = {}
    return lambda folder: opened.setdefault(folder.resolve(), FoamCase(folder, model_group()))


def _listed(name: str, path: Path, settings: Settings) -> Case:
    assert settings.sweep is not None and settings.sweep.sources is not None
    if settings.snapshots.source is not None:
        raise InputError("sweep.sources lists the runs, so leave out snapshots.source.")
    check_stability_keys(settings)
    settings.rom = settings.rom or Reduction()
    check_reduction(settings.rom, np.zeros(1), steady=False)
    plan = plan_list(_listing(path, settings.sweep.sources), _parameters(path, settings))
    return Case(name, settings, None, np.zeros(0), None, None, None, plan, path=path)


def _listing(case: Path, name: str) -> Path:
    """A pattern is no file, and so is always taken beside its case."""
    return case.parent / name if "{" in name else _beside(case, name)


def _parameters(path: Path, settings: Settings) -> Parameters:
    find = functools.partial(_beside, path)
    tables = {name: named_table(file, find) for name, file in settings.tables.items()}
    return Parameters({n: _definition(path, v) for n, v in settings.parameters.items()}, tables)


def _case(
    name: str,
    path: Path,
    settings: Settings,
    foam: Callable[[Path], FoamCase],
    solver: str,
    listed: Parameters | None = None,
) -> Case:
    """A run in a list has the parameters that are `listed` for it."""
    check_keys(settings)
    check_stability_keys(settings)
    given = settings.snapshots.source
    source = None if given is None else _beside(path, given)
    series = None if source is None else case_series(settings, source, foam, listed is not None)
    times = _times(settings) if series is None else series.checked_times()
    if settings.model is None and settings.rom is not None and settings.rom.center is None:
        settings.rom.center = True
    if settings.sweep and settings.sweep.ranges and settings.rom is None:
        settings.rom = Reduction(tolerance=_SWEEP_TOLERANCE[settings.time.steady])
    if settings.rom is not None:
        check_reduction(settings.rom, times, settings.time.steady and series is None)
        if settings.sweep is None:
            check_ranks(settings.rom, times, 1, bool(settings.rom.center))
    if window := settings.output.window:
        window_rows(times, window[0], window[1], 1)
    parameters, model = _parameters(path, settings) if listed is None else listed, settings.model
    plain = Case(name, settings, None, times, source, series, None, path=path, inputs=parameters)
    if series is not None:
        parameters.at(times[[0, -1]])  # which names a table that is too short
        parameters = from_zero(parameters)
    if model is None:
        return plain
    if model.equation == FiniteVolumes.equation:
        return replace(plain, volumes=_volumes(settings, model, path, series, parameters))
    start = _start(model, path, parameters.scope)
    mesh = _mesh(settings, model, path, foam, solver if series is None else None)
    flow = case_flow(settings, model, mesh, parameters, start, series)
    if model.exact is not None:
        flow.error(np.zeros(flow.mass.shape[0]), model.exact, settings.time.end or 0.0)
    check_critical(flow, settings.stability)
    sweep = _plan(
        settings, model, flow, times, functools.cache(functools.partial(_definition, path))
    )
    for unused in _unused(flow, model) if flow.parameters and not sweep and listed is None else ():
        note(f"Warning: No formula uses the parameter {unused}.")
    return replace(plain, flow=flow, start=start, sweep=sweep)


def _needs_elements(overrides: Sequence[str]) -> bool:
    """Whether they set a key of an OpenFOAM folder that only the finite elements have."""
    tables = changed_tables(overrides)
    keys, model = [*element_keys(tables)], tables.get("model")
    if isinstance(model, dict):
        keys += ["model.mesh"] * ("mesh" in model)
        keys += ["model.equation"] * (model.get("equation") not in (None, FiniteVolumes.equation))
    for key in keys[:1]:
        note(f"The case does not go on its own cells, because {key} is set.")
    return bool(keys)


def _volumes(
    settings: Settings, model: Model, path: Path, series: Series | None, parameters: Parameters
) -> FiniteVolumes:
    if series is None or series.case is None:
        raise InputError(
            f'The equation "{model.equation}" needs an OpenFOAM case as its snapshots.source.'
        )
    mesh = case_folder(_beside(path, model.mesh)) if isinstance(model.mesh, str) else None
    if model.mesh is not None and not (mesh and mesh.samefile(series.case.folder)):
        raise InputError("The finite volumes are those of snapshots.source. Leave out model.mesh.")
    names = [source.name for source in series.sources]
    return case_volumes(settings, model, series.case, names, parameters)


def _plan(
    settings: Settings,
    model: Model,
    flow: Flow,
    times: Array,
    define: Callable[[float | str], Definition],
) -> Plan | None:
    """The plan of any sweep. The checks of the ROMs that need the flow are made here too."""
    steady, rom = settings.time.steady, settings.rom
    scheme = "steady" if steady else settings.time.scheme
    sweep = plan_sweep(settings.sweep, flow, define, scheme) if settings.sweep else None
    if not (sweep or settings.snapshots.source):
        check_scheme(scheme, parts_of(flow).moving)
    if rom:
        usual = not steady and is_centred(full_model(flow), times[0])
        check_ranks(
            rom, times, sweep.runs if sweep else 1, usual if rom.center is None else rom.center
        )
        check_separable(flow, sweep, times[training_rows(rom, times)])
    return sweep


def _definition(case: Path, value: float | str) -> Definition:
    return as_definition(value, functools.partial(_beside, case))


def _unused(flow: Flow, model: Model) -> list[str]:
    used = {*full_model(flow).inputs.used, *names_in(str(model.exact), flow.parameters)}
    return [name for name in flow.parameters if name not in used]


def _find(given: str) -> Path:
    path, bundled = Path(given), bundled_cases()
    if (path / "case.toml").is_file() and (given not in bundled or case_folder(path)):
        return path / "case.toml"
    if case_folder(path) or path.is_file():
        return path
    if given not in bundled and path.is_dir():
        raise InputError(
            f"{given} has neither a case.toml nor the system/controlDict of an OpenFOAM case."
        )
    if given not in bundled and (path.suffix or len(path.parts) > 1):
        return path
    if given not in bundled:
        raise unknown("case file or bundled case", given, bundled)
    return bundled[given]


def _beside(case: Path, name: str) -> Path:
    """A file that a case names: relative to the case, or failing that to the working folder."""
    names = [Path(name), Path(name.replace("\\", "/"))]
    places = [case.parent / names[0], case.parent / names[1], names[0]]
    return next((place for place in places if place.exists()), places[0])


def _times(settings: Settings) -> Array:
    time, sampling = settings.time, settings.snapshots
    find_scheme(time.scheme)
    if time.steady:
        if settings.rom is not None and settings.sweep is None:
            raise InputError(
                "A steady flow has one snapshot, too few for a ROM. Leave out [rom], or add "
                "a [sweep]."
            )
        return np.zeros(1)
    if time.end is None:
        raise InputError("[time] needs an end, or steady = true.")
    time.step = time.step or "auto"
    return plan(time.step, time.end, sampling.start, sampling.interval).times


def _mesh(
    settings: Settings,
    model: Model,
    path: Path,
    foam: Callable[[Path], FoamCase],
    solver: str | None,
) -> Mesh:
    """A flow that is not simulated has no `solver` to fit."""
    given, everyone = model.mesh, processes()
    if model.equation not in EQUATIONS:
        raise unknown("equation", model.equation, EQUATIONS)

    def check_size(cells: float, dimension: int) -> None:
        cells *= 2.0 ** min(dimension * model.refine, 200)
        limits.check_limit("The number of cells", cells, limits.CELLS * everyone.size)
        flow = model.equation != Burgers.equation
        vertices = cells * {1: 1, 2: 0.5, 3: 1 / 6}[dimension]
        nodes = vertices * (2 if flow else model.degree or 1) ** dimension
        if solver is not None:
            scheme = "steady" if settings.time.steady else settings.time.scheme
            check_fit(solver, scheme, nodes * dimension, dimension, flow, everyone.size)

    picked: dict[str, str] = {}
    for part in filter(None, (settings, settings.heat, *settings.scalars.values())):
        for name, entry in part.boundaries.items():
            if (where := getattr(entry, "where", None)) and picked.setdefault(name, where) != where:
                raise InputError(f"'{name}' is picked by two formulas. Give its where only once.")

    def read() -> Mesh:
        assert given is not None
        if isinstance(given, str):
            folder = case_folder(file := _beside(path, given))
            mesh = foam(folder).whole.survey.checked() if folder else read_mesh(file)
            check_size(len(mesh.cells), mesh.dimension)
            return mesh
        if len(given.cells) in (1, 2, 3):
            simplices = 1 if given.cell_type == "quad" else (1, 2, 6)[len(given.cells) - 1]
            check_size(
                simplices * np.prod([float(min(n, 10**30)) for n in given.cells]), len(given.cells)
            )
        grading = 1.0 if given.grading is None else given.grading
        return box_mesh(given.box, given.cells, given.cell_type, grading)

    if not (isinstance(given, str) or picked or model.refine):
        return read()
    # An import and a sweep need the whole mesh on every process.
    group = ALONE if solver is None or settings.sweep else everyone
    return on_first_process(group, lambda: read().named(picked).refined(model.refine))


def _start(model: Model, path: Path, scope: Scope) -> Path | None:
    """The file that `model.initial` names, unless it is a formula."""
    if not isinstance(given := model.initial, str):
        return None
    with contextlib.suppress(OSError):  # a formula may be too long for a file's name
        place = _beside(path, given)
        if (place / "snapshots.h5").is_file():
            return place / "snapshots.h5"
        if place.is_file() or place.suffix.lower() in (".h5", ".hdf5"):
            return place
    try:
        Formula(given, scope)
    except InputError as error:
        raise InputError(
            f"model.initial names no stored run (a .h5 file, or a folder with snapshots.h5), and "
            f"is no formula: {error}"
        ) from None
    return None
