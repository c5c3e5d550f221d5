"""Ions by Nernst and Planck. A kind with the valence z, the mobility μ and the diffusivity D = μ (kT/e) / |z| obeys

    ∂n/∂t = div(D ∇n + sign(z) μ n ∇φ) = div(D exp(−ψ) ∇(n exp ψ)),  with ψ = z e φ / kT

and adds z e n to the charge. No ion passes the liquid crystal's boundary. In the second form this is a diffusion of
n exp ψ. The forms here are those of that diffusion with ψ = 0. Scharfetter and Gummel's method then weighs each entry
of the matrix with the mean of exp(−ψ) along its edge of the mesh.
"""

import ufl

from lcfem.physics.calculus import Calculus


def diffusion_form(space: ufl.FunctionSpace, calculus: Calculus) -> ufl.Form:
    """∫ ∇v·∇n dx in the liquid crystal."""
    density, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    return ufl.dot(calculus.grad(v), calculus.grad(density)) * calculus.dx_liquid


def volume_form(space: ufl.FunctionSpace, calculus: Calculus) -> ufl.Form:
    """∫ v dx in the liquid crystal: the volume in which a node stores its ions."""
    return ufl.TestFunction(space) * calculus.dx_liquid(metadata={"quadrature_degree": 3})
