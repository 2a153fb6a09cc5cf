"""A ROM as a C program: its own numbers and formulas, between the parts that all ROMs share."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from importlib import resources

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.formulas.formula import Formula
from cfrom.core.formulas.parameters import Parameters
from cfrom.core.formulas.tables import Table
from cfrom.core.terminal import note
from cfrom.core.version import VERSION
from cfrom.io.export.standalone.c_text import Translator, array, number, strings
from cfrom.model.polynomial import Polynomial
from cfrom.model.variation import NewtonBasis, Variation
from cfrom.reduction.dynamics.trajectory import BLOW_UP
from cfrom.reduction.inputs.coverage import Coverage
from cfrom.reduction.inputs.projection import ProjectedData
from cfrom.reduction.inputs.surface import ResponseSurface
from cfrom.reduction.rom.cautions import doubts_beside, omissions
from cfrom.reduction.rom.inputs import combined
from cfrom.reduction.rom.marching import training_times
from cfrom.reduction.rom.model import ReducedModel

_NO_SHAPE = NewtonBasis(np.zeros(0), np.zeros((0, 0)), np.zeros((1, 0)))
_STRICTER = 0.01  # times the tolerance of `predict`, so that the two differ by its error alone


@dataclass(frozen=True)
class Program:
    """`times` are those of the training, and `starts` has the parameters as that begins.

    `solver` has the files that find the ROM's state.
    """

    description: str
    parameters: Parameters
    starts: Array
    coverage: Coverage
    outputs: list[str]
    times: Array
    rank: int
    size: float
    steady: bool
    sizes: str
    numbers: str
    solver: tuple[str, ...]

    @property
    def interval(self) -> float:
        return _interval(self.times)

    def source(self, face: str) -> str:
        """The whole file. It ends with its `face`, which is a main function or FMI's."""
        parts = [
            f"/* {self.description} */",
            self.sizes,
            *map(shared_text, ("interface.c", "functions.c")),
            self.numbers,
            *map(
                shared_text,
                ("shape.c", "inputs.c", "polynomial.c", *self.solver, "outputs.c", face),
            ),
        ]
        return "\n\n".join(part.strip() for part in parts) + "\n"


def program_of(rom: ReducedModel, method: str) -> Program:
    """The C code takes the last of the inputs for the model's one free coefficient."""
    data, parameters = _sensed_data(rom), rom.model.parameters
    names, times = list(parameters.definitions), training_times(rom, {})
    outputs = ["energy", *rom.output_names, *rom.readings[0], *rom.fitted_outputs]
    outputs, checks = ([*rom.surface.output_names], []) if rom.surface else (outputs, data.checks)
    translator = Translator(names)
    functions = [_parameters(parameters, translator), _readings(data, translator)]
    functions += [] if rom.space.steady else [_start(rom, translator)]
    arrays = _responses(rom, rom.surface, data) if rom.surface else _equations(rom, data)
    basis = _basis(rom)
    arrays |= {f"SHAPE_{f.name.upper()}": getattr(basis, f.name) for f in fields(basis)}
    arrays |= _starts(rom, data.coverage)
    arrays |= {f"TABLE_{i}": np.c_[t.times, t.values] for i, t in enumerate(translator.tables)}
    doubts = [f"{name} leaves the range of the ROM's training data." for name in names]
    doubts += [f"{check.what}." for check in checks]
    warned = [(i, run) for i, run in enumerate(rom.space.runs) if run.warnings or run.unstable]
    doubts += [" ".join(doubts_beside(data.coverage, run, i)) for i, run in warned]
    arrays["WARNED_RUNS"] = np.array([i for i, _ in warned], float)
    kind = "steady ROM" if rom.space.steady else "ROM"
    counts = {"INPUTS": len(names), "OUTPUTS": len(outputs), "RANK": rom.rank}
    constants = {
        "GIVEN": rom.space.inputs,
        "READINGS": len(data.weights),
        "CHECKS": len(checks),
        "WARNED": len(warned),
        "RUNS": len(rom.space.runs),
        "SHAPES": len(basis.orders),
        "SHAPE_AXES": len(basis.places),
        "KNOTS": basis.knots.shape[1],
        "STEADY": int(rom.space.steady),
        "DAMPED": int(rom.dynamics.damping is not None),
        "UNIT": number(rom.space.units[data.coverage.coefficients[-1]]),
        "INTERVAL": number(_interval(times)),
        "LAST_TIME": number(times[-1]),
        "STATE_SIZE": number(rom.magnitude if rom.space.steady else rom.size),
        "TOLERANCE": number(_STRICTER * rom.tolerance),
        "BLOW_UP": number(BLOW_UP),
    }
    numbers = [
        "\n".join(f"#define {name} {value}" for name, value in constants.items()),
        strings("ROM_API const char *const rom_input_names", names),
        strings("ROM_API const char *const rom_output_names", outputs),
        strings("static const char *const DOUBTS", doubts),
        *(array(name, values) for name, values in arrays.items()),
        *translator.functions,
        *functions,
    ]
    sizes = {**counts, "START": number(times[0])}
    return Program(
        f"A {kind} of rank {rom.rank}, with the closure {_word(method)}, from cfrom {VERSION}.",
        parameters,
        parameters.at(times[:1])[0],
        data.coverage,
        outputs,
        times,
        rom.rank,
        rom.size,
        rom.space.steady,
        "\n".join(f"#define ROM_{name} {value}" for name, value in sizes.items()),
        "\n\n".join(numbers),
        ("resting.c", "surface.c" if rom.surface else "steady.c")
        if rom.space.steady
        else ("stepping.c",),
    )


def shared_text(name: str) -> str:
    return (resources.files(__package__) / "c" / name).read_text(encoding="utf-8")


def _word(text: str) -> str:
    return "".join(letter for letter in text if letter.isalnum() or letter == "-")


def _interval(times: Array) -> float:
    return float(np.ptp(times)) / max(1, len(times) - 1) or 0.01


def _sensed_data(rom: ReducedModel) -> ProjectedData:
    """The data with no need of the mesh, even where `predict` has one."""
    model, data = rom.model, rom.data
    for name in sorted(model.inputs.opaque):
        raise InputError(
            f"{name} changes in time as a Python function or a recording does, "
            "and an exported ROM needs a formula or a table for it."
        )
    if data.meshed:
        data = (rom.wide.rom if rom.wide else rom).projected_data(approximated=True)
    for sentence in (*data.approximations, *(f"Warning: {text}" for text in omissions(rom))):
        note(sentence)
    return data


def _equations(rom: ReducedModel, data: ProjectedData) -> dict[str, Array]:
    """The columns that the readings give are the inputs, and the loads on all the rows.

    An array that may vary with the shape has its terms in turn.
    """
    count, rank, fitted, shaped = rom.space.inputs, rom.rank, rom.regression, rom.shape_terms
    tested, modes = len(rom.output_names), rom.wide.rom.rank if rom.wide else rank
    read = _terms(rom, rom.readings[1], shaped.readings if shaped else None)
    unloaded = read.shape[1] + len(fitted.rates)

    def rows(on_modes: Array, on_outputs: Array) -> Array:
        """A row for each rate and each output, of which the energy and the probes have no load."""
        return np.concatenate([on_modes, np.pad(on_outputs, ((0, 0), (1, unloaded), (0, 0)))], 1)

    tables = data.moved.columns.terms if data.moved else [np.r_[[data.constant], data.weights]]
    columns = np.array([combined(rom, table).T for table in tables])
    loads = rows(columns[:, count:][:, :rank], columns[:, count + modes :][:, :tested])
    known = _packed(rom, rom.energy_and_outputs)
    others = np.zeros((len(read), unloaded, known.shape[2]))
    others[:, : read.shape[1], : read.shape[2]] = read
    others[0, read.shape[1] :] = fitted.polynomial.packed
    divisors = np.eye(1, count).repeat(known.shape[1] + unloaded, axis=0)
    divisors[1 : 1 + tested], damping = rom.divisors, rom.dynamics.damping
    arrays = {
        "POSITIVE": np.isin(np.arange(len(data.weights)), data.positive) * 1.0,
        "FORMS": np.array([c.forms / [[[1]], [[c.limit**-2]]] for c in data.checks]),
        "COLUMNS": np.concatenate([columns[:, :count], loads], 1),
        "RATES": _packed(rom, rom.rates),
        "OUTPUTS": np.concatenate([known, others], 1),
        "DIVISORS": divisors,
    }
    if rom.wide:
        return arrays
    inertia = rows(
        *np.split(
            _terms(rom, rom.masses[count:, :count], shaped.inertia if shaped else None), [rank], 1
        )
    )
    inertia[0, inertia.shape[1] - len(fitted.rates) :] = -fitted.rates
    packed = damping.packed if damping else np.zeros(2 + 3 * rank)
    return arrays | {"INERTIA": inertia, "DAMPING": packed}


def _basis(rom: ReducedModel) -> NewtonBasis:
    """That of the outputs, whose first polynomials are those of the other arrays."""
    return rom.outputs.variation.basis if rom.outputs.variation else _NO_SHAPE


def _terms(rom: ReducedModel, base: Array, variation: Variation | None) -> Array:
    """The terms of an array and of what its shape adds to it."""
    count = len(_basis(rom).orders)
    terms = variation.padded(count) if variation else np.zeros((count, *base.shape))
    terms[0] += base
    return terms


def _packed(rom: ReducedModel, polynomial: Polynomial) -> Array:
    terms = _terms(rom, polynomial.symmetric, polynomial.variation)
    return np.array([Polynomial(0 * term[:, 0], term).packed for term in terms])


def _responses(
    rom: ReducedModel, surface: ResponseSurface, data: ProjectedData
) -> dict[str, Array]:
    """What `_equations` gives, where it is of any use, and the surface of the outputs."""
    count, size, chart = len(surface.output_names), len(rom.space.vectors), surface.chart
    columns = np.zeros((size + count, 1 + len(data.weights)))
    columns[: rom.space.inputs, 0] = rom.space.paths[0][0, : rom.space.inputs]
    return {
        "POSITIVE": np.zeros(len(data.weights)),
        "FORMS": np.zeros(0),
        "COLUMNS": columns,
        "OUTPUTS": Polynomial.zero(count, size).packed,
        "DIVISORS": np.eye(1, rom.space.inputs).repeat(count, axis=0),
        "PLACES": surface.places,
        **{
            f.name.upper(): getattr(part, f.name)
            for part in (chart, surface.outputs)
            for f in fields(part)
        },
    }


def _starts(rom: ReducedModel, cover: Coverage) -> dict[str, Array]:
    arrays = {"POINTS": cover.points, "POINT_WEIGHTS": cover.weights, "LIMITS": cover.limits}
    if rom.surface:
        return arrays
    if rom.wide:
        return {**arrays, "KNOWN": np.concatenate(rom.space.paths)}
    starts, entry = rom.starts, rom.initial_filter
    arrays["SHIFTS"] = entry @ starts.shifts
    return {**arrays, "INITIALS": starts.initials @ entry.T, "SLOPES": entry @ starts.slopes}


def _start(rom: ReducedModel, translator: Translator) -> str:
    """What the model's own initial field adds to the first state. A row has a point's weights."""
    tables, lines = [], ["(void)p, (void)state, (void)branches;"]
    for i, sensor in enumerate(rom.starts.sensors):
        weights = rom.initial_filter @ rom.starts.weights[:, sensor.place]
        points = np.pad(sensor.points.T, ((0, 0), (0, 3 - len(sensor.points))))
        tables.append(array(f"START_{i}", np.c_[points, weights.T]))
        lines += [
            f"for (int k = 0; k < {len(points)}; k++) {{",
            f"    const double *row = START_{i} + k * (3 + ROM_RANK);",
            f"    const double v = {translator.function(sensor.formula)}(row, 0, p, branches);",
            "    for (int i = 0; i < ROM_RANK; i++) state[i] += v * row[3 + i];",
            "}",
        ]
    head = "add_start(const double *p, double *state, double *branches)"
    return "\n\n".join([*tables, _function(head, lines)])


def _parameters(parameters: Parameters, translator: Translator) -> str:
    """Each that has not been set gets its own definition."""
    places, lines = list(parameters.definitions), ["(void)t, (void)in, (void)p, (void)branches;"]
    for name in parameters.order:
        given, i = parameters.definitions[name], places.index(name)
        if isinstance(given, Table):
            value = translator.look_up(parameters.signals[name], "t")
        elif isinstance(given, str):
            value = f"{translator.function(parameters.formulas[name])}(0, t, p, branches)"
        else:
            value = number(given)
        lines.append(f"if (!in[{i}].given) p[{i}] = {value};")
    head = "define_parameters(const rom_input *in, double t, double *p, double *branches)"
    return _function(head, lines)


def _readings(data: ProjectedData, translator: Translator) -> str:
    def lines(formula: Formula, points: Array, first: int) -> Iterator[str]:
        name = translator.function(formula)
        for i, point in enumerate(np.pad(points.T, ((0, 0), (0, 3 - len(points)))), first):
            place = f"(const double[]){{{', '.join(map(number, point))}}}"
            yield f"v[{i}] = {name}({place}, t, p, branches);"

    body = [line for g in data.sensors for line in lines(g.formula, g.points, g.place.start)]
    head = "read_sensors(double t, const double *p, double *v, double *branches)"
    return _function(head, ["(void)t, (void)p, (void)v, (void)branches;", *body])


def _function(head: str, lines: list[str]) -> str:
    return "\n".join([f"static void {head}", "{", *(f"    {line}" for line in lines), "}"])
