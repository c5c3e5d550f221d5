"""The energy of weak anchoring."""

from ufl.classes import Expr

from lcfem.physics.order import Order


def weak_anchoring(
    order: Order, polar_direction: Expr, polar_strength: Expr, azimuthal_direction: Expr, azimuthal_strength: Expr
) -> Expr:
    """½W_p |P e_p|² + ½W_a |P e_a|², in J/m² like the strengths W. For a director, |P e|² is (d·e)².

    The unit vectors e_p and e_a are the directions in which the axis leaves the easy axis e by tilting and by twisting.
    With equal strengths this is Rapini and Papoular's ½W|d × e|². A term that is linear in P would also raise a
    tensor's degree of order at the wall.
    """
    polar, azimuthal = order.projected_square(polar_direction), order.projected_square(azimuthal_direction)
    return polar_strength / 2 * polar + azimuthal_strength / 2 * azimuthal
