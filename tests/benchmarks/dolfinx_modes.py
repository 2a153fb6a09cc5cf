"""A cylinder's eigenvalues by dolfinx and SLEPc, on cfrom's mesh and elements."""

import time

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc
from scipy.spatial import KDTree
from slepc4py import SLEPc

COMPLEX = np.dtype(PETSc.ScalarType).kind == "c"


class Wake:
    """The linearised equations about a steady state that a `file` has. The forms are compiled."""

    def __init__(self, file):
        flow = np.load(file)
        geometry = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 2, shape=(2,)))
        cells = flow["cells"][:, [0, 1, 2, 4, 5, 3]].astype(np.int64)
        mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, geometry, flow["points"])
        velocity = basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
        both = basix.ufl.mixed_element([velocity, basix.ufl.element("Lagrange", "triangle", 1)])
        space, base = fem.functionspace(mesh, both), fem.Function(fem.functionspace(mesh, velocity))
        nodes = KDTree(flow["nodes"]).query(base.function_space.tabulate_dof_coordinates()[:, :2])[
            1
        ]
        base.x.array[:] = flow["velocity"][nodes].ravel()
        (u, p), (v, q) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
        rates = -ufl.inner(ufl.grad(u) * base + ufl.grad(base) * u, v)
        rates -= float(flow["viscosity"]) * ufl.inner(ufl.grad(u), ufl.grad(v))
        rates += ufl.inner(p, ufl.div(v)) + ufl.inner(ufl.div(u), q)
        self.forms = [fem.form(form * ufl.dx(degree=5)) for form in (rates, ufl.inner(u, v))]

        def held(part, where):
            sides = dolfinx.mesh.locate_entities_boundary(mesh, 1, where)
            own = part.collapse()[0]
            dofs = fem.locate_dofs_topological((part, own), 1, sides)
            return fem.dirichletbc(fem.Function(own), dofs, part)

        self.walls = [
            held(space.sub(0), lambda x: (x[0] < -59.9) | (np.hypot(x[0], x[1]) < 0.6)),
            held(space.sub(0).sub(1), lambda x: np.abs(x[1]) > 19.9),
        ]

    def eigenvalues(self, package, shift, count, vectors, rightmost):
        """The seconds and the eigenvalues: the `rightmost`, or those nearest to the `shift`."""
        begun = time.perf_counter()
        pairs = zip(self.forms, (1.0, 0.0), strict=True)
        matrices = [petsc.assemble_matrix(form, bcs=self.walls, diag=one) for form, one in pairs]
        for matrix in matrices:
            matrix.assemble()
        solver = SLEPc.EPS().create(PETSc.COMM_SELF)
        solver.setOperators(*matrices)
        solver.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
        solver.setDimensions(count, vectors)
        solver.setTolerances(1e-6, 30)
        solver.setTarget(shift)
        transform = solver.getST()
        transform.setType("sinvert")
        transform.setMatStructure(PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        transform.getKSP().setType("preonly")
        transform.getKSP().getPC().setType("lu")
        transform.getKSP().getPC().setFactorSolverType(package)
        if rightmost:  # the region keeps out the pressure's infinite eigenvalues
            transform.setShift(shift)
            solver.setEigenvalueComparison(lambda a, b, *_: int(np.sign(b.real - a.real)))
            solver.setWhichEigenpairs(SLEPc.EPS.Which.USER)
            solver.getRG().setType("interval")
            solver.getRG().setIntervalEndpoints(-10, 1, -10, 10)
        solver.solve()
        found = np.array([solver.getEigenvalue(i) for i in range(solver.getConverged())])
        return time.perf_counter() - begun, found
