import gc
import os

import hypothesis
import pytest

import cfrom
from cfrom.solvers.choice import choose_solver
from tests import helpers

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")
# Numba's compiler makes so many objects that the usual pace of collections costs a tenth.
gc.set_threshold(50_000)
# With no CC, an FMU would be built for four systems wherever Zig is installed.
os.environ.setdefault("CC", "cc")


def pytest_xdist_setupnodes():
    """Each worker has one core, on which a second thread of the BLAS would only spin."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in (item for item in items if item.get_closest_marker("slow")):
        item.add_marker("validation")


@pytest.fixture
def petsc():
    if choose_solver("auto") != "petsc":
        helpers.missing("PETSc", "docs/parallel.md says how to get it")


@pytest.fixture(params=["scipy", "petsc", "krylov"])
def solver(request):
    if request.param != "scipy":
        request.getfixturevalue("petsc")
    return request.param


@pytest.fixture(scope="session")
def shock():
    """The paper's Burgers snapshots."""
    return helpers.paper_snapshots("scipy")


@pytest.fixture(scope="session")
def wake():
    """A vortex street on a very coarse mesh, from t = 8 to 11."""
    flow = helpers.channel(cfrom.read_mesh(helpers.MESHES / "wake.msh"), peak=1.5)
    return cfrom.simulate(
        flow, step=1e-3, end=11, start=8, interval=0.01, scheme="imex", solver="scipy"
    )


@pytest.fixture(scope="session")
def stirred():
    """A cavity whose lid and body force both change in time."""
    return cfrom.simulate(helpers.stirred_cavity(), step=0.005, end=2, interval=0.025)


@pytest.fixture(scope="session")
def chaotic():
    """The default ROM of a chaotic system that lacks a quarter of its modes, and later data."""
    snapshots = helpers.lorenz_96()
    training = snapshots.window(end=170)
    plain = cfrom.galerkin(snapshots.model, cfrom.pod(snapshots.model, training, rank=9))
    return cfrom.calibrate(plain, training), snapshots.window(170)


@pytest.fixture(scope="module")
def gmsh():
    gmsh = helpers.import_gmsh()
    gmsh.initialize(["gmsh", "-v", "0"], readConfigFiles=False, interruptible=False)
    yield gmsh
    gmsh.finalize()
