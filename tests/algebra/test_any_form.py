"""Drawn forms against `dolfinx.fem`, whichever way the assembler takes them."""

import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, la

import tumour_dolfinx as td
from tumour_dolfinx.algebra import assembly, compiler, factorisation
from tumour_dolfinx.algebra.assembly import Assembler
from tumour_dolfinx.algebra.pattern import Matrix
from tumour_dolfinx.domain.domain import Domain
from tumour_dolfinx.errors import InstallationError


class Setting:
    """A region with curved cells, and all that a form on it may hold."""

    def __init__(self, dim=2, on="bulk", comm=MPI.COMM_SELF):
        shape = td.Ellipsoid(*[0.8, 1, 1.2][:dim])
        mesh = shape.initial_mesh(td.Numerics(mesh_size=0.5)).mesh if comm.rank == 0 else None
        self.domain = Domain(comm, mesh)
        self.region = region = getattr(self.domain, on)
        self.assembler = Assembler(region)
        self.u, self.v, self.dx = self.assembler.trial, self.assembler.test, region.measure
        self.k, self.m = region.constant(5.0), region.constant(-0.7)
        self.b, self.f = region.constant(np.arange(1.0, dim + 1)), region.function("f")
        self.change(0)

    def change(self, seed):
        """Move the mesh, and give the function other values."""
        x = self.domain.bulk.position[: self.domain.bulk.nodes.owned]
        self.domain.move_to(x + 0.05 * np.sin(2 * np.roll(x, 1, axis=1) + seed))
        self.region.assign(self.f, self.field(seed))

    def field(self, seed):
        return np.cos(1.7 * self.region.nodes.serial + seed)

    def draw(self, random, arity):
        u, v, k, m, b, f = self.u, self.v, self.k, self.m, self.b, self.f
        x, grad, dot = ufl.SpatialCoordinate(self.region.mesh), ufl.grad, ufl.dot
        weights = [1, k, m, k * k, k * m, k + 1, 1 / k, ufl.sin(k * x[0]), m * f, f + k, b[1]]
        shapes = {
            1: [v, v.dx(1), dot(b, grad(v)), ufl.inner(grad(f), grad(k * v))],
            2: [
                *(u * v, ufl.inner(grad(u), grad(v)), u.dx(0) * v.dx(0), dot(grad(k * u), grad(v))),
                *(u.dx(0) * v, dot(b, grad(u)) * v, u * v.dx(1), u.dx(0) * v.dx(1)),
            ],
        }[arity]
        measures = [self.dx] * 6 + [ufl.dx(self.region.mesh, degree=5)]
        if self.region is self.domain.bulk:
            measures += [ufl.ds(self.region.mesh, degree=4)] * 2

        def pick(options):
            return options[random.integers(len(options))]

        terms = [
            pick(weights) * pick(shapes) * pick(measures) for _ in range(random.integers(1, 4))
        ]
        return sum(terms[1:], terms[0])

    def assert_right(self, form, assembled):
        region, field = self.region, self.field(9)
        if is_bilinear := len(form.arguments()) == 2:
            region.assign(trial := region.function("trial"), field)
            form = ufl.action(form, trial)
        theirs = fem.assemble_vector(compiler.compile_form(form, region.mesh.comm))
        theirs.scatter_reverse(la.InsertMode.add)
        theirs.scatter_forward()
        ours = region.at_dofs(assembled @ field if is_bilinear else assembled.vector())
        size = region.mesh.comm.allreduce(np.abs(theirs.array).max(initial=0), op=MPI.MAX)
        assert size > 0
        assert ours == pytest.approx(theirs.array, abs=1e-11 * size), str(form)


def check_drawn_forms(seed, comm=MPI.COMM_SELF):
    random = np.random.default_rng(seed)
    setting = Setting(2 + (seed % 4 == 3), "boundary" if seed % 3 == 2 else "bulk", comm)
    forms = [setting.draw(random, arity) for arity in (1, 2, 2)]
    pairs = [(form, setting.assembler.add(form)) for form in forms]
    for change in ("nothing", "constants", "mesh"):
        if change == "constants":
            setting.k.value, setting.m.value, setting.b.value[1] = random.uniform(1, 3, 3)
        if change == "mesh":
            setting.change(1)
        for form, assembled in pairs:
            setting.assert_right(form, assembled)


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed > 2)) for seed in range(24)]
)
def test_drawn_forms_equal_those_of_dolfinx(seed):
    check_drawn_forms(seed)


@pytest.mark.slow
def test_drawn_forms_on_three_ranks(python):
    python(Path(__file__), *range(6), ranks=3)


def test_the_forms_that_were_once_wrong():
    one = Setting()
    u, v, k, dx, ds = one.u, one.v, one.k, one.dx, ufl.ds(one.region.mesh)
    forms = [(k * u * v + u * v) * dx, k * k * u * v * dx, u.dx(0) * v * dx, u * v * ds]
    assembled = list(map(one.assembler.add, forms))
    assert [isinstance(a, assembly._ByFastPath) for a in assembled] == [True, True, True, False]
    for pair in zip(forms, assembled, strict=True):
        one.assert_right(*pair)
    assert (assembled[0] @ np.ones(one.region.nodes.owned)).sum() == pytest.approx(
        6 * fem.assemble_scalar(compiler.compile_form(1 * dx, MPI.COMM_SELF))
    )


def check_vector_arguments(comm=MPI.COMM_SELF):
    one = Setting(comm=comm)
    region, u, v = (
        one.region,
        *(kind(one.region.vectors) for kind in (ufl.TrialFunction, ufl.TestFunction)),
    )
    x, areas = region.position[: region.nodes.owned], one.assembler.add(one.v * one.dx).vector()
    assert one.assembler.add(ufl.div(u) * one.v * one.dx) @ x == pytest.approx(2 * areas)
    image = one.assembler.add(u[0].dx(0) * v[1] * one.dx) @ x
    assert image == pytest.approx(np.column_stack([0 * areas, areas]))


def test_forms_may_have_vector_arguments():
    check_vector_arguments()


def check_entries(comm=MPI.COMM_SELF):
    one = Setting(comm=comm)
    ds, field = ufl.ds(one.region.mesh), one.field(1)
    on_facets, matrix = one.assembler.add(one.u * one.v * ds), Matrix(one.assembler.pattern)
    matrix.fill(on_facets.entries())
    assert matrix @ field == pytest.approx(on_facets @ field)
    for measure in (one.dx, ds):
        with pytest.raises(ValueError, match="with @"):
            one.assembler.add(one.u.dx(0) * one.v * measure).entries()


def test_only_a_symmetric_form_has_entries():
    check_entries()


def test_what_is_no_form_of_the_region_is_refused():
    one = Setting()
    with pytest.raises(BaseException, match="Adding expressions with non-matching form arguments"):
        one.assembler.add((one.u + 1) * one.v * one.dx)
    other = ufl.TestFunction(fem.functionspace(one.region.mesh, ("P", 1)))
    with pytest.raises(ValueError, match="spaces of its region"):
        one.assembler.add(other * one.dx)


def test_a_remesh_does_no_symbolic_work(monkeypatch):
    model = td.Model(1, 1, 1, growth="c - 1", species={"c": td.Species(1, "-c^2", initial=1)})
    simulation = td.Simulation(model, td.Ball(1.0, 2), td.Numerics(tolerance=1e-2))
    next(simulation.steps(1))
    monkeypatch.setattr(factorisation.Factorisation, "_factors", None)
    monkeypatch.setattr(compiler.Kernel, "__init__", None)
    simulation.remesh()
    assert next(simulation.steps(1)).measures["remeshes"] == 1


@pytest.mark.parametrize("has_compiler", [True, False])
def test_only_a_missing_compiler_is_blamed_for_a_failed_compilation(monkeypatch, has_compiler):
    one = Setting()
    monkeypatch.setattr(compiler, "_own_folders", [])
    if not has_compiler:
        monkeypatch.setenv("CC", "no-such-compiler")
    form = (ufl.CellVolume(one.region.mesh) if has_compiler else 0.123456) * one.dx
    with pytest.raises(RuntimeError if has_compiler else InstallationError) as error:
        compiler.compile_form(form, MPI.COMM_SELF)
    assert ("needs a C compiler" in str(error.value)) != has_compiler


if __name__ == "__main__":
    check_entries(MPI.COMM_WORLD)
    check_vector_arguments(MPI.COMM_WORLD)
    for word in sys.argv[1:]:
        check_drawn_forms(int(word), MPI.COMM_WORLD)
