"""Lays out the elements' tables for loops that take a batch of elements at once, one in each lane of a register.

A table [element, column] becomes [batch, column, lane], so that a loop loads a column of a batch as one vector. The
last batch is filled up with copies of the last element, which have no volume.
"""

import numpy as np

from lcfem.kernels.library import processor_flags, source_of

#: How many numbers a vector register of this processor holds.
LANES = 8 if "-mavx512f" in processor_flags() else 4 if "-mavx2" in processor_flags() else 2
#: The source of lanes.h for that width.
VECTOR_ARITHMETIC = f"#define LANES {LANES}\n{source_of('lanes.h')}"


def batched(table: np.ndarray) -> np.ndarray:
    """A table [element, column] as a new array [batch, column, lane]."""
    if spare := -len(table) % LANES:
        table = np.concatenate([table, table[-1:].repeat(spare, axis=0)])
    return table.reshape(len(table) // LANES, LANES, table.shape[1]).transpose(0, 2, 1).copy()


def batched_volumes(volumes: np.ndarray) -> np.ndarray:
    """The elements' volumes, with zeros for the copies."""
    return np.append(volumes, np.zeros(-len(volumes) % LANES))


def batched_items(items: np.ndarray) -> np.ndarray:
    """The sites or nodes that the elements read. Where a batch's follow one another, its last lane is set to −1."""
    rows = batched(items)
    rows[(np.diff(rows) == 1).all(axis=2), -1] = -1
    return rows
