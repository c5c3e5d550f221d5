"""Times the Frank torque's kernel on the chevron pixel, beside this machine's limits of arithmetic and of memory."""

from collections.abc import Callable
from pathlib import Path
from timeit import repeat

import lcfem  # first, as it limits the threads of the libraries below

# isort: split
import numpy as np
from mpi4py import MPI

from lcfem.case.resolve import resolve
from lcfem.compiled.batches import VECTOR_ARITHMETIC
from lcfem.compiled.library import build
from lcfem.engine import Engine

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
    return min(repeat(function, number=1, repeat=30))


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
    print(f"torque: {1e9 * kernel / cells:.1f} ns a cell")
    print(f"copying its {moved / cells:.0f} bytes a cell: {1e9 * copying / cells:.1f} ns")
    print(f"peak: {rate / 1e9:.0f} GFlop/s, or {rate * kernel / cells:.0f} operations in the torque's time")


if __name__ == "__main__":
    main()
