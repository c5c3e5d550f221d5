"""Finds equilibria, and their stability from the Hessian of the free energy."""
