import functools
import warnings

import numpy as np
import skfem
from scipy.sparse.linalg import spsolve

import cfrom
from cfrom.solvers.choice import choose_solver
from tests import helpers
from tests.benchmarks.timing import elsewhere, faster, race, timed, whole_command


def euler():
    import opinf

    warnings.simplefilter("ignore", cfrom.RomWarning)
    snapshots = helpers.paper_snapshots("scipy")
    basis = cfrom.pod(snapshots.model, snapshots)
    for rank in (6, 10, 15):
        rom = cfrom.calibrate(cfrom.galerkin(snapshots.model, basis, rank), snapshots, "cf-linear")
        _, linear, tensor = rom.operators()
        terms = (
            opinf.operators.LinearOperator(linear),
            opinf.operators.QuadraticOperator(tensor.reshape(rank, -1)),
        )
        peer, start = opinf.models.ContinuousModel(list(terms)), rom.predict().coefficients[0]

        def theirs(a=start, peer=peer):
            for _ in range(10_000):
                a = a + 1e-4 * peer.rhs(0, a)
            return a

        ours = functools.partial(rom.predict, integrator="euler", step=1e-4)
        assert np.allclose(ours().coefficients[-1], theirs())
        yield (
            f"10,000 Euler steps against opinf, r = {rank}",
            faster(*race(ours, theirs, rounds=9)),
        )


def stress():
    snapshots = helpers.paper_snapshots("scipy")
    basis = cfrom.pod(snapshots.model, snapshots)

    def build(rank, m):
        cfrom.calibrate(
            cfrom.galerkin(snapshots.model, basis, rank), snapshots, "cf-linear", stress_rank=m
        )

    for rank in (6, 10, 15):
        full, double = race(*(functools.partial(build, rank, m) for m in ("d", "2r")), rounds=15)
        yield f"Building with m = d, over m = 2r, r = {rank}", f"{full / double:.2f}"


def plain_burgers():
    basis = skfem.Basis(skfem.MeshLine(np.linspace(0, 1, 1025)), skfem.ElementLineP1())

    @skfem.BilinearForm
    def jacobian(u, v, w):
        return (u / 1e-3 + w.u * u.grad[0] + u * w.u.grad[0]) * v + 1e-3 * u.grad[0] * v.grad[0]

    @skfem.LinearForm
    def residual(v, w):
        return ((w.u - w.old) / 1e-3 + w.u * w.u.grad[0]) * v + 1e-3 * w.u.grad[0] * v.grad[0]

    x = basis.doflocs[0]
    u = np.where((x > 0) & (x <= 0.5), 1.0, 0.0)
    for _ in range(1000):
        old = basis.interpolate(u)
        while True:
            now = basis.interpolate(u)
            left = residual.assemble(basis, u=now, old=old)[1:-1]
            if np.linalg.norm(left) < 1e-11 * np.linalg.norm(u) * 3:  # about our own tolerance
                break
            u[1:-1] -= spsolve(jacobian.assemble(basis, u=now)[1:-1, 1:-1], left)
    return u


def newton():
    solvers = sorted({"scipy", choose_solver("auto")})
    assert np.allclose(plain_burgers(), helpers.paper_snapshots("scipy").final, atol=1e-7)
    runs = (functools.partial(helpers.paper_snapshots, solver) for solver in solvers)
    theirs, *ours = race(plain_burgers, *runs, rounds=3)
    for solver, seconds in zip(solvers, ours, strict=True):
        yield (f"Full Burgers run against forms and spsolve, {solver}", faster(seconds, theirs))


def command():
    seconds, megabytes = min(
        timed(lambda: elsewhere(whole_command, "burgers", "auto")) for _ in range(3)
    )
    yield ("cfrom run burgers, with a warm cache", f"{seconds:.1f} s, {megabytes:.0f} MB")


BENCHMARKS = [euler, stress, newton, command]
