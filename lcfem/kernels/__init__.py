"""Compiles and caches the C kernels: hand-written loops around pointwise code that FFCx generates from UFL."""
