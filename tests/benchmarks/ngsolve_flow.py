"""Schäfer and Turek's channel in NGSolve: with our mesh, our elements and our two fast schemes."""

import netgen.meshing as netgen
import ngsolve as ng
import numpy as np

from cfrom.fem.mesh.mesh import order_of, shape_of
from cfrom.fem.mesh.topology import side_nodes
from tests import helpers


def convert(mesh):
    """NGSolve's mesh of our straight triangles, with the disc curved again if ours is."""
    points, cells = helpers.nodes(mesh, 1)
    result = netgen.Mesh(dim=2)
    result.AddPoints(np.c_[points, 0 * points[:, 0]])
    result.AddElements(2, result.AddRegion("fluid", 2), cells.astype(np.int32), base=0)
    for name, sides in mesh.boundaries.items():
        edges = side_nodes(shape_of(mesh), cells, sides).astype(np.int32)
        result.AddElements(
            1, result.AddRegion(name.replace("obstacle", "cylinder"), 1), edges, base=0
        )
    converted = ng.Mesh(result)
    if order_of(mesh) == 2:
        centred = ng.CF((ng.x - 0.2, ng.y - 0.2))
        bend = ng.GridFunction(ng.VectorH1(converted, order=2))
        bend.Set(
            centred * (0.05 / ng.Norm(centred) - 1),
            definedon=converted.Boundaries("cylinder"),
            dual=True,
        )
        converted.SetDeformation(bend)
    return converted


def transport(velocity, way):
    """The form of the convection, which is applied in the `way` "plain", "compiled" or "points"."""
    u, v = velocity.TnT()
    term = (ng.Grad(u) * u) * v
    term = term.Compile() if way == "compiled" else term
    options = {"nonlinear_matrix_free_bdb": True} if way == "points" else {"nonassemble": True}
    form = ng.BilinearForm(term * ng.dx(bonus_intorder=1), **options)
    return form.Assemble() if way == "points" else form


def assembled(terms, **options):
    return ng.BilinearForm(terms * ng.dx, **options).Assemble().mat


PROFILE = ng.CF((6 * ng.y * (0.41 - ng.y) / 0.41**2, 0))


class Channel:
    """The scheme imex."""

    def __init__(self, mesh, step, inflow=lambda t: 1.0, convection="points"):
        self.mesh, self.step, self.inflow, self.time = convert(mesh), step, inflow, 0.0
        velocity = ng.VectorH1(self.mesh, order=2, dirichlet="inlet|walls|cylinder")
        space = velocity * ng.H1(self.mesh, order=1)
        (u, p), (v, q) = space.TnT()
        terms = 1.5 / step * u * v + 1e-3 * ng.InnerProduct(ng.Grad(u), ng.Grad(v))
        terms += -ng.div(u) * q - ng.div(v) * p - 1e-12 * p * q
        self.matrix = assembled(terms, symmetric=True)
        self.inverse = self.matrix.Inverse(space.FreeDofs(), inverse="sparsecholesky")
        u, v = velocity.TnT()
        self.mass = assembled(u * v / step).DeleteZeroElements(1e-20)
        self.form = transport(velocity, convection)
        self.state, lift, test = (ng.GridFunction(space) for _ in range(3))
        self.velocity, self.part = self.state.components[0], space.Range(0)
        lift.components[0].Set(PROFILE, definedon=self.mesh.Boundaries("inlet"))
        self.lift, self.lifted = lift.vec, (self.matrix * lift.vec).Evaluate()
        self.tests = []
        for direction in ((20, 0), (0, 20)):
            test.components[0].Set(ng.CF(direction), definedon=self.mesh.Boundaries("cylinder"))
            self.tests.append(((1.0 * test.vec).Evaluate(), (self.matrix * test.vec).Evaluate()))
        self.before, self.work = ((0.0 * self.velocity.vec).Evaluate() for _ in range(2))
        self.load, self.rhs = ((0.0 * self.state.vec).Evaluate() for _ in range(2))

    def advance(self):
        """One step. Gives the drag and the lift."""
        now, load = self.velocity.vec, self.load[self.part]
        self.time += self.step
        scale = float(self.inflow(self.time))
        self.work.data = 2 * now - 0.5 * self.before
        load.data = self.mass * self.work
        self.work.data = 2 * now - self.before
        load.data -= self.form.mat * self.work
        self.before.data = now
        self.rhs.data = self.load - scale * self.lifted
        self.state.vec.data = self.inverse * self.rhs + scale * self.lift
        return [
            ng.InnerProduct(a, self.load) - ng.InnerProduct(b, self.state.vec)
            for a, b in self.tests
        ]


class SplitChannel:
    """The incremental pressure correction. The components' blocks are factorised apart."""

    def __init__(self, mesh, step, inflow=lambda t: 1.0, convection="points"):
        self.mesh, self.step, self.inflow, self.time = convert(mesh), step, inflow, 0.0
        velocity = ng.VectorH1(self.mesh, order=2, dirichlet="inlet|walls|cylinder")
        pressure = ng.H1(self.mesh, order=1, dirichlet="outlet")
        (u, v), (p, q), (a, b) = velocity.TnT(), pressure.TnT(), velocity.components[0].TnT()
        matrix = assembled(1.5 / step * u * v + 1e-3 * ng.InnerProduct(ng.Grad(u), ng.Grad(v)))
        scalar = assembled(1.5 / step * a * b + 1e-3 * ng.grad(a) * ng.grad(b), symmetric=True)
        self.inverse = scalar.Inverse(velocity.components[0].FreeDofs(), inverse="sparsecholesky")
        laplacian = assembled(ng.grad(p) * ng.grad(q), symmetric=True)
        self.poisson = laplacian.Inverse(pressure.FreeDofs(), inverse="sparsecholesky")
        self.mass = assembled(u * v / step).DeleteZeroElements(1e-20)
        self.divergence = assembled(-ng.div(u) * q).DeleteZeroElements(1e-16)
        self.gradient, self.form = (
            self.divergence.CreateTranspose(),
            transport(velocity, convection),
        )
        self.velocity, lift, test = (ng.GridFunction(velocity) for _ in range(3))
        self.parts = [velocity.Range(i) for i in range(2)]
        lift.Set(PROFILE, definedon=self.mesh.Boundaries("inlet"))
        self.lift, self.lifted = lift.vec, (matrix * lift.vec).Evaluate()
        self.tests = []
        for direction in ((20, 0), (0, 20)):
            test.Set(ng.CF(direction), definedon=self.mesh.Boundaries("cylinder"))
            self.tests.append(((1.0 * test.vec).Evaluate(), (matrix * test.vec).Evaluate()))
        self.before, self.work, self.load = ((0.0 * lift.vec).Evaluate() for _ in range(3))
        self.p, self.q, self.latest, self.earlier = (
            ng.GridFunction(pressure).vec for _ in range(4)
        )

    def advance(self):
        now, load, work = self.velocity.vec, self.load, self.work
        self.time += self.step
        scale = float(self.inflow(self.time))
        work.data = 2 * now - 0.5 * self.before
        self.q.data = self.p + 2 / self.step * self.latest - 0.5 / self.step * self.earlier
        load.data = self.mass * work - self.gradient * self.q
        work.data = 2 * now - self.before
        load.data -= self.form.mat * work
        self.before.data = now
        work.data = load - scale * self.lifted
        for part in self.parts:
            now[part].data = self.inverse * work[part]
        now.data += scale * self.lift
        self.q.data = self.divergence * now
        self.latest, self.earlier = self.earlier, self.latest
        self.latest.data = self.poisson * self.q
        self.p.data += 1.5 / self.step * self.latest
        return [ng.InnerProduct(a, load) - ng.InnerProduct(b, now) for a, b in self.tests]
