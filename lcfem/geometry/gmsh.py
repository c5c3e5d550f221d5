"""Parses Gmsh's formats 2.2 and 4.1, ASCII and binary.

Gmsh's own reader is not used, as it needs OpenGL libraries that clusters lack and runs any script that it is given.
meshio fails on files saved with all elements, and keeps one group of an entity that is in two.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lcfem.case.text import decode
from lcfem.errors import InputError

#: For each shape its dimension, its number of corners, and the number of nodes of each of Gmsh's types.
_SHAPES = {
    "points": (0, 1, {15: 1}),
    "lines": (1, 2, {1: 2, 8: 3, 26: 4, 27: 5, 28: 6}),
    "triangles": (2, 3, {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21}),
    "quadrilaterals": (2, 4, {3: 4, 10: 9, 16: 8, 36: 16, 37: 25}),
    "tetrahedra": (3, 4, {4: 4, 11: 10, 29: 20, 30: 35, 31: 56}),
    "hexahedra": (3, 8, {5: 8, 12: 27, 17: 20, 92: 64}),
    "prisms": (3, 6, {6: 6, 13: 18, 18: 15}),
    "pyramids": (3, 5, {7: 5, 14: 14, 19: 13}),
}


class Kind(NamedTuple):
    shape: str
    dim: int
    corners: int
    nodes: int


_KINDS = {
    n: Kind(shape, dim, corners, nodes)
    for shape, (dim, corners, types) in _SHAPES.items()
    for n, nodes in types.items()
}


class Block(NamedTuple):
    kind: Kind
    #: The node tags of each element's corners.
    corners: np.ndarray
    groups: list[int]


@dataclass
class GmshFile:
    tags: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    points: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    blocks: list[Block] = field(default_factory=list)
    #: By dimension and number.
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    #: Pairs of node tags, for each periodic entity.
    periodic: list[np.ndarray] = field(default_factory=list)


class _Numbers:
    """The numbers of a section, in order. `take` names their binary type, which text does not need."""

    def __init__(self, data: bytes, byte_order: str | None) -> None:
        self._data, self._order, self._position = data, byte_order, 0
        self._parsed = None if byte_order else np.fromstring(data, sep=" ")

    def take(self, binary: str, count: int) -> np.ndarray:
        if self._parsed is None:
            values = np.frombuffer(self._data, f"{self._order}{binary}", count, self._position)
            self._position += values.nbytes
        else:
            values = self._parsed[self._position : self._position + count]
            self._position += count
        if len(values) != count:
            raise ValueError("too few numbers")
        return values.astype(float if binary == "f8" else np.int64)

    def few(self, binary: str, count: int) -> list[int]:
        return self.take(binary, count).tolist()

    def counted(self, binary: str, width: int = 1) -> np.ndarray:
        return self.take(binary, width * self.few("u8", 1)[0])


def parse(data: bytes) -> GmshFile:
    if b"$MeshFormat" not in data[:4096]:
        data = decode(data).encode()
    if not (header := re.search(rb"\$MeshFormat\s+(\S+) (\d) (\d)[ \r]*\n(.{4})", data[:4096], re.DOTALL)):
        raise InputError("it is not a Gmsh mesh. From a .geo file, make one with: gmsh -3 NAME.geo (or -2)")
    version = header[1].decode(errors="replace")
    if version not in ("2", "2.0", "2.1", "2.2", "4.1") or header[3] != b"8":
        raise InputError(f"it has Gmsh's format {version}; save it as 4.1 or 2.2")
    order = None if header[2] == b"0" else "<" if header[4][0] == 1 else ">"
    sections = _sections(data)
    if "PartitionedEntities" in sections:
        raise InputError("it is partitioned; save it in one piece, and lcfem will partition it")
    file = GmshFile()
    try:
        for dim, number, name in re.findall(r'(\d)\s+(\d+)\s+"(.*)"', decode(sections.get("PhysicalNames", b""))):
            file.names[int(dim), int(number)] = name
        (_read_4 if version == "4.1" else _read_2)(file, sections, order)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"it has no section ${error.args[0]}") from None
    except (ValueError, IndexError, OverflowError) as error:
        raise InputError(f"it is damaged ({error})") from None
    return file


def _sections(data: bytes) -> dict[str, bytes]:
    sections, position, opening = {}, 0, re.compile(rb"\$(\w+)[ \t\r]*\n")
    while start := opening.search(data, position):
        end = data.find(b"$End" + start[1], start.end())
        if end < 0:
            raise InputError(f"it is cut short, in its section ${start[1].decode()}")
        sections[start[1].decode()], position = data[start.end() : end], end + 4
    return sections


def _kind(number: int) -> Kind:
    if number not in _KINDS:
        raise InputError(f"it has elements of Gmsh's type {number}; only triangles and tetrahedra can be used")
    return _KINDS[number]


def _read_4(file: GmshFile, sections: dict[str, bytes], order: str | None) -> None:
    groups = {}
    if "Entities" in sections:
        numbers = _Numbers(sections["Entities"], order)
        for dim, count in enumerate(numbers.few("u8", 4)):
            for _ in range(count):
                (entity,) = numbers.few("i4", 1)
                numbers.take("f8", 6 if dim else 3)
                groups[dim, entity] = np.abs(numbers.counted("i4")).tolist()
                if dim:
                    numbers.counted("i4")

    numbers, tags, points = _Numbers(sections["Nodes"], order), [file.tags], [file.points]
    for _ in range(numbers.few("u8", 4)[0]):
        dim, _, parametric = numbers.few("i4", 3)
        tags.append(numbers.counted("u8"))
        width = 3 + dim * parametric
        points.append(numbers.take("f8", width * len(tags[-1])).reshape(-1, width)[:, :3])
    file.tags, file.points = np.concatenate(tags), np.concatenate(points)

    numbers = _Numbers(sections["Elements"], order)
    for _ in range(numbers.few("u8", 4)[0]):
        dim, entity, number = numbers.few("i4", 3)
        kind = _kind(number)
        rows = numbers.counted("u8", 1 + kind.nodes).reshape(-1, 1 + kind.nodes)
        file.blocks.append(Block(kind, rows[:, 1 : 1 + kind.corners], groups.get((dim, entity), [])))

    if "Periodic" in sections:
        numbers = _Numbers(sections["Periodic"], order)
        for _ in range(numbers.few("u8", 1)[0]):
            numbers.take("i4", 3)
            numbers.counted("f8")
            file.periodic.append(numbers.counted("u8", 2).reshape(-1, 2))


def _read_2(file: GmshFile, sections: dict[str, bytes], order: str | None) -> None:
    count, _, body = sections["Nodes"].partition(b"\n")
    if order:
        rows = np.frombuffer(body, [("tag", f"{order}i4"), ("point", f"{order}f8", 3)], int(count))
        file.tags, file.points = rows["tag"].astype(np.int64), rows["point"].astype(float)
    else:
        table = _Numbers(body, None).take("f8", 4 * int(count)).reshape(-1, 4)
        file.tags, file.points = table[:, 0].astype(np.int64), table[:, 1:]

    count, _, body = sections["Elements"].partition(b"\n")
    stream = (
        np.frombuffer(body, f"{order}i4", len(body) // 4) if order else np.fromstring(body, np.int64, sep=" ")
    ).tolist()
    found: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
    position, left = 0, int(count)
    while left > 0:
        # In binary, elements come in runs under one header; in text, each has its own.
        first, second, labels = stream[position : position + 3]
        number, run = (first, second) if order else (second, 1)
        kind, position, left = _kind(number), position + 3, left - max(run, 1)
        for _ in range(run):
            position += bool(order) + labels
            group = abs(stream[position - labels]) if labels else 0
            found[number, group] += stream[position : position + kind.corners]
            position += kind.nodes
    for (number, group), corners in found.items():
        kind = _kind(number)
        file.blocks.append(Block(kind, np.array(corners).reshape(-1, kind.corners), [group] if group else []))

    if "Periodic" in sections:  # text, also in a binary file
        numbers = _Numbers(re.sub(rb"Affine.*", b"", sections["Periodic"]), None)
        for _ in range(numbers.few("u8", 1)[0]):
            numbers.take("i4", 3)
            file.periodic.append(numbers.counted("u8", 2).reshape(-1, 2))
