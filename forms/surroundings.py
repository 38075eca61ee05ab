"""The balance of forces on Γ, drag V + β H + α outside = α u, with the speed V as an unknown.

Weakly, resistance + tension = drive + outside_load. The pressure's problem has `outflow` in place
of its α u − β H, and the curvature follows from ∂•H = `bending` of V.
"""

from ufl import Form, Measure, grad, inner
from ufl.core.expr import Expr

from .geometry import weingarten


def resistance(V: Expr, phi: Expr, drag: Expr, dG: Measure) -> Form:
    """∫_Γ drag V φ"""
    return drag * V * phi * dG


def tension(H: Expr, phi: Expr, beta: Expr, dG: Measure) -> Form:
    """∫_Γ β H φ"""
    return beta * H * phi * dG


def drive(u: Expr, phi: Expr, alpha: Expr, dG: Measure) -> Form:
    """∫_Γ α u φ"""
    return alpha * u * phi * dG


def outside_load(outside: Expr, phi: Expr, alpha: Expr, dG: Measure) -> Form:
    """−∫_Γ α outside φ"""
    return -alpha * outside * phi * dG


def outflow(V: Expr, phi: Expr, dG: Measure) -> Form:
    """∫_Γ V φ"""
    return V * phi * dG


def bending(V: Expr, phi: Expr, n: Expr, dG: Measure) -> Form:
    """∫_Γ ∇_ΓV·∇_Γφ − |A|² V φ"""
    A = weingarten(n)
    return (inner(grad(V), grad(phi)) - inner(A, A) * V * phi) * dG
