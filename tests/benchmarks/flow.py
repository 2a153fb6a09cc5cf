import contextlib
import functools
import itertools

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu
from skfem.helpers import ddot, div, dot, grad, mul

import cfrom
from cfrom.fem.equations.flow import parts_of
from cfrom.fem.stepping.scheme import monitor
from cfrom.solvers.choice import choose_solver
from tests import helpers
from tests.benchmarks.timing import CACHE, CYLINDER, elsewhere, faster, race, timed, whole_command

STEP = 2.5e-4
WAYS = ("plain", "compiled", "points")  # for NGSolve to apply the convection


def scaled_mesh(scale):
    CACHE.mkdir(parents=True, exist_ok=True)
    text = CYLINDER.with_suffix(".geo").read_text(encoding="utf-8")
    (CACHE / "scaled.geo").write_text(
        text.replace("scale = 1", f"scale = {scale}"), encoding="utf-8"
    )
    return cfrom.read_mesh(CACHE / "scaled.geo")


class Ours:
    """Calling it makes `count` steps with their forces."""

    def __init__(self, flow, scheme, solver, count, step=STEP):
        self.count, self.clock = count, itertools.count(step, step)
        self.scheme, start = helpers.stepper(flow, scheme, solver, step)
        self.states, self.monitor = [start, None], monitor(parts_of(flow).outputs, flow.viscosity)

    def __call__(self):
        for time in itertools.islice(self.clock, self.count):
            self.states = [self.scheme.advance(*self.states, time), self.states[0]]
            self.values = self.monitor(self.states[0])


def theirs(channel, threads, count):
    import ngsolve

    ngsolve.SetNumThreads(threads)
    with ngsolve.TaskManager() if threads > 1 else contextlib.nullcontext():
        return np.array([channel.advance() for _ in range(count)])


def best_settings(mesh):
    """NGSolve's fastest way to apply the convection, and its best number of threads."""
    from tests.benchmarks.ngsolve_flow import Channel

    channels = {way: Channel(mesh, STEP, convection=way) for way in WAYS}
    settings = list(itertools.product(channels, (1, 2)))
    runs = (functools.partial(theirs, channels[way], threads, 5) for way, threads in settings)
    return settings[race(*runs, rounds=3).argmin()]


def imex():
    from tests.benchmarks.ngsolve_flow import Channel

    solvers = sorted({"scipy", choose_solver("auto")})
    for scale in (0.8, 0.447):
        mesh = scaled_mesh(scale)
        flow, (way, threads) = helpers.channel(mesh, peak=1.5), best_settings(mesh)
        peer, ours = (
            Channel(mesh, STEP, convection=way),
            [Ours(flow, "imex", s, 25) for s in solvers],
        )
        *times, other = race(*ours, functools.partial(theirs, peer, threads, 25), rounds=8) / 25
        assert np.isclose(peer.advance()[0], ours[0].values[1], rtol=0.01)
        for solver, seconds in zip(solvers, times, strict=True):
            yield (
                f"A step against NGSolve, {flow.unknowns:,} unknowns, {solver}",
                faster(seconds, other),
            )
        # The symmetric factor has this many entries, at 8 bytes each in double precision.
        entries, large = ours[-1].scheme.system.solver._cost * flow.unknowns, np.ones(30_000_000)
        limit = race(large.sum)[0] * entries / len(large)
        yield "That step, over one read of its factor from memory", f"{times[-1] / limit:.1f}"


def bdf2():
    mesh, step = scaled_mesh(0.8), 5e-4
    points, cells = helpers.nodes(mesh, 2)
    basis = skfem.Basis(
        skfem.MeshTri2(points.T.copy(), cells.T.copy()),
        skfem.ElementVector(skfem.ElementTriP2()),
        intorder=5,
    )
    viscous = skfem.BilinearForm(
        lambda u, v, _: 1.5 / step * dot(u, v) + 1e-3 * ddot(grad(u), grad(v))
    )
    coupling = skfem.BilinearForm(lambda u, q, _: -div(u) * q).assemble(
        basis, basis.with_element(skfem.ElementTriP1())
    )
    convection = skfem.BilinearForm(lambda u, v, w: dot(mul(grad(u), w.u), v))
    walls = basis.mesh.facets_satisfying(lambda x: x[0] < 2.199, boundaries_only=True)
    constant, held = viscous.assemble(basis), basis.get_dofs(walls).all()

    def anew():
        block = constant + convection.assemble(basis, u=basis.interpolate(basis.ones()))
        system = sparse.bmat([[block, coupling.T], [coupling, None]], "csr")
        matrix = skfem.condense(system, D=held, expand=False)
        return splu(matrix.tocsc()).solve(np.ones(matrix.shape[0]))

    flow, solvers = helpers.channel(mesh, peak=1.5), sorted({"scipy", choose_solver("auto")})
    ours = [Ours(flow, "bdf2", solver, 100, step) for solver in solvers]
    *times, other = race(*ours, anew, rounds=4)
    for solver, seconds in zip(solvers, times, strict=True):
        yield (f"A step against assembling and factorising, {solver}", faster(seconds / 100, other))


def study():
    seconds, megabytes = timed(lambda: elsewhere(whole_command, "cylinder", "scipy"))
    yield "cfrom run cylinder, with SciPy", f"{seconds:.0f} s, {megabytes:.0f} MB"


BENCHMARKS = [imex, bdf2, study]
