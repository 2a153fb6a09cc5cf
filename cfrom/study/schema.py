"""The keys of a case file. docs/case.md describes them for users."""

import typing
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

import pydantic
from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic_core import ErrorDetails

from cfrom.core import limits
from cfrom.core.errors import InputError, unknown

Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]
Span = Annotated[list[float], Field(min_length=2, max_length=2)]
FieldValue = float | str | list[float | str]
# Every combination of some values of each parameter, or a list of points.
Points = dict[str, Annotated[list[float | str], Field(min_length=1)]] | list[dict[str, float | str]]


class Table(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: object) -> object:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                homes = [name for name, table in _tables().items() if key in table.model_fields]
                belongs = f" '{key}' belongs in [{'] or ['.join(homes)}]." if homes else ""
                raise InputError(f"{unknown('key', key, cls.model_fields)}{belongs}")
        return given


class Box(Table):
    box: list[Span]
    cells: list[Count]
    cell_type: str | None = None
    grading: float | list[float | Span] | None = None

    @model_validator(mode="before")
    @classmethod
    def _one_axis(cls, given: object) -> object:
        """In 1D the outer lists may be left out."""
        if isinstance(given, dict) and isinstance(given.get("cells"), int):
            given = {**given, "cells": [given["cells"]]}
        if isinstance(given, dict) and isinstance(box := given.get("box"), list):
            given = {**given, "box": box if any(isinstance(b, list) for b in box) else [box]}
        return given


class Model(Table):
    equation: str
    mesh: str | Box | None = None
    viscosity: Positive | str | None = None
    refine: Annotated[int, Field(ge=0)] = 0
    degree: Annotated[int, Field(ge=1, le=2)] | None = None
    initial: FieldValue = 0.0
    forcing: FieldValue | None = None
    exact: FieldValue | None = None


class Boundary(Table):
    type: str | None = None
    velocity: FieldValue | None = None
    pressure: float | str | None = None
    periodic: str | None = None
    where: str | None = None

    @model_validator(mode="after")
    def _one_condition(self) -> "Boundary":
        if [self.type, self.velocity, self.pressure, self.periodic].count(None) != 3:
            raise InputError("Give either a type or a velocity, a pressure or a periodic partner.")
        return self


class Wall(Table):
    """The keys that a scalar's boundary shares with the temperature's."""

    value_key: ClassVar[str]
    type: str | None = None
    flux: float | str | None = None
    transfer: float | str | None = None
    ambient: float | str | None = None
    where: str | None = None

    @model_validator(mode="after")
    def _one_condition(self) -> "Wall":
        key = self.value_key
        if (self.transfer is None) != (self.ambient is None):
            raise InputError("transfer and ambient go together. Give both.")
        if [self.type, getattr(self, key), self.flux, self.transfer].count(None) != 3:
            raise InputError(f'Give either a {key}, a flux, a transfer or type = "insulated".')
        return self


class ThermalBoundary(Wall):
    value_key = "temperature"
    temperature: float | str | None = None


class ScalarBoundary(Wall):
    value_key = "value"
    value: float | str | None = None


class PassiveScalar(Table):
    diffusivity: Positive | str
    initial: float | str | None = None
    source: float | str | None = None
    boundaries: dict[str, str | ScalarBoundary] = {}


class Heat(Table):
    diffusivity: Positive | str
    buoyancy: list[float | str] | None = None
    reference: float | str = 0.0
    initial: float | str | None = None
    source: float | str | None = None
    boundaries: dict[str, str | ThermalBoundary] = {}


class HeatScales(Table):
    length: Positive
    difference: Positive


class Time(Table):
    steady: bool = False
    step: Positive | Literal["auto"] | None = None
    end: Positive | None = None
    scheme: str = "bdf2"


class Sampling(Table):
    start: Annotated[float, Field(ge=0)] = 0.0
    interval: Positive | None = None
    source: str | None = None
    field: str | Annotated[list[str], Field(min_length=1)] | None = None
    fields: Annotated[list[str], Field(min_length=1)] | None = None
    temperature: str | None = None
    end: float | None = None
    axes: str | None = None
    points: str | list[str] | None = None
    times: str | None = None
    spacing: Positive | list[Positive] | None = None


class Coefficients(Table):
    speed: Positive
    length: Positive
    area: Positive | None = None
    direction: list[float] | None = None
    center: list[float] | None = None
    lift_direction: list[float] | None = None


class Section(Table):
    """A boundary whose flow rate and mean pressure are recorded. It has no keys."""


class Reduction(Table):
    ranks: list[Annotated[int, Field(ge=1, le=limits.RANK)]] = Field(
        default_factory=list, min_length=1
    )
    tolerance: Annotated[float, Field(gt=0, lt=1)] | None = None
    methods: Annotated[list[str], Field(min_length=1)] = ["auto"]
    stress_ranks: Annotated[list[int | str], Field(min_length=1)] = ["d"]
    center: bool | None = None
    train: Span | None = None
    train_every: Count = 1
    integrator: str = "adaptive"
    step: Positive | None = None
    options: dict[str, dict[str, int | float | str]] = {}

    @model_validator(mode="after")
    def _one_way_to_the_rank(self) -> "Reduction":
        if self.ranks and self.tolerance:
            raise InputError("Give ranks or tolerance, not both.")
        return self


class Sweep(Table):
    train: Points | None = None
    ranges: dict[str, Span] | None = None
    runs: Annotated[int, Field(ge=2)] | None = None
    test: Points = []
    sources: str | None = None

    @model_validator(mode="after")
    def _one_way_to_the_runs(self) -> "Sweep":
        if self.sources is not None:
            for key in sorted(self.model_fields_set - {"sources"}):
                raise InputError(f"The list of sources gives all the runs. Leave out {key}.")
        elif bool(self.train) == bool(self.ranges):
            raise InputError("Give either train, or ranges with runs, or a list of sources.")
        if bool(self.ranges) != bool(self.runs):
            raise InputError("ranges and runs go together: runs is the most that may be made.")
        return self


class Stability(Table):
    count: Annotated[int, Field(ge=0, le=limits.EIGENMODES)] = 6
    critical: dict[str, Span] | None = None
    disturbance: Annotated[float, Field(gt=0, le=1)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> "Stability":
        if self.critical is not None and len(self.critical) != 1:
            raise InputError(
                "critical takes one parameter with its range, as in { Re = [30, 80] }."
            )
        if self.disturbance and not self.count:
            raise InputError("A disturbance is the first mode, so count can't be 0.")
        return self


class Output(Table):
    frames: Annotated[int, Field(ge=0)] = 51
    window: Span | None = None
    pressure: bool = False
    pictures: bool = True
    animation: bool = False


class Settings(Table):
    model: Model | None = None
    parameters: dict[str, float | str] = {}
    tables: dict[str, str] = {}
    boundaries: dict[str, str | Boundary] = {}
    shape: dict[str, FieldValue] = {}
    heat: Heat | None = None
    scalars: dict[str, PassiveScalar] = {}
    time: Time = Field(default_factory=Time)
    snapshots: Sampling = Field(default_factory=Sampling)
    forces: dict[str, Coefficients] = {}
    nusselt: dict[str, HeatScales] = {}
    probes: dict[str, float | list[float]] = {}
    sections: dict[str, Section] = {}
    stability: Stability | None = None
    sweep: Sweep | None = None
    rom: Reduction | None = None
    output: Output = Field(default_factory=Output)


def _tables() -> dict[str, type[Table]]:
    return {
        name: kind
        for name, field in Settings.model_fields.items()
        for kind in (field.annotation, *typing.get_args(field.annotation)[:1])
        if isinstance(kind, type) and issubclass(kind, Table)
    }


def validate(data: Mapping[str, object]) -> Settings:
    try:
        settings = Settings.model_validate(data)
    except pydantic.ValidationError as failure:
        raise InputError(_explain(data, failure.errors())) from None
    rom, listed = settings.rom, settings.sweep and settings.sweep.sources
    if rom and not (rom.ranks or rom.tolerance or listed):
        raise InputError("rom: ranks is missing. Give it, or a tolerance that picks the rank.")
    return settings


def _explain(data: object, errors: list[ErrorDetails]) -> str:
    """The first fault, by its key. Of a union's complaints, the deepest one is the most useful."""
    located = [(_key(data, error), error) for error in errors]
    key, error = max(
        (pair for pair in located if pair[0][: len(located[0][0])] == located[0][0]),
        key=lambda pair: (pair[1]["type"] == "value_error", len(pair[0])),
    )
    name = ".".join(part for part in key if isinstance(part, str)) or "At the top of the file"
    if error["type"] == "missing":
        return f"{name} is missing."
    if error["type"] == "value_error":
        return f"{name}: {error['ctx']['error']}"
    wishes = [e["msg"].removeprefix("Input should be ") for k, e in located if k == key]
    wanted = " or ".join(dict.fromkeys("a table" if "dictionary" in w else w for w in wishes))
    verb = "must be" if error["msg"].startswith("Input should be") else "is wrong:"
    return f"{name} {verb} {wanted.replace('valid ', '')}. It is {error['input']!r:.80}."


def _key(data: object, error: ErrorDetails) -> list[str | int]:
    """An error's place, without the names that pydantic gives to the members of a union."""
    key: list[str | int] = []
    for part in error["loc"]:
        members = dict(enumerate(data)) if isinstance(data, list) else data
        if isinstance(members, dict) and part in members:
            key, data = [*key, part], members[part]
    return [*key, error["loc"][-1]] if error["type"] == "missing" else key
