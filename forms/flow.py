"""Forced mean curvature flow, with V = α u − β H:

    ∂•n = β Δ_Γ n + β |A|² n − α ∇_Γ u
    ∂•H = β Δ_Γ H − |A|² V − α Δ_Γ u

A BDF formula writes ∂•w as `lead` w − `memory`, where `memory` is made of past values. Weakly,
operator = normal_load for each component of n, and operator = curvature_load + pressure_coupling
for H. The n, H and V in the loads are extrapolated.
"""

from ufl import Form, Measure, div, grad, inner
from ufl.core.expr import Expr

from .geometry import tangential, weingarten


def operator(w: Expr, phi: Expr, lead: Expr, beta: Expr, dG: Measure) -> Form:
    """∫_Γ lead w φ + β ∇_Γw·∇_Γφ"""
    return (lead * w * phi + beta * inner(grad(w), grad(phi))) * dG


def transport(w: Expr, phi: Expr, slide: Expr, dG: Measure) -> Form:
    """−∫_Γ (τ·∇_Γw) φ, which joins the operator where the nodes slide along Γ at τ."""
    return -inner(slide, grad(w)) * phi * dG


def normal_load(
    memory: Expr, n: Expr, u: Expr, phi: Expr, alpha: Expr, beta: Expr, dG: Measure
) -> Form:
    """∫_Γ (memory + β |A|² n − α ∇_Γu)·φ"""
    A = weingarten(n)
    return inner(memory + beta * inner(A, A) * n - alpha * grad(u), phi) * dG


def curvature_load(memory: Expr, n: Expr, V: Expr, phi: Expr, dG: Measure) -> Form:
    """∫_Γ (memory − |A|² V) φ"""
    A = weingarten(n)
    return (memory - inner(A, A) * V) * phi * dG


def pressure_coupling(u: Expr, phi: Expr, alpha: Expr, dG: Measure) -> Form:
    """∫_Γ α ∇_Γu·∇_Γφ"""
    return alpha * inner(grad(u), grad(phi)) * dG


def reaction(w: Expr, phi: Expr, n: Expr, dG: Measure) -> Form:
    """∫_Γ |A|² w φ. On the new V less its extrapolation, it makes |A|² V implicit."""
    A = weingarten(n)
    return inner(A, A) * w * phi * dG


def normal_anchor(n: Expr, phi: Expr, rate: Expr, dG: Measure, beta: Expr = 0) -> Form:
    """−∫_Γ (rate + β |A|²) (P n)·φ, which turns n to the mesh's normal. Zero for the exact flow.

    Its second part cancels the growth that β |A|² n would give to a gap between the two.
    """
    A = weingarten(n)
    return -(rate + beta * inner(A, A)) * inner(tangential(n), phi) * dG


def curvature_anchor(n: Expr, H: Expr, phi: Expr, rate: Expr, dG: Measure) -> Form:
    """∫_Γ rate (div_Γ(φ n) − H φ), which draws H to the mesh's own. Zero for the exact flow."""
    return rate * (div(phi * n) - H * phi) * dG
