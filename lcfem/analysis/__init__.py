"""Reads results, and makes numbers and pictures of them. Nothing here needs DOLFINx or MPI."""
