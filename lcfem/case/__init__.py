"""What the user describes. Nothing here needs DOLFINx or MPI."""
