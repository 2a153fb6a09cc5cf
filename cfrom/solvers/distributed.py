"""PETSc on any number of processes: a parallel direct solver, or Krylov with multigrid."""

import atexit
import weakref

from cfrom.core.arrays import Array
from cfrom.solvers.base import Blocks, Layout
from cfrom.solvers.library import PETSc
from cfrom.solvers.numbering import Numbering, matrix_unit, unit_of
from cfrom.solvers.petsc import CheckedKsp, Ksp, defaults
from cfrom.solvers.recipes import AMG, COARSEST, EXACT, RELAXATION, prefixed

_KRYLOV: dict[str, object] = {
    "ksp_type": "fgmres",
    "ksp_gmres_restart": 200,
    "ksp_gmres_cgs_refinement_type": "refine_ifneeded",  # or its directions may cease to differ
}
# Where convection dominates a cell, relaxation diverges. GMRES on incomplete factors does not.
_SMOOTHER = prefixed("mg_levels_", {"ksp_type": "gmres", "ksp_max_it": 2, "pc_type": "bjacobi"})
# Algebraic multigrid is poor on quadratic elements, so the first coarsening is to linear ones.
_VELOCITY: dict[str, object] = {
    "ksp_type": "preonly",
    "pc_mg_galerkin": "both",
    **_SMOOTHER,
    **prefixed("mg_coarse_", AMG | _SMOOTHER),
}
_MASS: dict[str, object] = {
    "ksp_type": "chebyshev",
    "ksp_chebyshev_eigenvalues": "0.25,2.5",  # these bound it for every linear element
    "ksp_max_it": 4,
    "ksp_norm_type": "none",
    "pc_type": "jacobi",
}
_SPLIT: dict[str, object] = {
    **_KRYLOV,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    "pc_fieldsplit_schur_precondition": "a11",
    "fieldsplit_p_ksp_type": "preonly",
    "fieldsplit_p_pc_type": "none",
    **prefixed("fieldsplit_u_", _VELOCITY),
    **prefixed("laplacian_", AMG | RELAXATION),
    **prefixed("mass_", _MASS),
}
_SCHWARZ: dict[str, object] = {**_KRYLOV, "pc_type": "asm", "pc_asm_overlap": 2}


def direct_package() -> str | None:
    """The parallel factorisation that this PETSc has."""
    return next(filter(PETSc.Sys.hasExternalPackage, ["mumps", "superlu_dist"]), None)


class _Schur:
    """Applies the approximate inverse of the Schur complement that `Blocks` describes.

    A pinned pressure's equation is minus the sum of the others in its region, and it takes part as
    that. Left out, it would give the system one tiny eigenvalue, on which GMRES stalls.
    """

    def __init__(self, numbering: Numbering, blocks: Blocks) -> None:
        self._numbering, self._units = numbering, dict[str, float]()
        self._mass, self._laplacian = (PETSc.KSP().create(numbering.comm) for _ in range(2))
        for name, ksp in (("mass", self._mass), ("laplacian", self._laplacian)):
            ksp.setOptionsPrefix(f"{name}_")
            self._units[name] = matrix_unit(getattr(blocks, name), numbering.sharing)
            ksp.setOperators(numbering.matrix(getattr(blocks, name) / self._units[name]))
            ksp.setFromOptions()
            ksp.setUp()
        self._scaled, self._source = self._mass.getOperators()[0].createVecs()

    def take(self, blocks: Blocks, unit: float) -> None:
        """Take the blocks of a system that has been divided by this `unit`."""
        mass, laplacian = (self._units[name] for name in ("mass", "laplacian"))
        self._viscosity = blocks.viscosity * unit / mass
        self.inertia = blocks.inertia * unit / laplacian
        self._convection = self._numbering.matrix(blocks.convection * (unit / mass / laplacian))
        members, self._masses, columns = blocks.levels
        sharing, self._members = self._numbering.sharing, members[self._numbering.sharing.owns]
        self._level_viscosity = blocks.viscosity * unit
        self._pushes = sharing.add(columns.toarray())[sharing.owns] * (unit / laplacian)

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._mass.solve(x, self._scaled)
        self._convection.mult(self._scaled, self._source)
        self._source.axpy(self.inertia, x)
        if self._masses.size:
            pinned = -self._numbering.sharing.group.sum(x.array_r @ self._members) / self._masses
            self._source.array[:] += self._pushes @ pinned
        self._laplacian.solve(self._source, y)
        y.axpby(-self._viscosity, -1.0, self._scaled)
        if self._masses.size:
            y.array[:] += self._members @ (self._level_viscosity * pinned)


class Distributed(Ksp):
    def __init__(self, layout: Layout, constant: bool, iterate: bool) -> None:
        super().__init__(layout, constant)
        self._numbering = Numbering(layout.sharing)
        _LIVE.add(self)
        self._operator: PETSc.Mat | None = None
        self._preconditioner: PETSc.Mat | None = None
        self._schur: _Schur | None = None
        self._package = None if iterate else direct_package()
        pressures = layout.sharing.group.sum(len(layout.sharing.numbers) - layout.velocities)
        self._split = bool(pressures) and not self._package
        self._options = dict(_SPLIT)
        for prefix, each in (("laplacian_", 1), ("fieldsplit_u_mg_coarse_", layout.dimension)):
            if (
                each * pressures <= 2 * COARSEST
            ):  # the pressures that two processes share count twice
                self._options |= prefixed(prefix, EXACT)

    def let_go(self) -> None:
        """Drop PETSc's solver. This one can't be used again."""
        vars(self).pop("_ksp", None)
        vars(self).pop("_checked", None)
        self._schur = None

    def _load(self) -> None:
        if self._operator is None:
            self._unit = matrix_unit(self._matrix, self.layout.sharing)
        scaled = self._matrix * (1 / self._unit)
        self._operator = self._numbering.matrix(scaled, into=self._operator)

    def _factorise(self) -> float:
        options = self._options if self._split else dict(_SCHWARZ)
        if self._package:
            options = {**_KRYLOV, "pc_type": "lu", "pc_factor_mat_solver_type": self._package}
        elif not self._split:
            options["sub_pc_type"] = "lu" if self.layout.dimension < 3 else "ilu"
        with defaults(options):
            if not self._created:
                self._create()
                self._created = True
            pc = self._ksp.getPC()
            pc.setReusePreconditioner(False)
            if self._split and pc.getType() == "fieldsplit":
                self._set_up_split(pc)
            self._ksp.setUp()
            pc.setUpOnBlocks()
            pc.setReusePreconditioner(True)
        # A steady solve's matrices differ too much for an old preconditioner to serve.
        steady = self._schur is not None and not self._schur.inertia
        return 1.0 if steady or self.layout.dimension == 1 else 20.0

    def _create(self) -> None:
        assert self._operator is not None
        numbering = self._numbering
        self._x, self._b = self._operator.createVecs()
        self._scatter, self._local = numbering.scatter(self._x)
        self._ksp = PETSc.KSP().create(numbering.comm)
        self._ksp.setOperators(self._operator)
        self._ksp.setFromOptions()
        self._checked = CheckedKsp(self._ksp, numbering.sharing.group, 1000)

    def _set_up_split(self, pc: PETSc.PC) -> None:
        blocks, whole, count = self._blocks(), self._numbering, self.layout.velocities
        first = self._schur is None
        if self._schur is None:
            self._velocities = Numbering(whole.sharing.part(slice(None, count)))
            pressures = Numbering(whole.sharing.part(slice(count, None)))
            own = self._velocities.sizes[0]
            spans = {"u": (own, whole.first), "p": (pressures.sizes[0], whole.first + own)}
            sets = {name: PETSc.IS().createStride(*s, 1, whole.comm) for name, s in spans.items()}
            pc.setFieldSplitIS(*sets.items())
            self._schur = _Schur(pressures, blocks)
        self._schur.take(blocks, self._unit)
        scaled = blocks.velocity * (1 / self._unit)
        self._preconditioner = self._velocities.matrix(scaled, into=self._preconditioner)
        pc.setUp()
        velocity, pressure = pc.getFieldSplitSubKSP()
        velocity.setOperators(self._preconditioner, self._preconditioner)
        if first and not PETSc.Options().hasName("fieldsplit_u_pc_type"):
            owned = blocks.prolongation.multiply(self._velocities.sharing.owns[:, None]).tocsr()
            multigrid = velocity.getPC()
            multigrid.setType("mg")
            multigrid.setMGLevels(2)
            multigrid.setMGInterpolation(
                1, self._velocities.matrix(owned, Numbering(blocks.vertices))
            )
            multigrid.setFromOptions()
        velocity.setUp()
        if first:
            pressure.getPC().setType("python")
            pressure.getPC().setPythonContext(self._schur)

    def _iterate(
        self, rhs: Array, tolerance: float, guess: Array | None, limit: int | None
    ) -> tuple[Array | None, int]:
        size = unit_of(self.layout.sharing.norm(rhs))
        self._local.array[:] = rhs / size
        self._b.zeroEntries()
        self._scatter.scatter(self._local, self._b, addv=True, mode=True)
        if guess is not None:
            self._x.array[:] = guess[self.layout.sharing.owns] * (self._unit / size)
        converged, count = self._run(tolerance / size, guess is not None, limit)
        self._scatter.scatter(self._x, self._local)
        return self._local.array * (size / self._unit) if converged else None, count


_LIVE: weakref.WeakSet[Distributed] = weakref.WeakSet()


@atexit.register
def _let_go() -> None:
    """PETSc 3.18 would free `_Schur` after Python has ended, and crash."""
    for solver in _LIVE:
        solver.let_go()
