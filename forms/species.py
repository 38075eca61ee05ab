"""A species c in the bulk, or w on the boundary, whose nodes move at the velocity v:

    ∂•c − v·∇c = D Δc + f in Ω,   D ∂ₙc = flux on Γ
    ∂•w + w div_Γ v = D Δ_Γ w + f on Γ

∂•c − v·∇c is ∂ₜc at a point that is fixed in space. BDF writes ∂•c as `lead` c − `memory`.
A reaction f, and likewise a flux, is taken as its tangent in the species that it uses:
intercept + Σ slope × species. Weakly, with dx either measure,

    storage + diffusion + transport or dilution + Σ feedback = memory_load + source_load.

A carried species also moves with the cells, at −∇u, and so has the term `carriage`. Its f has
growth × c taken off, which is the rest of div(c v). The pressure is of the same degree as c, so
its own equation, tested with c, keeps the total. With D = 0 the boundary's value enters weakly,
where the boundary outruns the cells: `inflow` of c on the left, and of that value on the right.

Where transport outruns diffusion, `subproblems/stabilisation.py` adds a penalty at the vertices.
"""

from ufl import Form, Measure, div, grad, inner, max_value
from ufl.core.expr import Expr


def storage(c: Expr, phi: Expr, lead: Expr, dx: Measure) -> Form:
    """∫ lead c φ"""
    return lead * c * phi * dx


def diffusion(c: Expr, phi: Expr, D: Expr, dx: Measure) -> Form:
    """∫ D ∇c·∇φ"""
    return D * inner(grad(c), grad(phi)) * dx


def transport(c: Expr, phi: Expr, v: Expr, dx: Measure) -> Form:
    """−∫_Ω (v·∇c) φ"""
    return -inner(v, grad(c)) * phi * dx


def carriage(c: Expr, phi: Expr, u: Expr, dx: Measure) -> Form:
    """−∫_Ω (∇u·∇c) φ"""
    return -inner(grad(u), grad(c)) * phi * dx


def inflow(c: Expr, phi: Expr, q: Expr, dG: Measure) -> Form:
    """∫_Γ max(q, 0) c φ, where the boundary outruns the cells by q = Q + μ Δ_Γ u."""
    return max_value(q, 0) * c * phi * dG


def dilution(w: Expr, phi: Expr, v: Expr, dG: Measure) -> Form:
    """∫_Γ w (div_Γ v) φ"""
    return w * div(v) * phi * dG


def feedback(c: Expr, phi: Expr, slope: Expr, dx: Measure) -> Form:
    """−∫ slope c φ"""
    return -slope * c * phi * dx


def memory_load(memory: Expr, phi: Expr, dx: Measure) -> Form:
    """∫ memory φ"""
    return memory * phi * dx


def source_load(intercept: Expr, phi: Expr, dx: Measure) -> Form:
    """∫ intercept φ"""
    return intercept * phi * dx
