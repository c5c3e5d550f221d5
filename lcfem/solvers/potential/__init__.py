"""Solves the equation of each scalar potential with a PETSc KSP."""
