"""Box grids and mesh files: cells, regions, surfaces and periodicity, spread over the ranks."""
