"""The names of a refinement's files, for those who write them and those who read them without MPI."""

#: The folder of its grids, below the output folder; and the files in that which hold its plan and its errors.
LEVELS, PLAN, ERRORS = "levels", "plan.json", "grid_error.csv"
#: The key of the plan's format, and the first column of the errors. They show that lcfem wrote the file.
PLAN_MARK, ERRORS_MARK = "lcfem_levels_format", "grid_error_of_row"
