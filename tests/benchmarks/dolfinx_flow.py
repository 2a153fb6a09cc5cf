"""The stirred cube by dolfinx's pressure correction, on cfrom's mesh and elements.

It is given each saving that `split` has: explicit convection, so that no matrix changes; products
with stored matrices for the linear terms; one scalar matrix for all the components; no projection
of the velocity; extrapolated guesses; and the same tolerances.
"""

import time

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from mpi4py import MPI
from petsc4py import PETSc

import cfrom

NATIVE = {"cffi_extra_compile_args": ["-O3", "-march=native", "-ffast-math"]}
HYPRE = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "strong_threshold": 0.5}


def solver(matrix, kind, tolerance):
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.getPC().setType(kind)
    ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    ksp.setTolerances(rtol=tolerance)
    ksp.setInitialGuessNonzero(True)
    ksp.setOptionsPrefix("peer_")
    for name, value in HYPRE.items() if kind == "hypre" else ():
        PETSc.Options()[f"peer_pc_hypre_boomeramg_{name}"] = value
    ksp.setFromOptions()
    return ksp


class Cube:
    def __init__(self, cells, viscosity, step):
        box, world = cfrom.box_mesh([[0, 1]] * 3, [cells] * 3), MPI.COMM_WORLD
        table, points = (own[: None if world.rank == 0 else 0] for own in (box.cells, box.points))
        geometry = basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,))
        mesh = dolfinx.mesh.create_mesh(world, table.astype(np.int64), ufl.Mesh(geometry), points)
        kinds = ("Lagrange", 2), ("Lagrange", 1), ("Lagrange", 2, (3,))
        scalar, linear, vector = (dolfinx.fem.functionspace(mesh, kind) for kind in kinds)
        (u, v), (p, q) = ((ufl.TrialFunction(s), ufl.TestFunction(s)) for s in (scalar, linear))
        mesh.topology.create_connectivity(2, 3)
        walls = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        held = dolfinx.fem.locate_dofs_topological(scalar, 2, walls)

        def matrix(form, **options):
            found = dolfinx.fem.petsc.assemble_matrix(dolfinx.fem.form(form * ufl.dx), **options)
            found.assemble()
            return found

        both = 1.5 / step * u * v + viscosity * ufl.inner(ufl.grad(u), ufl.grad(v))
        self.mass, whole = matrix(u * v), matrix(both)
        self.matrix = matrix(both, bcs=[dolfinx.fem.dirichletbc(0.0, held, scalar)])
        self.laplacian = matrix(ufl.inner(ufl.grad(p), ufl.grad(q)))
        self.laplacian.setNullSpace(PETSc.NullSpace().create(constant=True, comm=world))
        self.divergence = [matrix(-q * u.dx(axis)) for axis in range(3)]
        self.lumped = matrix(p * q).getRowSum().array.copy()
        self.carrier = w = dolfinx.fem.Function(vector)
        carried = ufl.inner(ufl.grad(w) * w, ufl.TestFunction(vector)) * ufl.dx
        self.convection = dolfinx.fem.form(carried, jit_options=NATIVE)
        self.load = dolfinx.fem.petsc.create_vector(vector)
        self.x, self.b = self.mass.createVecs()
        self.psi, self.rhs = self.laplacian.createVecs()
        count = self.x.local_size
        x, y, z = scalar.tabulate_dof_coordinates()[:count].T
        assert np.allclose(vector.tabulate_dof_coordinates()[:count].T, [x, y, z])
        self.held, self.lid = held[held < count], np.zeros((3, count))
        self.x.array[:] = self.lid[0] = np.sin(np.pi * x) * np.sin(np.pi * z) * (y > 1 - 1e-9)
        self.lifted = np.outer([1, 0, 0], (whole * self.x).array)
        self.history, self.momenta = [self.lid] * 4, [self.times_mass(self.lid)] * 2
        self.p, *self.potentials = np.zeros((3, self.psi.local_size))
        self.viscosity, self.step = viscosity, step

    def times_mass(self, u):
        found = np.empty(u.shape)
        for own, target in zip(u, found, strict=True):
            self.x.array[:] = own
            self.mass.mult(self.x, self.b)
            target[:] = self.b.array_r
        return found

    def advance(self, velocity, pressure):
        (now, before, *earlier), step = self.history, self.step
        self.carrier.x.array[: now.size] = (2 * now - before).T.ravel()
        self.carrier.x.scatter_forward()
        with self.load.localForm() as local:
            local.set(0)
        dolfinx.fem.petsc.assemble_vector(self.load, self.convection)
        self.load.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        loads = (2 * self.momenta[0] - 0.5 * self.momenta[1]) / step - self.lifted
        loads -= self.load.array_r.reshape(-1, 3).T
        self.psi.array[:] = self.p + (2 * self.potentials[0] - 0.5 * self.potentials[1]) / step
        new = 4 * now - 6 * before + 4 * earlier[0] - earlier[1]
        self.rhs.zeroEntries()
        sizes = MPI.COMM_WORLD.allreduce(np.sum(loads**2))
        velocity.setTolerances(rtol=0, atol=1e-10 * (sizes / 3) ** 0.5)
        for axis, divergence in enumerate(self.divergence):
            divergence.multTranspose(self.psi, self.b)
            self.b.array[:] = loads[axis] - self.b.array
            self.b.array[self.held], self.x.array[:] = self.lid[axis, self.held], new[axis]
            velocity.solve(self.b, self.x)
            new[axis] = self.x.array_r
            divergence.multAdd(self.x, self.rhs, self.rhs)
        rotation = 0.6 * self.viscosity * self.rhs.array_r / self.lumped
        self.psi.array[:] = 2 * self.potentials[0] - self.potentials[1]
        pressure.solve(self.rhs, self.psi)
        assert velocity.is_converged and pressure.is_converged
        self.potentials = [self.psi.array_r.copy(), self.potentials[0]]
        self.p = self.p + 1.5 / step * self.potentials[0] + rotation
        self.history = [new, now, before, earlier[0]]
        self.momenta = [self.times_mass(new), self.momenta[0]]

    def seconds(self, velocity, pressure, steps):
        """Those of a step, with these preconditioners."""
        solvers = solver(self.matrix, velocity, 1e-10), solver(self.laplacian, pressure, 1e-7)
        self.advance(*solvers)
        begun = time.perf_counter()
        for _ in range(steps):
            self.advance(*solvers)
        return MPI.COMM_WORLD.allreduce(time.perf_counter() - begun, MPI.MAX) / steps


def cube_step(cells, warm, steps):
    """The least seconds of a step, its preconditioners, and the energy after `warm` steps."""
    cube = Cube(cells, 2.5e-3, 0.1 / cells)
    pressures = ["gamg", *["hypre"] * PETSc.Sys.hasExternalPackage("hypre")]
    cube.seconds("jacobi", pressures[-1], warm - 1)
    energy = MPI.COMM_WORLD.allreduce(np.sum(cube.history[0] * cube.momenta[0]) / 2)
    kinds = [(u, p) for u in ("jacobi", "sor", "bjacobi") for p in pressures]
    best = min(kinds, key=lambda pair: cube.seconds(*pair, 3))
    return cube.seconds(*best, steps), best, energy
