"""Time steps: the two schemes, each solved by a PETSc SNES, the choice of their length, and the energy ledger."""
