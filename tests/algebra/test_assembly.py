"""The fast assembly against DOLFINx's own, and the solvers built on it."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem

import tumour_dolfinx as td
from tumour_dolfinx.algebra import solvers
from tumour_dolfinx.algebra.assembly import Assembler
from tumour_dolfinx.algebra.pattern import Matrix
from tumour_dolfinx.algebra.prolongation import linear_prolongation
from tumour_dolfinx.algebra.vectors import Operator
from tumour_dolfinx.domain.domain import Domain
from tumour_dolfinx.domain.region import points_of_dofs
from tumour_dolfinx.forms import extension, flow, robin, species

SPACES = [(2, 2), (2, 3), (3, 2), (3, 3)]


def bent_domain(dim, degree):
    """Moved after it was built, and with every cell curved."""
    numerics = td.Numerics(degree=degree, mesh_size=0.45)
    domain = Domain(MPI.COMM_SELF, td.Ellipsoid(*[0.8, 1, 1.2][:dim]).initial_mesh(numerics).mesh)
    x = domain.bulk.position
    domain.move_to(x + 0.1 * np.sin(2 * np.roll(x, 1, axis=1)))
    return domain


def in_node_order(region, by_dof):
    order = np.argsort(region.of_point[points_of_dofs(region.scalars)])
    return by_dof[order][:, order] if by_dof.ndim == 2 else by_dof[order]


@pytest.mark.parametrize(("dim", "degree"), SPACES)
def test_fast_assembly_equals_assemble_matrix(dim, degree):
    domain = bent_domain(dim, degree)
    random = np.random.default_rng(1)
    bulk, boundary = Assembler(domain.bulk), Assembler(domain.boundary)
    dx, dG = domain.bulk.measure, domain.boundary.measure
    a, b = map(domain.boundary.constant, (2.5, 0.7))
    n = domain.boundary.function("n", vector=True)
    domain.boundary.assign(n, random.normal(size=(domain.boundary.nodes.owned, dim)))
    u, phi = boundary.trial, boundary.test
    forms = [
        (bulk, robin.bulk_operator(bulk.trial, bulk.test, dx)),
        (bulk, extension.operator(bulk.trial, bulk.test, dx)),
        (bulk, robin.bulk_load(bulk.test, dx)),
        (boundary, robin.boundary_operator(u, phi, a, b, dG)),
        (boundary, robin.source_load(u, phi, dG)),
        (boundary, robin.curvature_coupling(u, phi, b, dG)),
        (boundary, flow.operator(u, phi, b, a, dG)),
        (boundary, flow.pressure_coupling(u, phi, a, dG)),
        (boundary, flow.reaction(u, phi, n, dG)),
    ]
    assembled = [assembler.add(form) for assembler, form in forms]
    load = flow.curvature_load(b, n, n[0], phi, dG) + flow.curvature_anchor(n, n[1], phi, a, dG)
    forms.append((boundary, load))
    assembled.append(boundary.add(load))
    a.value = 3.5  # constants may change after a form is added
    for (assembler, form), fast in zip(forms, assembled, strict=True):
        region = assembler.region
        if len(form.arguments()) == 1:
            ours = fast.vector()
            theirs = in_node_order(region, fem.assemble_vector(fem.form(form)).array)
        else:
            fields = random.normal(size=(region.nodes.owned, 4))
            ours = fast @ fields
            theirs = in_node_order(region, fem.assemble_matrix(fem.form(form)).to_dense()) @ fields
        assert np.abs(ours - theirs).max() < 1e-12 * np.abs(theirs).max()


@pytest.mark.parametrize(("dim", "degree"), SPACES)
def test_a_species_forms_equal_assemble_matrix(dim, degree):
    domain = bent_domain(dim, degree)
    bulk, data = domain.bulk, Assembler(domain.bulk).for_data()
    dx, random = data.measure, np.random.default_rng(2)
    v, c = bulk.function("v", vector=True), bulk.function("c")
    bulk.assign(v, random.normal(size=(bulk.nodes.owned, dim)))
    bulk.assign(c, random.normal(size=bulk.nodes.owned))
    drift = species.transport(data.trial, data.test, v, dx)
    feedback = species.feedback(data.trial, data.test, ufl.sin(c), dx)
    both = [(drift, data.add(drift)), (feedback, data.add(feedback))]
    for stretch in (1, 1.3):
        domain.move_to(bulk.position * np.linspace(1, stretch, dim))
        for form, fast in both:
            field = random.normal(size=bulk.nodes.owned)
            theirs = in_node_order(bulk, fem.assemble_matrix(fem.form(form)).to_dense()) @ field
            assert np.abs(fast @ field - theirs).max() < 1e-12 * np.abs(theirs).max()


def test_pressure_and_extension_share_one_stiffness_matrix():
    domain = bent_domain(2, 2)
    bulk, dx = Assembler(domain.bulk), domain.bulk.measure
    first = bulk.add(robin.bulk_operator(bulk.trial, bulk.test, dx))
    second = bulk.add(extension.operator(bulk.trial, bulk.test, dx))
    assert first.entries() is second.entries()


@pytest.mark.parametrize(("dim", "degree"), SPACES)
def test_the_boundary_mesh_moves_with_the_bulk(dim, degree):
    domain = bent_domain(dim, degree)
    trace = domain.boundary.function("x", vector=True)
    domain.boundary.assign(trace, domain.bulk.position[domain.trace])
    where = domain.boundary.vectors.tabulate_dof_coordinates()[:, :dim]
    assert trace.x.array.reshape(-1, dim) == pytest.approx(where, abs=1e-13)
    areas = [
        fem.assemble_scalar(fem.form(1 * measure(region.mesh, degree=12)))
        for measure, region in ((ufl.ds, domain.bulk), (ufl.dx, domain.boundary))
    ]
    assert areas[0] == pytest.approx(areas[1], rel=1e-9)


@pytest.mark.parametrize(("dim", "degree"), SPACES)
def test_the_coarse_space_holds_the_constants(dim, degree):
    region = bent_domain(dim, degree).bulk
    prolongation = Operator(linear_prolongation(region, None))
    vertices = len(np.unique(region.cells[:, : dim + 1]))
    assert prolongation @ np.ones(vertices) == pytest.approx(1)


def final_volume(petsc, scheme="published"):
    numerics = td.Numerics(scheme=scheme, mesh_size=0.06, step=0.01, petsc=petsc)
    simulation = td.Simulation(td.Model(2, 0.5, "1 + x/3", mu=0.1), td.Ellipsoid(0.6, 1), numerics)
    *_, state = simulation.steps(0.05)
    return state.measures["volume"], simulation.solver_counts()


@pytest.mark.parametrize("scheme", ["published", "robust"])
def test_petsc_options_change_the_solver_and_not_the_answer(scheme):
    direct = {"ksp_type": "preonly", "pc_type": "lu"}
    volume, counts = final_volume({}, scheme)
    other, other_counts = final_volume(
        {"pressure": direct, "surface": direct, "extension": {"pc_type": "jacobi"}}, scheme
    )
    assert other == pytest.approx(volume, rel=1e-7)
    assert other_counts["extension"][1] > 5 * counts["extension"][1]


@pytest.mark.parametrize("name", ["pressure", "surface", "extension"])
@pytest.mark.parametrize("options", [{"pc_type": "nonsense"}, {"ksp_type": "preonly"}])
def test_bad_petsc_options_are_refused_before_the_first_step(name, options):
    with pytest.raises(td.InputError, match=f"numerics.petsc.{name}"):
        td.Simulation(td.Model(1, 1, 1), td.Ball(1, 2), td.Numerics(petsc={name: options}))


def test_a_misspelt_petsc_option_is_reported():
    with pytest.warns(UserWarning, match="did not use ksp_rtoll"):
        final_volume({"pressure": {"ksp_rtoll": 1e-9, "ksp_atol": 1e-30}})


def test_a_solve_that_does_not_converge_stops_the_run():
    with pytest.raises(td.RunStopped, match="surface solve did not converge") as stop:
        final_volume({"surface": {"pc_type": "none", "ksp_max_it": 1}})
    assert stop.value.status == "diverged"


@pytest.mark.slow
def test_iterations_stay_level_as_the_mesh_is_refined_and_as_it_grows():
    def iterations(mesh_size):
        numerics = td.Numerics(mesh_size=mesh_size, step=0.05, remesh=False)
        simulation = td.Simulation(td.Model(10, 1, 1.5), td.Ellipsoid(0.5, 1), numerics)
        assert len(list(simulation.steps(1.0))) == 20
        return {
            name: count / solves for name, (solves, count) in simulation.solver_counts().items()
        }

    coarse, fine = iterations(0.06), iterations(0.02)
    assert all(fine[name] < min(coarse[name] + 2.5, 9) for name in fine), (coarse, fine)


@pytest.mark.slow
def test_a_half_written_cache_entry_is_compiled_again(python, tmp_path):
    script = (
        "import tumour_dolfinx.algebra.compiler as compiler, dolfinx.mesh, ufl, mpi4py.MPI as MPI\n"
        "mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 2)\n"
        "print(dolfinx.fem.assemble_scalar(compiler.compile_form(3 * ufl.dx(mesh), mesh.comm)))"
    )
    cache = {"XDG_CACHE_HOME": str(tmp_path)}
    python(script, env=cache)
    (marker,) = tmp_path.rglob("*.cached")
    marker.unlink()
    assert float(python(script, env=cache, timeout=60).stdout) == pytest.approx(3)


def test_an_old_preconditioner_stays_definite_as_the_matrix_grows(monkeypatch):
    monkeypatch.setattr(solvers, "_STALE", 10)
    region = Domain(MPI.COMM_SELF, td.Ball(1.0).initial_mesh(td.Numerics()).mesh).bulk
    bulk, dx = Assembler(region), region.measure
    stiffness = bulk.add(extension.operator(bulk.trial, bulk.test, dx))
    mass = bulk.add(bulk.trial * bulk.test * dx)
    solver = solvers.Solver(Matrix(bulk.pattern), region, solvers.Settings("pressure", 1e-10, {}))
    field = np.random.default_rng(0).normal(size=region.nodes.owned)
    for factor in (1, 3):
        solver.fill(factor * (stiffness.entries() + mass.entries()))
        assert solver.solve(solver.matrix @ field, 0 * field) == pytest.approx(field, abs=1e-6)
    assert solver.pc.getType() == "mg"


@pytest.mark.parametrize("seed", range(3))
def test_a_matrix_in_some_rows_and_columns_is_that_part_of_the_whole(seed):
    random, bulk = np.random.default_rng(seed), Assembler(bent_domain(3, 2).bulk)
    entries, count = random.normal(size=len(bulk.pattern)), bulk.region.nodes.owned
    whole, (low, high) = np.zeros((count, count)), bulk.pattern.pairs()
    whole[low, high] = whole[high, low] = entries
    rows, columns = (np.flatnonzero(random.random(count) < share) for share in (0.6, 0.1))
    for chosen, expected in [
        ((), whole),
        ((rows,), whole[rows][:, rows]),
        ((rows, columns), whole[rows][:, columns]),
        ((None, columns), whole[:, columns]),
        ((rows[:0], columns), whole[:0, columns]),
    ]:
        matrix, field = Matrix(bulk.pattern, *chosen), random.normal(size=expected.shape[1])
        matrix.fill(entries)
        assert matrix @ field == pytest.approx(expected @ field)


@pytest.mark.parametrize(
    "options", [{}, {"ksp_type": "minres"}, {"ksp_cg_single_reduction": True}, {"pc_mg_levels": 2}]
)
def test_a_method_that_needs_a_symmetric_cycle_gets_one(options):
    region = Domain(MPI.COMM_SELF, td.Ball(1.0).initial_mesh(td.Numerics()).mesh).bulk
    bulk, dx = Assembler(region), region.measure
    form = bulk.add(extension.operator(bulk.trial, bulk.test, dx) + bulk.trial * bulk.test * dx)
    settings = solvers.Settings("pressure", 1e-10, options)
    solver = solvers.Solver(Matrix(bulk.pattern), region, settings)
    solver.fill(form.entries())
    a, b = np.random.default_rng(0).normal(size=(2, region.nodes.owned))
    assert solver.solve(solver.matrix @ a, 0 * a) == pytest.approx(a, abs=1e-6)
    assert solver.iterations < 20
    is_symmetric = a @ solver.precondition(b) == pytest.approx(b @ solver.precondition(a))
    assert is_symmetric == bool(options)
