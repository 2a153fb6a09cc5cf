"""The keys of summary.json. docs/results.md describes them for users."""

from typing import NotRequired, TypedDict

ForceFigures = dict[str, dict[str, float | None]]  # `force_statistics` for each boundary
NusseltFigures = dict[str, dict[str, float]]  # likewise `nusselt_statistics`


class ProbeSummary(TypedDict):
    velocity: list[float]
    pressure: float | None
    temperature: NotRequired[float]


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
    forces: ForceFigures
    nusselt: NusseltFigures
    probes: dict[str, ProbeSummary]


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
    forces: ForceFigures
    nusselt: NusseltFigures
    probes: dict[str, ProbeSummary]
    settings: dict[str, float | str]


class Summary(TypedDict):
    version: str
    case: dict[str, dict[str, object]]
    fom: FullSummary
    roms: list[RomSummary]
