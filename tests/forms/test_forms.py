"""Each form against a value known in closed form, or an identity of differential geometry.

DOLFINx's own assembler integrates them here, so the solver's takes no part.
"""

from math import pi

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from ufl import as_vector, inner

import tumour_dolfinx as td
from tumour_dolfinx.forms import extension, flow, geometry, measures, robin, species, surroundings
from tumour_dolfinx.verification.balls import RefinedBall

R, RADII = 1.3, (1.0, 1.2, 1.5)
ALPHA, BETA, MU, LEAD, RATE = 1.7, 0.6, 0.35, 2.3, 0.8
AREA, VOLUME = 4 * pi * R**2, 4 / 3 * pi * R**3
Z_SQUARED, SLOPE_SQUARED = AREA * R**2 / 3, AREA * 2 / 3  # ∫ z² and ∫ |∇_Γ z|² on the sphere

ON_SPHERE = {
    "robin.boundary_operator": MU * SLOPE_SQUARED + ALPHA * Z_SQUARED,
    "robin.source_load": Z_SQUARED,
    "robin.curvature_coupling": BETA * Z_SQUARED,
    "flow.operator": LEAD * Z_SQUARED + BETA * SLOPE_SQUARED,
    "flow.transport": -SLOPE_SQUARED,
    "flow.normal_load": AREA * (1 + BETA * 2 / R**3 * R**2 / 3) - ALPHA * SLOPE_SQUARED,
    "flow.curvature_load": Z_SQUARED * (3 - 2 / R**2),
    "flow.pressure_coupling": ALPHA * SLOPE_SQUARED,
    "flow.reaction": 2 / R**2 * Z_SQUARED,
    "flow.normal_anchor": -(RATE + BETA * 2 / R**2) * SLOPE_SQUARED,
    "flow.curvature_anchor": -RATE * Z_SQUARED,
    "species.dilution": 2 * Z_SQUARED,
    "species.inflow": RATE * Z_SQUARED,
    "surroundings.resistance": 2 * Z_SQUARED,
    "surroundings.tension": BETA * Z_SQUARED,
    "surroundings.drive": ALPHA * Z_SQUARED,
    "surroundings.outside_load": -ALPHA * Z_SQUARED,
    "surroundings.outflow": Z_SQUARED,
    "surroundings.bending": (6 - 2) / R**2 * AREA * R**4 / 15,  # xz is a harmonic of degree 2
    "trace of weingarten": AREA * 2 / R,
    "weingarten of a rotation": AREA / 3,  # 4 times this if it were not symmetrised
    "tangential": SLOPE_SQUARED,
    "mesh_normal": 3 * VOLUME,
    "area": AREA,
    "volume": VOLUME,
    "moment_x": 0.2 * VOLUME,
    "moment_y": -0.3 * VOLUME,
    "moment_z": 0.5 * VOLUME,
    "pressure": Z_SQUARED,
    "source": 3 * AREA,
    "squared_normal_gap": 0.25 * AREA,
    "squared_curvature_gap": AREA * (1 - 3 / R) ** 2,
    "squared_bending": AREA * 4.5 / R**2,
}
IN_BALL = {
    "robin.bulk_operator": 2 * VOLUME * R**2 / 5,
    "extension.operator": 2 * VOLUME * R**2 / 5,
    "robin.bulk_load": -RATE * VOLUME * R**2 / 5,
    "species.storage": LEAD * VOLUME * R**2 / 5,
    "species.diffusion": MU * 2 * VOLUME * R**2 / 5,
    "species.transport": -2 * VOLUME * R**2 / 5,
    "species.carriage": -3 * VOLUME * R**2 / 5,
    "robin.feedback": -RATE * VOLUME * R**2 / 5,
    "species.feedback": -RATE * VOLUME * R**2 / 5,
    "species.memory_load": VOLUME * R**2 / 5,
    "species.source_load": VOLUME * R**2,
}


def interpolated(mesh, formula, shape=()):
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 2, shape)))
    function.interpolate(formula)
    return function


def sphere_terms(mesh, dG):
    # UFL takes the gradient of its own coordinates to be I, even on a surface.
    x = interpolated(mesh, lambda x: x, (3,))
    z, n, up = x[2], x / R, as_vector([0, 0, 1])
    rotation = geometry.weingarten(ufl.cross(up, x))
    shifted = x + as_vector([0.2, -0.3, 0.5])
    reported = measures.integrands(shifted, 1.5 * n, ufl.as_ufl(1), z**2, ufl.as_ufl(3))
    return {
        "robin.boundary_operator": robin.boundary_operator(z, z, ALPHA, MU, dG),
        "robin.source_load": robin.source_load(z, z, dG),
        "robin.curvature_coupling": robin.curvature_coupling(z, z, BETA, dG),
        "flow.operator": flow.operator(z, z, LEAD, BETA, dG),
        "flow.transport": flow.transport(z, 1 + z, up, dG),
        "flow.normal_load": flow.normal_load(up, n, z, up, ALPHA, 0, dG)
        + flow.normal_load(0 * up, n, z, z * up, 0, BETA, dG),
        "flow.curvature_load": flow.curvature_load(3 * z, n, z, z, dG),
        "flow.pressure_coupling": flow.pressure_coupling(z, z, ALPHA, dG),
        "flow.reaction": flow.reaction(z, z, n, dG),
        "flow.normal_anchor": flow.normal_anchor(n + up, up, RATE, dG, BETA),
        "flow.curvature_anchor": flow.curvature_anchor(n, 2 / R + z**2, 1 + z, RATE, dG),
        "species.dilution": species.dilution(z, z, x, dG),
        "species.inflow": species.inflow(z, z, RATE, dG) + species.inflow(z, z, -1.0, dG),
        "surroundings.resistance": surroundings.resistance(z, 1 + z, 1 + z, dG),
        "surroundings.tension": surroundings.tension(z, 1 + z, BETA, dG),
        "surroundings.drive": surroundings.drive(z, 1 + z, ALPHA, dG),
        "surroundings.outside_load": surroundings.outside_load(z, 1 + z, ALPHA, dG),
        "surroundings.outflow": surroundings.outflow(z, 1 + z, dG),
        "surroundings.bending": surroundings.bending(x[0] * z, x[0] * z + z, n, dG),
        "trace of weingarten": ufl.tr(geometry.weingarten(n)) * dG,
        "weingarten of a rotation": inner(rotation, rotation) * dG,
        "tangential": inner(geometry.tangential(n + up), up) * dG,
        "mesh_normal": inner(geometry.mesh_normal(2 * n + up), x) * dG,
        **{name: integrand * dG for name, integrand in reported.items()},
    }


def ball_terms(mesh, dx):
    x, y, z = ufl.SpatialCoordinate(mesh)
    return {
        "robin.bulk_operator": robin.bulk_operator(x * y, x * y + z, dx),
        "extension.operator": extension.operator(x * y, x * y + z, dx),
        "robin.bulk_load": robin.bulk_load(z**2, dx, -RATE),
        "species.storage": species.storage(z, z, LEAD, dx),
        "species.diffusion": species.diffusion(x * y, x * y + z, MU, dx),
        "species.transport": species.transport(x * z, z, as_vector([2, 0, 1]), dx),
        "species.carriage": species.carriage(x * z, z, 3 * x + z, dx),
        "robin.feedback": robin.feedback(z, z, RATE, dx),
        "species.feedback": species.feedback(z, z, RATE, dx),
        "species.memory_load": species.memory_load(z, z, dx),
        "species.source_load": species.source_load(5 * z, z, dx),
    }


def ellipsoid_terms(mesh, dG, n, H):
    x = interpolated(mesh, lambda x: x, (3,))
    phi, one = as_vector([x[0], 0, 2 * x[2]]), ufl.as_ufl(1.0)
    return {
        "diffusion of n": flow.operator(n[0], phi[0], 0, BETA, dG)
        + flow.operator(n[2], phi[2], 0, BETA, dG),
        "load of n at rest": flow.normal_load(0 * n, n, BETA / ALPHA * H, phi, ALPHA, BETA, dG),
        "bending of a shift": surroundings.bending(n[2], x[2], n, dG),
        "change of H in a shift": -H.dx(2) * x[2] * dG,
        "H² − |A|²": flow.curvature_load(H**2, n, one, one, dG),
    }


def integrate(mesh, terms):
    """All at once, to compile only one form."""
    dx = ufl.dx(mesh, degree=6)
    forms = terms(mesh, dx)
    test = ufl.TestFunction(dolfinx.fem.functionspace(mesh, ("DG", 0, (len(forms),))))
    parts = [sum(part.integrand() for part in form.integrals()) for form in forms.values()]
    options = {"cffi_extra_compile_args": ["-O0"]}
    form = dolfinx.fem.form(inner(as_vector(parts), test) * dx, jit_options=options)
    totals = dolfinx.fem.assemble_vector(form).array.reshape(-1, len(forms)).sum(axis=0)
    return dict(zip(forms, totals, strict=True))


def mesh_of(radii, cell):
    ball = RefinedBall(1, 3, 6).initial_mesh(td.Numerics(degree=2)).mesh
    cells = ball.cells if cell == "tetrahedron" else ball.facets
    used, cells = np.unique(cells, return_inverse=True)
    element = ufl.Mesh(basix.ufl.element("P", cell, 2, shape=(3,)))
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, element, ball.points[used] * radii)


@pytest.fixture(scope="module")
def integrals():
    on_sphere = integrate(mesh_of(R, "triangle"), sphere_terms)
    return on_sphere | integrate(mesh_of(R, "tetrahedron"), ball_terms)


@pytest.mark.parametrize("name", ON_SPHERE | IN_BALL)
def test_value_on_a_ball(integrals, name):
    assert integrals[name] == pytest.approx((ON_SPHERE | IN_BALL)[name], rel=1e-3)


def test_no_form_is_left_out(integrals):
    names = {
        f"{module.__name__.rpartition('.')[2]}.{name}"
        for module in (extension, flow, robin, species, surroundings)
        for name, value in vars(module).items()
        if getattr(value, "__module__", None) == module.__name__
    }
    assert names <= integrals.keys() == (ON_SPHERE | IN_BALL).keys()


def test_identities_on_an_ellipsoid():
    mesh, radii = mesh_of(RADII, "triangle"), np.array(RADII)[:, None]

    def slope(x):
        return np.linalg.norm(x / radii**2, axis=0)

    n = interpolated(mesh, lambda x: x / radii**2 / slope(x), (3,))
    H = interpolated(
        mesh, lambda x: (radii**2 - x**2).sum(axis=0) / radii.prod() ** 2 / slope(x) ** 3
    )
    found = integrate(mesh, lambda mesh, dG: ellipsoid_terms(mesh, dG, n, H))
    # Where V = 0 the normal rests, since Δ_Γ n = ∇_Γ H − |A|² n.
    assert found["load of n at rest"] == pytest.approx(found["diffusion of n"], rel=1e-3)
    # A shift along z has V = n_z, and changes H at a point that moves along the normal by −∂_z H.
    assert found["bending of a shift"] == pytest.approx(found["change of H in a shift"], rel=1e-3)
    assert found["H² − |A|²"] == pytest.approx(8 * pi, rel=1e-3)  # Gauss and Bonnet
