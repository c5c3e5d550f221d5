"""The solvers of a cell in which charge moves in time: by conduction, through a circuit, or with ions."""
