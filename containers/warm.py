"""Fills an image's caches with the kernels, forms and fonts of every demo, by running each as its header suggests."""

import shlex
import subprocess
import tempfile

import matplotlib.font_manager  # noqa: F401

import lcfem
from lcfem.cli.catalogue import FOLDER, command_of

for path in sorted(FOLDER.glob("*.toml")):
    with tempfile.TemporaryDirectory() as folder:
        for command in (f"lcfem init {path.stem}", command_of(path)):
            subprocess.run(shlex.split(command), cwd=folder, stdout=subprocess.DEVNULL, check=True)
    case = lcfem.load_case(path)
    if case.time:
        lcfem.check(lcfem.with_overrides(case, {"time": None}))

weak = {"anchoring.plates.strength": 1e-5, "material.chi_a": 1e-6, "magnetic.field": [0, 0, 1]}
lcfem.check(lcfem.load_case(FOLDER / "freedericksz.toml", weak))
lcfem.check(lcfem.load_case(FOLDER / "freedericksz.toml", weak | {"anchoring.plates.type": "degenerate"}))
