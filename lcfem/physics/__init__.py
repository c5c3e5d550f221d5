"""The physics, in UFL alone: each energy density as a short function, and the equation of a potential.

Torques, charges, the energy ledger and the Hessian all come from differentiating the densities. An argument named
`order` is the director or the tensor, and `E` and `H` are the fields. Any other is a parameter, found by its name.
"""
