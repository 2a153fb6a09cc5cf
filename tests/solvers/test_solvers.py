import sys

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import splu

import cfrom
from cfrom.core.parallel import ALONE
from cfrom.core.sharing import Sharing
from cfrom.fem.stepping.start import pose
from cfrom.solvers.base import Layout
from cfrom.solvers.choice import check_entries, choose_solver, make_solver
from cfrom.solvers.triangular import Triangle
from tests import helpers


@given(st.integers(1, 30), st.floats(0, 1), st.integers(0, 99))
def test_substitution_matches_lapack(size, density, seed):
    random = np.random.default_rng(seed)
    mask = random.random((size, size)) < density
    lower = np.tril(0.3 * random.normal(size=(size, size)) * mask, -1) + np.eye(size)
    triangle, rhs = Triangle(sparse.csc_array(lower)), random.normal(size=size)
    for sweep, trans in ((triangle.forward, 0), (triangle.backward, 1)):
        x = rhs.astype(np.float32)
        sweep(x)
        expected = solve_triangular(lower, rhs, trans, lower=True)
        assert x == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())


def steady(solver):
    flow = helpers.channel(cfrom.read_mesh(helpers.MESHES / "curved.msh"))
    return cfrom.solve_steady(flow, solver=solver)


@pytest.mark.parametrize("name", ["petsc", "krylov"])
def test_petsc_agrees_with_scipy_on_a_flow(petsc, name):
    ours, theirs = steady("scipy"), steady(name)
    assert (ours.run["solver"], theirs.run["solver"]) == ("scipy", "petsc")
    assert np.abs(ours.values - theirs.values).max() < 1e-7
    assert np.abs(ours.pressure - theirs.pressure).max() < 1e-7


def test_petsc_agrees_with_scipy_on_burgers(petsc, shock):
    assert np.abs(helpers.paper_snapshots("petsc").values - shock.values).max() < 1e-8


def test_the_ordering_works_without_metis(monkeypatch):
    expected = steady("scipy").values
    monkeypatch.setitem(sys.modules, "pymetis", None)
    assert np.abs(steady("scipy").values - expected).max() < 1e-9


@pytest.mark.parametrize(("scheme", "most"), [("imex", 1), ("bdf2", 8)])
def test_a_factorisation_is_reused(solver, scheme, most):
    stepper, start = helpers.stepper(helpers.stirred_cavity(), scheme, solver, 0.002)
    states = [None, start]
    for index in range(1, 41):
        states.append(stepper.advance(states[-1], states[-2], 0.002 * index))
    assert 1 <= stepper.system.solver.factorisations <= most


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_singular_system_is_reported(solver, dimension):
    layout = Layout(Sharing.alone(2), 2, dimension)
    linear = make_solver(solver, layout, constant=False)
    linear.update(sparse.csr_array(np.ones((2, 2))), None)
    with pytest.raises(cfrom.ComputationError, match="singular"), np.errstate(all="ignore"):
        linear.solve(np.array([1.0, 2.0]), 1e-10)


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ("-ksp_type bcgs -ksp_converged_reason", 0, "Linear solve converged"),
        ("-pc_type none -ksp_max_it 2", 1, "DIVERGED_"),
        ("-pc_type nonsense", 1, "PETSC_OPTIONS"),
    ],
)
def test_petsc_options_are_obeyed(petsc, tmp_path, options, status, words):
    case, environment = helpers.write_case(tmp_path), {"PETSC_OPTIONS": options}
    done = helpers.python("-m", "cfrom", "run", case, "--out", tmp_path, environment=environment)
    assert done.returncode == status
    assert words in done.stdout + done.stderr
    assert "Traceback" not in done.stderr


def with_petscrc(folder, options, *changes):
    (folder / ".petscrc").write_text(options.replace(" -", "\n-") + "\n")
    case = helpers.write_case(folder, helpers.SMALL_CASE.split("[rom]")[0])
    arguments = ("run", case, "--out", folder, "--set", "output.pictures=false", *changes)
    return helpers.python("-m", "cfrom", *arguments, cwd=folder)


@pytest.mark.parametrize(
    ("options", "scheme"),
    [
        ("-ksp_type preonly -pc_type jacobi", "imex"),
        pytest.param(
            "-velocity_ksp_type preonly -velocity_pc_type sor", "split", marks=pytest.mark.slow
        ),
        pytest.param(
            "-pressure_ksp_type preonly -pressure_pc_type sor", "split", marks=pytest.mark.slow
        ),
    ],
)
def test_a_solve_that_only_claims_to_converge_is_an_error(petsc, tmp_path, options, scheme):
    done = with_petscrc(tmp_path, options, f"time.scheme={scheme}")
    assert done.returncode == 1 and "preonly reports success" in done.stderr, done.stderr


@pytest.mark.slow
def test_a_loose_tolerance_is_obeyed_with_a_warning(petsc, tmp_path):
    options = "-pressure_ksp_rtol 0.3 -pressure_pc_type jacobi"
    done = with_petscrc(tmp_path, options, "time.scheme=split")
    assert done.returncode == 0 and done.stderr.count("leaves residuals") == 1, done.stderr


def test_a_users_limit_outlasts_a_solve_that_has_its_own(petsc):
    from cfrom.solvers.library import PETSc
    from cfrom.solvers.petsc import CheckedKsp, defaults

    matrix = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(99, 99)).tocsr()
    operator = PETSc.Mat().createAIJ(matrix.shape, csr=(matrix.indptr, matrix.indices, matrix.data))
    ksp, (x, b) = PETSc.KSP().create(), operator.createVecs()
    ksp.setOperators(operator)
    with defaults({"ksp_max_it": 7, "pc_type": "none"}):
        ksp.setFromOptions()
        checked = CheckedKsp(ksp, ALONE, 1000)
    b.set(1)
    for limit, expected in ((3, 3), (None, 7), (50, 7)):
        assert not checked.solve(b, x, 1e-10, False, limit) and checked.iterations == expected


def test_mumps_lack_of_memory_is_named_and_the_step_is_not_halved(petsc, tmp_path):
    from cfrom.solvers.library import PETSc

    if not PETSc.Sys.hasExternalPackage("mumps"):
        pytest.skip("It needs MUMPS.")
    options = "-pc_factor_mat_solver_type mumps -mat_mumps_icntl_23 1"  # one megabyte
    done = with_petscrc(tmp_path, options, "model.mesh.cells=[60, 30]", "time.step=auto")
    assert done.returncode == 1 and "MUMPS ran out of memory" in done.stderr, done.stderr
    assert "singular" not in done.stderr


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("SUPERLU_MALLOC fails for buf")])
@pytest.mark.parametrize("scheme", ["bdf2", "split"])
def test_superlus_lack_of_memory_is_named_at_once(monkeypatch, error, scheme):
    def failing(*arguments, **options):
        calls.append(None)
        if len(calls) > 1:  # the first one projects the start
            raise error
        return splu(*arguments, **options)

    calls = []
    monkeypatch.setattr("cfrom.solvers.base.splu", failing)
    with pytest.raises(cfrom.ComputationError, match="SuperLU ran out of memory"):
        cfrom.simulate(helpers.stirred_cavity(), end=1, scheme=scheme, solver="scipy")
    assert len(calls) == 2


def test_indices_past_32_bits_are_refused(petsc, monkeypatch):
    from cfrom.solvers.library import PETSc, indices

    if np.dtype(PETSc.IntType).itemsize == 4:
        with pytest.raises(cfrom.InputError, match="64-bit-indices"):
            indices(np.array([5, 2**31]))
    monkeypatch.setattr("cfrom.core.limits.INDICES", 1000)
    with pytest.raises(cfrom.InputError, match="32-bit"):
        helpers.stirred_cavity()


def test_asking_for_a_missing_petsc_says_how_to_install_it(monkeypatch, capsys):
    monkeypatch.setattr("cfrom.solvers.choice._petsc_fault", lambda: "")
    assert choose_solver("auto") == "scipy"
    assert helpers.command("run", "burgers", "--solver", "petsc") == 2
    assert "environment.yml" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(("choice", "status"), [("auto", 0), ("petsc", 2)])
def test_a_broken_petsc4py_is_named_in_one_line(tmp_path, choice, status):
    (tmp_path / "petsc4py.py").write_text("raise ValueError('numpy.dtype size\\nchanged')")
    case = helpers.write_case(tmp_path, helpers.SMALL_CASE.split("[rom]")[0])
    done = helpers.python(
        *("-m", "cfrom", "run", case, "--solver", choice, "--set", "output.pictures=false"),
        cwd=tmp_path,
    )
    assert done.returncode == status and "Traceback" not in done.stderr
    assert done.stderr.count("(ValueError: numpy.dtype size changed)") == 1


def test_a_matrix_too_large_for_superlu_is_refused_at_once(tmp_path, capsys):
    size = "model.mesh={box=[[0, 1], [0, 1]], cells=[900, 900]}"
    assert (
        helpers.command("run", helpers.write_case(tmp_path), "--solver=scipy", "--set", size) == 2
    )
    assert "at most 71 million. Use PETSc" in capsys.readouterr().err


@pytest.mark.parametrize(("dimension", "cells"), [(2, 24), (3, 8)])
def test_the_early_count_of_entries_is_low_and_the_late_one_exact(monkeypatch, dimension, cells):
    mesh = cfrom.box_mesh([[0, 1]] * dimension, [cells] * dimension)
    flow = cfrom.NavierStokes(mesh, viscosity=1, boundaries=helpers.everywhere(mesh, "outflow"))
    entries = pose(flow, "scipy").system(1.0, "picard")._matrix.nnz
    monkeypatch.setattr("cfrom.core.limits.SUPERLU_ENTRIES", entries - 1)
    check_entries("scipy", flow.unknowns, dimension, has_pressure=True)
    with pytest.raises(cfrom.InputError, match="SuperLU"):
        check_entries("scipy", 1.5 * flow.unknowns, dimension, has_pressure=True)
    with pytest.raises(cfrom.InputError, match="SuperLU"):
        pose(flow, "scipy").system(1.0, "none")


def test_krylov_solvers_are_freed_before_python_ends(petsc):
    """PETSc 3.18 crashes if it has to free one later."""
    script = """
import atexit, weakref
atexit.register(lambda: print(sum(ref() is not None for ref in made), len(made)))
import cfrom
from cfrom.solvers import distributed
from tests import helpers
made, take = [], distributed._Schur.take
distributed._Schur.take = lambda self, *a: (made.append(weakref.ref(self)), take(self, *a))
kept, state = helpers.stepper(helpers.stirred_cavity(), "imex", "krylov", 0.1)
kept.advance(state, None, 0.1)
"""
    done = helpers.python("-c", script)
    assert done.returncode == 0 and done.stdout.startswith("0 ") and done.stdout.split()[1] != "0"


@pytest.mark.parametrize("scheme", helpers.slow_for(["bdf2", "split", "steady"], "split"))
@pytest.mark.parametrize(("length", "speed"), [(1e-6, 1e-3), (1e4, 50)])
def test_no_result_depends_on_the_units(solver, scheme, length, speed):
    def lid_driven(length, speed):
        mesh = cfrom.box_mesh([[0, length]] * 3, [3] * 3)
        walls = helpers.everywhere(mesh, "no-slip") | {"top": cfrom.Velocity([speed, 0, 0])}
        flow = cfrom.NavierStokes(mesh, viscosity=speed * length / 20, boundaries=walls)
        if scheme == "steady":
            return cfrom.solve_steady(flow, solver=solver).values[-1] / speed
        step = 0.02 * length / speed
        run = cfrom.simulate(flow, step=step, end=4 * step, scheme=scheme, solver=solver)
        return run.values[-1] / speed

    assert lid_driven(length, speed) == pytest.approx(lid_driven(1, 1), abs=1e-5)
