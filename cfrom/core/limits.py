"""The largest inputs that cfrom accepts. docs/formats.md lists them for users."""

from cfrom.core.errors import InputError

CASE_BYTES = 1_000_000
MESH_BYTES = 4_000_000_000
ARRAY_BYTES = 1_000_000_000_000  # the most that one array of a .npz file may unpack to
CELLS = 20_000_000  # for each process
INDICES = 2**31 - 1  # the most that 32 bits can count
GRADING = 100_000
TABLE_BYTES = 50_000_000
CORNERS = 5_000_000  # jumps and kinks of one formula in one run
STEPS = 100_000_000
SNAPSHOTS = 1_000_000
TRAINING_SNAPSHOTS = 20_000
RANK = 200
CONSTRAINED_RANK = 60
INCLUDES = 1_000  # files that one mesh includes
INCLUDE_DEPTH = 20
NESTING = 50  # of the brackets in an OpenFOAM file
MACRO_ITEMS = 1_000_000  # the most that the macros of one OpenFOAM file may expand to
# SuperLU guesses 30 times as many for its factors, and counts those in 32 bits.
SUPERLU_ENTRIES = 71_000_000
FORMULA_LENGTH = 10_000
FORMULA_DEPTH = 200
PARAMETERS = 100
SCALARS = 100
FIELDS = 250  # of an OpenFOAM case. Each keeps three scratch files open.
SHAPES = 100  # in space, that one formula is separated into
SWEEP_RUNS = 500
EIGENMODES = 50
SENSORS = 500  # series that one filter reads
PLACED_SENSORS = 100
EXPORTED_VALUES = 100_000_000  # of all the modes, in a page or in a C file with fields
FILTER_STEPS = 5_000_000


def check_limit(what: str, value: float, limit: int) -> None:
    """Refuse a `value` past its `limit`."""
    if not value <= limit:
        shown = f"{value:,.0f}" if value < 1e15 else f"{value:.3g}"
        raise InputError(f"{what} is {shown}, and the limit is {limit:,}.")


def check_indices(entries: float) -> None:
    """Refuse an array that is too long for the indices of one process."""
    if entries > INDICES:
        raise InputError(
            f"One process would need {entries:,.0f} entries in one matrix or list, and its 32-bit "
            f"indices count up to {INDICES:,}. Use more processes."
        )


def memory_bytes() -> int:
    """This machine's memory."""
    import psutil

    return psutil.virtual_memory().total


def check_memory(what: str, needed: float, cure: str) -> None:
    """Refuse work that needs more bytes than this machine has."""
    if needed > (total := memory_bytes()):
        raise InputError(
            f"{what} needs about {needed / 1e9:,.0f} GB of memory, "
            f"and this machine has {total / 1e9:,.0f} GB. {cure}"
        )
