"""Pictures of stored results. Nothing here needs DOLFINx or MPI."""
