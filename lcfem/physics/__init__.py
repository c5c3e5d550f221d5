"""The physics, in UFL alone: energy densities, and the equation of a potential."""
