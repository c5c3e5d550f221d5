"""The linear and nonlinear solvers, the time steps and their control, and equilibria."""
