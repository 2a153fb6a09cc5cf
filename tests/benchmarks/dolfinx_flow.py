"""The stirred cube by dolfinx's pressure correction, on cfrom's mesh and elements, in two forms.

Both have explicit convection, so that no matrix changes, and compiled forms, extrapolated guesses
and the tolerances of `split`. Each runs with the fastest of several preconditioners.
"""

import time

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

import cfrom

NATIVE = {"cffi_extra_compile_args": ["-O3", "-march=native", "-ffast-math"]}
HYPRE = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "strong_threshold": 0.5}
WORLD, VISCOSITY = MPI.COMM_WORLD, 2.5e-3


def solver(matrix, kind, tolerance):
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.getPC().setType(kind)
    ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    ksp.setTolerances(rtol=tolerance)
    ksp.setInitialGuessNonzero(True)
    ksp.setErrorIfNotConverged(True)
    ksp.setOptionsPrefix("peer_")
    for name, value in HYPRE.items() if kind == "hypre" else ():
        PETSc.Options()[f"peer_pc_hypre_boomeramg_{name}"] = value
    ksp.setFromOptions()
    return ksp


def compiled(integrand):
    return fem.form(integrand * ufl.dx, jit_options=NATIVE)


def matrix(integrand, **options):
    found = petsc.assemble_matrix(fem.form(integrand * ufl.dx), **options)
    found.assemble()
    return found


def without_zeros(full):
    """The components are not coupled, and the zeros between them would cost time."""
    rows = sparse.csr_array(full.getValuesCSR()[::-1], (full.local_size[0], full.size[1]))
    rows.eliminate_zeros()
    return PETSc.Mat().createAIJ(full.sizes, csr=(rows.indptr, rows.indices, rows.data), comm=WORLD)


def assemble(vector, form):
    with vector.localForm() as local:
        local.set(0)
    petsc.assemble_vector(vector, form)
    vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    return vector


def assign(function, values):
    function.x.array[: values.size] = values.T.ravel()
    function.x.scatter_forward()


class Cube:
    """What the two forms share. The `start` is the velocity on the lattice of the nodes."""

    def __init__(self, start):
        cells = len(start) // 2
        box, self.step = cfrom.box_mesh([[0, 1]] * 3, [cells] * 3), 0.1 / cells
        table, points = (own[: None if WORLD.rank == 0 else 0] for own in (box.cells, box.points))
        geometry = basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,))
        mesh = dolfinx.mesh.create_mesh(WORLD, table.astype(np.int64), ufl.Mesh(geometry), points)
        kinds = ("Lagrange", 2), ("Lagrange", 1), ("Lagrange", 2, (3,))
        self.scalar, self.linear, self.vector = (fem.functionspace(mesh, kind) for kind in kinds)
        mesh.topology.create_connectivity(2, 3)
        walls = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        self.walls = fem.locate_dofs_topological(self.scalar, 2, walls)
        count = self.scalar.dofmap.index_map.size_local
        nodes = self.scalar.tabulate_dof_coordinates()[:count]
        assert np.allclose(self.vector.tabulate_dof_coordinates()[:count], nodes)
        first = start[*np.rint(2 * cells * nodes.T).astype(int)].T
        self.held, self.lid = self.walls[self.walls < count], np.zeros(first.shape)
        self.lid[:, self.held], self.history = first[:, self.held], [first] * 4
        p, q = ufl.TrialFunction(self.linear), ufl.TestFunction(self.linear)
        self.laplacian = matrix(ufl.inner(ufl.grad(p), ufl.grad(q)))
        self.laplacian.setNullSpace(PETSc.NullSpace().create(constant=True, comm=WORLD))
        self.p, *self.potentials = np.zeros((3, self.laplacian.local_size[0]))
        self.carrier, self.load = fem.Function(self.vector), petsc.create_vector(self.vector)
        self.carried = ufl.grad(self.carrier) * self.carrier

    def implicit(self, u, v):
        return 1.5 / self.step * ufl.inner(u, v) + VISCOSITY * ufl.inner(ufl.grad(u), ufl.grad(v))

    def guess(self):
        return np.tensordot([4, -6, 4, -1], self.history, 1)

    def energy(self):
        assign(self.carrier, self.history[0])
        return WORLD.allreduce(fem.assemble_scalar(compiled(self.carrier**2 / 2)))

    def seconds(self, velocity, pressure, steps):
        """Those of a step, with these preconditioners."""
        solvers = [solver(own, velocity, 1e-10) for own in self.matrices]
        solvers.append(solver(self.laplacian, pressure, 1e-7))
        self.advance(*solvers)
        begun = time.perf_counter()
        for _ in range(steps):
            self.advance(*solvers)
        return WORLD.allreduce(time.perf_counter() - begun, MPI.MAX) / max(steps, 1)


class Usual(Cube):
    """The three solves of the incremental pressure correction, each with an assembled side."""

    def __init__(self, start):
        super().__init__(start)
        u, v = ufl.TrialFunction(self.vector), ufl.TestFunction(self.vector)
        self.past, self.u = fem.Function(self.vector), fem.Function(self.vector)
        self.pressure, self.psi = fem.Function(self.linear), fem.Function(self.linear)
        held = [fem.dirichletbc(np.zeros(3), self.walls, self.vector)]
        forms = self.implicit(u, v), ufl.inner(u, v)
        self.matrices = [without_zeros(matrix(form, bcs=held)) for form in forms]
        assign(self.u, self.lid)
        self.lifted = [
            assemble(self.load, compiled(ufl.replace(form, {u: self.u}))).array.copy()
            for form in forms
        ]
        self.sides = [
            compiled(ufl.inner(self.past - self.carried, v) + self.pressure * ufl.div(v)),
            compiled(-ufl.div(self.u) * ufl.TestFunction(self.linear)),
            compiled(ufl.inner(self.u - ufl.grad(self.psi), v)),
        ]
        self.rhs = petsc.create_vector(self.linear)

    def solve(self, ksp, side, lifted):
        load = assemble(self.load, side).array
        load -= lifted
        load.reshape(-1, 3)[self.held] = self.lid[:, self.held].T
        ksp.solve(self.load, self.u.x.petsc_vec)
        self.u.x.scatter_forward()

    def advance(self, velocity, projection, pressure):
        now, before, earlier, _ = self.history
        assign(self.carrier, 2 * now - before)
        assign(self.past, (2 * now - 0.5 * before) / self.step)
        assign(self.u, self.guess())
        self.solve(velocity, self.sides[0], self.lifted[0])
        assign(self.psi, 2 * self.potentials[0] - self.potentials[1])
        pressure.solve(assemble(self.rhs, self.sides[1]), self.psi.x.petsc_vec)
        self.psi.x.scatter_forward()
        self.solve(projection, self.sides[2], self.lifted[1])
        self.pressure.x.array[:] += 1.5 / self.step * self.psi.x.array
        self.potentials = [self.psi.x.petsc_vec.array_r.copy(), self.potentials[0]]
        self.history = [self.u.x.petsc_vec.array_r.reshape(-1, 3).T.copy(), now, before, earlier]


class Tuned(Cube):
    """The scheme of `split` itself: no third solve, stored matrices for all the linear terms, and
    one scalar matrix for all the components."""

    def __init__(self, start):
        super().__init__(start)
        u, v = ufl.TrialFunction(self.scalar), ufl.TestFunction(self.scalar)
        p, q = ufl.TrialFunction(self.linear), ufl.TestFunction(self.linear)
        held = [fem.dirichletbc(0.0, self.walls, self.scalar)]
        self.mass, self.matrices = matrix(u * v), [matrix(self.implicit(u, v), bcs=held)]
        self.divergence = [matrix(-q * u.dx(axis)) for axis in range(3)]
        self.lumped = matrix(p * q).getRowSum().array.copy()
        self.convection = compiled(ufl.inner(self.carried, ufl.TestFunction(self.vector)))
        self.x, self.b = self.mass.createVecs()
        self.psi, self.rhs = self.laplacian.createVecs()
        self.lifted = self.product(matrix(self.implicit(u, v)), self.lid)
        self.momenta = [self.product(self.mass, self.history[0])] * 2

    def product(self, factor, u):
        found = np.empty(u.shape)
        for own, target in zip(u, found, strict=True):
            self.x.array[:] = own
            factor.mult(self.x, self.b)
            target[:] = self.b.array_r
        return found

    def advance(self, velocity, pressure):
        (now, before, earlier, _), step, new = self.history, self.step, self.guess()
        assign(self.carrier, 2 * now - before)
        loads = (2 * self.momenta[0] - 0.5 * self.momenta[1]) / step - self.lifted
        loads -= assemble(self.load, self.convection).array_r.reshape(-1, 3).T
        self.psi.array[:] = self.p + (2 * self.potentials[0] - 0.5 * self.potentials[1]) / step
        self.rhs.zeroEntries()
        velocity.setTolerances(rtol=0, atol=1e-10 * (WORLD.allreduce(np.sum(loads**2)) / 3) ** 0.5)
        for axis, divergence in enumerate(self.divergence):
            divergence.multTranspose(self.psi, self.b)
            self.b.array[:] = loads[axis] - self.b.array
            self.b.array[self.held], self.x.array[:] = self.lid[axis, self.held], new[axis]
            velocity.solve(self.b, self.x)
            new[axis] = self.x.array_r
            divergence.multAdd(self.x, self.rhs, self.rhs)
        rotation = 0.6 * VISCOSITY * self.rhs.array_r / self.lumped
        self.psi.array[:] = 2 * self.potentials[0] - self.potentials[1]
        pressure.solve(self.rhs, self.psi)
        self.potentials = [self.psi.array_r.copy(), self.potentials[0]]
        self.p = self.p + 1.5 / step * self.potentials[0] + rotation
        self.history = [new, now, before, earlier]
        self.momenta = [self.product(self.mass, new), self.momenta[0]]


def cube_step(form, start, warm, steps):
    """The least seconds of a step, its preconditioners, and the energy after `warm` steps."""
    cube = form(start)
    pressures = ["gamg", *["hypre"] * PETSc.Sys.hasExternalPackage("hypre")]
    energy = 0
    for count in (warm - 1, 0):  # a history of equal states delays the flow by half a step
        cube.seconds("bjacobi", pressures[-1], count)
        energy += cube.energy() / 2
    velocity = min(("jacobi", "sor", "bjacobi"), key=lambda u: cube.seconds(u, pressures[0], 2))
    pressure = min(pressures, key=lambda p: cube.seconds(velocity, p, 3))
    best = min(cube.seconds(velocity, pressure, steps // 4) for _ in range(3))
    return best, (velocity, pressure), energy
