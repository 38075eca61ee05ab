"""The pressure: −Δu = growth in Ω, and ∂ₙu − μ Δ_Γ u + α u = β H + Q on Γ.

Weakly, bulk_operator + boundary_operator = bulk_load + source_load + curvature_coupling.
A growth or a Q that falls as u rises is taken as its tangent at a guess: `feedback` of u joins the
left side, and that of the guess the right.
"""

from ufl import Form, Measure, grad, inner
from ufl.core.expr import Expr


def bulk_operator(u: Expr, phi: Expr, dx: Measure) -> Form:
    """∫_Ω ∇u·∇φ"""
    return inner(grad(u), grad(phi)) * dx


def boundary_operator(u: Expr, phi: Expr, alpha: Expr, mu: Expr, dG: Measure) -> Form:
    """∫_Γ μ ∇_Γu·∇_Γφ + α u φ"""
    return (mu * inner(grad(u), grad(phi)) + alpha * u * phi) * dG


def feedback(u: Expr, phi: Expr, slope: Expr, dx: Measure) -> Form:
    """−∫ slope u φ, over Ω or over Γ"""
    return -slope * u * phi * dx


def bulk_load(phi: Expr, dx: Measure, growth: Expr = -1) -> Form:
    """∫_Ω growth φ"""
    return growth * phi * dx


def source_load(Q: Expr, phi: Expr, dG: Measure) -> Form:
    """∫_Γ Q φ"""
    return Q * phi * dG


def curvature_coupling(H: Expr, phi: Expr, beta: Expr, dG: Measure) -> Form:
    """∫_Γ β H φ"""
    return beta * H * phi * dG
