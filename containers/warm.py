"""Fills an image's caches: the kernels and forms of every demo, in time and at rest, and Matplotlib's fonts."""

import matplotlib.font_manager  # noqa: F401

import lcfem
from lcfem.cli.catalogue import FOLDER

for path in sorted(FOLDER.glob("*.toml")):
    case = lcfem.load_case(path)
    lcfem.check(case)
    if case.time:
        lcfem.check(lcfem.with_overrides(case, {"time": None}))

weak = {"anchoring.plates.strength": 1e-5, "material.chi_a": 1e-6, "magnetic.field": [0, 0, 1]}
lcfem.check(lcfem.load_case(FOLDER / "freedericksz.toml", weak))
lcfem.check(lcfem.load_case(FOLDER / "freedericksz.toml", weak | {"anchoring.plates.type": "degenerate"}))
