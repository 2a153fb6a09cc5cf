"""What a release promises. A line may be added to public_surface.txt, but never changed."""

import dataclasses
import inspect

import numpy as np

import cfrom
from cfrom.cli.parser import build_parser
from cfrom.reduction.closures.table import METHODS
from cfrom.study import schema
from tests import helpers
from tests.parametric import STEADY_CASE

PROMISED = helpers.ROOT / "tests/public_surface.txt"
# These come from cfrom's functions, so their constructors are no promise.
RESULTS = {"Basis", "Critical", "Eigenmodes", "Linearization", "Mesh", "Prediction", "Rom"}
# The keys within these depend on the case.
OPEN_KEYS = {"case", "parameters", "outputs", "settings", "next_run"}
# These names were promised with no default, and have gained one. So each has both lines.
ONCE_REQUIRED = {"Settings.model", "Model.mesh", "Model.viscosity", "simulate(step)"}


def parameters(name, function):
    """A line for each parameter, so that a new optional one only adds a line."""
    yield f"{name}()"
    for place, given in enumerate(inspect.signature(function).parameters.values()):
        where = f" at {place}" if given.kind is given.POSITIONAL_OR_KEYWORD else ""
        if given.name != "self":
            yield f"{name}({given.replace(annotation=given.empty)}){where}"
            yield from {f"{name}({given.name})"} & ONCE_REQUIRED


def python_names():
    for name in cfrom.__all__:
        item = getattr(cfrom, name)
        if isinstance(item, type) and issubclass(item, Exception):
            yield f"{name} is a {item.__base__.__name__}"
            continue
        if name not in RESULTS:
            yield from parameters(name, item)
        fields = (
            [field.name for field in dataclasses.fields(item)]
            if dataclasses.is_dataclass(item)
            else []
        )
        for member in {*dir(item), *fields} if isinstance(item, type) else ():
            if inspect.isfunction(value := getattr(item, member, None)) and member[0] != "_":
                yield from parameters(f"{name}.{member}", value)
            elif member[0] != "_":
                yield f"{name}.{member}"
    for model in (cfrom.Equation([[1]]), helpers.stirred_cavity()):
        yield from (f"{type(model).__name__}.{key}" for key in vars(model) if key[0] != "_")
    for name, method in METHODS.items():
        yield from (f"method {name} {option}".strip() for option in ["", *method.options])


def flags():
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        for action in parser._actions[1:]:
            for choice in action.choices or [""]:
                name = " ".join(action.option_strings) or action.metavar
                yield f"cfrom {command} {name} {choice}".strip()


def case_keys():
    bases = schema.Table.__subclasses__()
    for table in (leaf for base in bases for leaf in base.__subclasses__() or [base]):
        for key, field in table.model_fields.items():
            plain = not (field.is_required() or field.default_factory)
            yield f"case {table.__name__}.{key}" + f" = {field.default!r}" * plain
            yield from (f"case {name}" for name in {f"{table.__name__}.{key}"} & ONCE_REQUIRED)


def keys(prefix, data):
    if isinstance(data, list) and data:
        yield from keys(f"{prefix}[]", data[0])
    for key, value in data.items() if isinstance(data, dict) else ():
        yield f"{prefix}.{key}"
        yield from keys(f"{prefix}.{key}", value if key not in OPEN_KEYS else None)


def surface(folder):
    assert helpers.command("run", helpers.write_case(folder), "--out", folder) == 0
    names = {*python_names(), *flags(), *case_keys(), *keys("summary", helpers.summary(folder))}
    assert helpers.command("run", helpers.write_case(folder, STEADY_CASE), "--out", folder) == 0
    names |= {*keys("summary", helpers.summary(folder))}
    for nu in (1, 2, 3):
        np.savez(folder / f"nu{nu}.npz", x=np.arange(5), velocity=np.sin(np.arange(5) / nu))
    assert helpers.command("run", folder / "nu{nu}.npz", "--out", folder / "listed") == 0
    return names | {*keys("summary", helpers.summary(folder / "listed"))}


def test_the_surface_is_what_was_promised(tmp_path):
    promised, found = set(PROMISED.read_text(encoding="utf-8").splitlines()), surface(tmp_path)
    assert sorted(promised - found) == [], "these promises are broken"
    assert sorted(found - promised) == [], "add these to public_surface.txt, if they are meant"


def test_objects_say_what_they_are(stirred):
    basis = cfrom.pod(stirred.model, stirred, rank=2)
    rom = cfrom.galerkin(stirred.model, basis)
    assert repr(stirred.model).startswith(
        "NavierStokes(387 unknowns, viscosity 0.02, Mesh(72 triangle cells"
    )
    assert repr(stirred) == "Snapshots(81 of 338 values, t = 0 to 2, viscosity 0.02)"
    assert repr(basis).startswith("Basis(2 modes of 338 values, with 9")
    assert (
        repr(rom.predict(0.1)) == "Prediction(Rom(galerkin, rank 2), t = 0 to 0.1, viscosity 0.02)"
    )
