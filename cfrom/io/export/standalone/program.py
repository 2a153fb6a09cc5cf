"""A ROM as a C program: its own numbers and formulas, between the parts that all ROMs share."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.formulas.formula import Formula
from cfrom.core.formulas.parameters import Parameters
from cfrom.core.formulas.tables import Table
from cfrom.core.version import VERSION
from cfrom.io.export.standalone.arrays import rom_arrays, sensed_data, shape_basis
from cfrom.io.export.standalone.c_fields import field_texts
from cfrom.io.export.standalone.c_text import Translator, array, number, shared_text, strings
from cfrom.reduction.dynamics.trajectory import BLOW_UP
from cfrom.reduction.inputs.coverage import Coverage
from cfrom.reduction.inputs.projection import ProjectedData
from cfrom.reduction.rom.cautions import doubts_beside
from cfrom.reduction.rom.marching import training_times
from cfrom.reduction.rom.model import ReducedModel
from cfrom.reduction.rom.series import series_names

_STRICTER = 0.01  # times the tolerance of `predict`, so that the two differ by its error alone


@dataclass(frozen=True)
class Program:
    """`times` are those of the training, and `starts` has the parameters as that begins.

    `solver` has the files that find the ROM's state. `fields` has the declarations and the code
    of any fields.
    """

    description: str
    parameters: Parameters
    starts: Array
    coverage: Coverage
    outputs: list[str]
    times: Array
    interval: float
    rank: int
    size: float
    steady: bool
    sizes: str
    numbers: str
    solver: tuple[str, ...]
    fields: tuple[str, str]

    def source(self, face: str) -> str:
        """The whole file. It ends with its `face`, which is a main function or FMI's."""
        parts = [
            f"/* {self.description} */",
            self.sizes,
            shared_text("interface.c"),
            self.fields[0],
            shared_text("functions.c"),
            self.numbers,
            *map(
                shared_text,
                ("shape.c", "inputs.c", "polynomial.c", *self.solver, "outputs.c"),
            ),
            self.fields[1],
            shared_text(face),
        ]
        return "\n\n".join(part.strip() for part in parts if part) + "\n"


def program_of(rom: ReducedModel, method: str, fields: bool = False) -> Program:
    """The C code takes the last of the inputs for the model's one free coefficient."""
    data, parameters = sensed_data(rom), rom.model.parameters
    names, times = list(parameters.definitions), training_times(rom, {})
    outputs, checks = series_names(rom), [] if rom.surface else data.checks
    translator, extras = Translator(names), field_texts(rom) if fields else ("", "")
    functions = [_parameters(parameters, translator), _readings(data, translator)]
    functions += [] if rom.space.steady else [_start(rom, translator)]
    arrays, basis = rom_arrays(rom, data, fields), shape_basis(rom)
    arrays |= {f"TABLE_{i}": np.c_[t.times, t.values] for i, t in enumerate(translator.tables)}
    doubts = [f"{name} leaves the range of the ROM's training data." for name in names]
    doubts += [f"{check.what}." for check in checks]
    warned = [(i, run) for i, run in enumerate(rom.space.runs) if run.warnings or run.unstable]
    doubts += [" ".join(doubts_beside(data.coverage, run, i)) for i, run in warned]
    arrays["WARNED_RUNS"] = np.array([i for i, _ in warned], float)
    interval = float(np.ptp(times)) / max(1, len(times) - 1) or rom.space.interval
    counts = {"INPUTS": len(names), "OUTPUTS": len(outputs), "RANK": rom.rank}
    constants = {
        "ROWS": len(arrays["DIVISORS"]),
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
        "INTERVAL": number(interval),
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
        described(rom, method),
        parameters,
        parameters.at(times[:1])[0],
        data.coverage,
        outputs,
        times,
        interval,
        rom.rank,
        rom.size,
        rom.space.steady,
        "\n".join(f"#define ROM_{name} {value}" for name, value in sizes.items()),
        "\n\n".join(numbers),
        ("resting.c", "surface.c" if rom.surface else "steady.c")
        if rom.space.steady
        else ("stepping.c",),
        extras,
    )


def described(rom: ReducedModel, method: str) -> str:
    word = "".join(letter for letter in method if letter.isalnum() or letter == "-")
    kind = "steady ROM" if rom.space.steady else "ROM"
    return f"A {kind} of rank {rom.rank}, with the closure {word}, from cfrom {VERSION}."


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
