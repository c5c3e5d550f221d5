"""The memory that `check` predicts, against what a process then takes."""

import re

import pytest
from cells import DEMOS, approx

CODE = """
import resource, sys, lcfem
case = lcfem.load_case(sys.argv[1], {"mesh.x.cells": 50, "mesh.y.cells": 50, "mesh.z.cells": 24})
simulation = lcfem.Simulation(case)
for _ in range(3):
    simulation.step()
used = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(lcfem.check(case), used)
"""


@pytest.mark.long
def test_the_prediction_is_within_30_per_cent(launch):
    report = launch(1, "-c", CODE, DEMOS / "patterned-electrode.toml").stdout
    predicted = float(re.search(r"memory +about (\S+) MB", report)[1])
    assert predicted == approx(1024e-6 * int(report.split()[-1]), rel=0.3)
