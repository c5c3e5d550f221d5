"""The vector arithmetic at each register width, whichever this processor has."""

import numpy as np
import pytest

from lcfem.kernels.library import build, source_of

TRANSPOSES = """
void there_and_back(const double *rows, double *columns, double *sums) {
    real in_lanes[WIDTH];
    load_rows(WIDTH, rows, in_lanes);
    for (int i = 0; i < WIDTH; i++) ((unaligned *)columns)[i] = in_lanes[i];
    add_to_rows(WIDTH, in_lanes, sums);
}
"""


@pytest.mark.parametrize("width", [1, 2, 3, 5])
@pytest.mark.parametrize("lanes", [2, 4, 8])
def test_rows_move_into_lanes_and_are_added_back(lanes, width):
    header = f"#define LANES {lanes}\n#define WIDTH {width}\n{source_of('lanes.h')}"
    rows = np.arange(1.0, lanes * width + 1).reshape(lanes, width)
    columns, sums = np.zeros((width, lanes)), 100 * rows
    build(header + TRANSPOSES).bind("there_and_back")(rows, columns, sums)
    assert (columns == rows.T).all()
    assert (sums == 101 * rows).all()
