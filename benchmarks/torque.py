"""Times the Frank torque's kernel on the chevron pixel, beside this machine's limits of arithmetic and of memory."""

import re
import subprocess
from collections.abc import Callable
from pathlib import Path
from timeit import repeat

import lcfem  # first, as it limits the threads of the libraries below

# isort: split
import numpy as np
from mpi4py import MPI

from lcfem.case.resolve import resolve
from lcfem.engine import Engine
from lcfem.kernels.batches import VECTOR_ARITHMETIC
from lcfem.kernels.library import build

#: Independent multiply-adds on the kernels' own vector type, which return the number of operations made.
PEAK = """
double peak(long rounds) {
    real sums[12];
    UNROLLED (int k = 0; k < 12; k++) sums[k] = broadcast(k + 1);
    for (long round = 0; round < rounds; round++) UNROLLED (int k = 0; k < 12; k++) sums[k] += sums[k] * 1e-9;
    UNROLLED (int k = 1; k < 12; k++) sums[0] += sums[k];
    return sum_of_lanes(sums[0]) > 0 ? 2.0 * 12 * LANES * rounds : 0;
}
"""


def fastest(function: Callable[[], object]) -> float:
    return min(repeat(function, number=1, repeat=200))


def operations(library: str) -> int:
    """Those of one cell, counted in the x86 code of `by_order`. Its vector arithmetic has no inner loops."""
    listing = subprocess.check_output(["objdump", "--disassemble=by_order", library], text=True)
    plain, fused = (len(re.findall(rf"\sv{kind}pd\s", listing)) for kind in ("(?:add|sub|mul|div)", r"fn?m\w+"))
    return plain + 2 * fused


def main() -> None:
    case = lcfem.load_case(Path(__file__).with_name("cases") / "chevron-pixel.toml")
    engine = Engine(MPI.COMM_SELF, resolve(case)).start(solve=False)
    frank, at = engine.model.energy.terms[0], engine.state.configuration
    out, sampling = np.zeros_like(at.order), engine.model.space.sampling
    cells = len(sampling.items)
    kernel = fastest(lambda: frank.add_by_order(at, 1.0, out))

    moved = sampling.items.nbytes + sampling.geometry.nbytes + 8 * cells + 3 * out.nbytes
    source, target = np.ones((2, moved // 16))
    copying = fastest(lambda: np.copyto(target, source))
    peak = build(VECTOR_ARITHMETIC + PEAK, flags=("-ffp-contract=fast",)).bind("peak", 200_000)
    rate = peak() / fastest(peak)
    count = operations(frank._kernels.first_variation()._handle._name)
    print(f"torque: {1e9 * kernel / cells:.1f} ns a cell")
    print(f"copying its {moved / cells:.0f} bytes a cell: {1e9 * copying / cells:.1f} ns")
    print(f"its {count} operations a cell: {1e-9 * count * cells / kernel:.0f} GFlop/s, of a peak of {rate / 1e9:.0f}")


if __name__ == "__main__":
    main()
