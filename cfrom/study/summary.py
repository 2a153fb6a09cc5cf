"""The keys of summary.json. docs/results.md describes them for users."""

from collections.abc import Iterable, Mapping
from typing import Any, NotRequired, TypedDict

from cfrom.core.arrays import Array
from cfrom.domain.scales import PARTS

ForceFigures = dict[str, dict[str, float | None]]  # `force_statistics` for each boundary
NusseltFigures = dict[str, dict[str, float]]  # `nusselt_statistics` for each boundary
SectionFigures = dict[str, dict[str, float]]  # the last and the mean flow rate and pressure of each
FieldErrors = dict[str, float | None]  # the "error" and the "test_error", as shares of the norm
# The "velocity" and the "pressure", and then any "temperature" and each passive scalar.
ProbeSummary = dict[str, Any]
SECTION_PARTS = ("flow_rate", "pressure")
_OF_BOUNDARIES = (*PARTS, *SECTION_PARTS, "nusselt")  # a boundary may share a probe's name


class CriticalSummary(TypedDict):
    parameter: str
    value: float
    omega: float


class FullSummary(TypedDict):
    unknowns: int
    solver: str | None
    processes: int | None
    steps: int | None
    seconds: float | None
    snapshots: int
    exact_error: float | None
    correction: float | None
    fitted_viscosity: float | None
    warnings: list[str]
    notices: list[str]
    stable: bool | None
    eigenvalues: list[list[float]]
    critical: CriticalSummary | None
    forces: ForceFigures
    nusselt: NusseltFigures
    sections: SectionFigures
    probes: dict[str, ProbeSummary]
    parameters: NotRequired[dict[str, float | str]]


class PredictSummary(TypedDict):
    error: float | None
    expected_error: float | None
    warnings: list[str]


class TestSummary(TypedDict):
    parameters: dict[str, float | str]
    error: float | None
    floor: float | None
    expected_error: float | None
    fields: dict[str, float | None]
    outputs: dict[str, float | None]
    warnings: list[str]
    predict: PredictSummary


class LeftOutSummary(TypedDict):
    parameters: dict[str, float | str]
    error: float | None
    fields: dict[str, float | None]
    outputs: dict[str, float | None]


class RunSummary(TypedDict):
    role: str
    parameters: dict[str, float | str]
    file: str
    failure: str | None
    expected_share: float | None
    seconds: float | None
    warnings: list[str]
    stable: bool | None
    eigenvalues: list[list[float]]
    outputs: dict[str, float | None]
    source: NotRequired[str]
    mapping_error: NotRequired[float | None]


class SweepSummary(TypedDict):
    runs: list[RunSummary]
    warnings: NotRequired[list[str]]
    next_run: NotRequired[dict[str, float] | None]


class RomSummary(TypedDict):
    name: str
    method: str
    rank: int
    stress_rank: int | str | None
    diverged: bool
    error: float | None
    floor: float | None
    test_error: float | None
    test_floor: float | None
    expected_error: float | None
    fluctuation: float
    warnings: list[str]
    offline_seconds: float
    online_seconds: float
    fields: dict[str, FieldErrors]
    forces: ForceFigures
    nusselt: NusseltFigures
    sections: SectionFigures
    probes: dict[str, ProbeSummary]
    settings: dict[str, float | str]
    approximations: NotRequired[list[str]]
    tests: NotRequired[list[TestSummary]]
    left_out: NotRequired[list[LeftOutSummary]]


class VerdictSummary(TypedDict):
    """The name of the ROM to use, and then sentences. With no such ROM, three of them are None."""

    rom: str | None
    use: str
    error: str | None
    speed: str | None
    range: str | None
    next: str


class Summary(TypedDict):
    version: str
    case: dict[str, dict[str, object]]
    fom: FullSummary
    roms: list[RomSummary]
    sweep: NotRequired[SweepSummary]
    verdict: NotRequired[VerdictSummary]


def final_probes(series: Mapping[str, Array], names: Iterable[str]) -> dict[str, ProbeSummary]:
    """What each of some probes read at the end of a series."""
    probes: dict[str, ProbeSummary] = {name: {"velocity": [], "pressure": None} for name in names}
    for key, values in series.items():
        name, _, part = key.rpartition(".")
        if name not in probes:  # a field such as alpha.water has a dot of its own
            name, _, part = key.partition(".")
        if name in probes and (part in ("u", "v", "w") or part.isdigit()):
            probes[name]["velocity"].append(float(values[-1]))
        elif name in probes and part not in _OF_BOUNDARIES:
            probes[name][{"p": "pressure", "T": "temperature"}.get(part, part)] = float(values[-1])
    return probes


def probe_names(series: Mapping[str, Array]) -> list[str]:
    return [key.removesuffix(".u") for key in series if key.endswith(".u")]
