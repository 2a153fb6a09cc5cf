"""What a user should know of a search for the least stable modes, as sentences."""

from cfrom.fem.stability.modes import LeastStable
from cfrom.solvers.eigen.thoroughness import FAINT

UNSETTLED = (
    "The stability of this steady state was not found: its least stable eigenvalues did not "
    "converge. Refine the mesh, or run the flow in time."
)


def search_warnings(found: LeastStable) -> list[str]:
    if found.mesh_growth is None:
        return []
    return [
        f"A disturbance as short as the cells grows at the rate {found.mesh_growth:.3g}. It is "
        "taken for the mesh's error, and is not counted among the eigenmodes. Refine the mesh to "
        "be sure of the flow's stability, and before a run in time."
    ]


def search_notices(found: LeastStable, count: int = 0) -> list[str]:
    """The search was asked for so many modes, or for none."""
    notices = []
    if len(found.modes) < count:
        notices.append(f"Only {len(found.modes)} of the {count} eigenmodes were found.")
    if found.sure < len(found.modes):
        notices.append(f"From eigenmode {found.sure + 1} on, others may lie among those found.")
    if found.crowded is not None:
        notices.append(
            f"No mode was found to grow. Above the angular frequency {found.crowded:.2g} so many "
            f"modes decay slowly that a growth rate below {FAINT:.0%} of the frequency is not "
            f"ruled out.{'' if count else ' [stability] or cfrom.eigenmodes searches for longer.'}"
        )
    return notices
