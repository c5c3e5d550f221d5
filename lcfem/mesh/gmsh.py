"""Parses Gmsh's formats 2.2 and 4.1, ASCII and binary.

Gmsh's own reader is not used, as it needs OpenGL libraries that clusters lack and runs any script that it is given.
meshio fails on files saved with all elements, and keeps one group of an entity that is in two.
"""

import re
import struct
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lcfem.case.text import decode
from lcfem.errors import InputError
from lcfem.mesh.formats import HEAD
from lcfem.mesh.gmsh_types import Kind, kind_of

#: The sections that hold the mesh. A second one would hide the first.
_SINGLE_SECTIONS = ("Nodes", "ParametricNodes", "Elements")


class Block(NamedTuple):
    kind: Kind
    #: The node tags of each element's corners.
    corners: np.ndarray
    groups: list[int]


class Link(NamedTuple):
    """An entity that is a periodic copy of another."""

    dim: int
    #: The 4 x 4 matrix from the original to the copy, by rows; or empty.
    affine: np.ndarray
    #: Node tags, as [pair, 2], the copy's first. Gmsh lists none for an entity that was meshed by extrusion.
    pairs: np.ndarray


@dataclass
class GmshFile:
    tags: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    points: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    blocks: list[Block] = field(default_factory=list)
    #: By dimension and number.
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    periodic: list[Link] = field(default_factory=list)


class _Numbers:
    """The numbers of a section, in order. `take` names their binary type, which text does not need."""

    def __init__(self, data: bytes, byte_order: str | None) -> None:
        self._data, self._order, self._position = data, byte_order, 0
        self._parsed = None if byte_order else np.fromstring(data, sep=" ")

    def take(self, binary: str, count: int) -> np.ndarray:
        _check_count(count, "numbers", self._data)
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

    def blocks(self, items: str) -> range:
        """The blocks of format 4.1's nodes or elements, from the header of their section."""
        blocks, count, _, _ = self.few("u8", 4)
        _check_count(blocks, f"blocks of {items}", self._data)
        _check_count(count, items, self._data)
        return range(blocks)

    def finish(self, items: str) -> None:
        """Refuse a section that goes on after all that its counts announce."""
        rest = self._data[self._position :].strip() if self._parsed is None else self._parsed[self._position :]
        if len(rest):
            raise ValueError(f"it has more {items} than it announces")


def _check_count(count: int, items: str, section: bytes) -> int:
    """The count, unless the section is too short for it. No item takes less than a byte."""
    if not 0 <= count <= len(section):
        raise ValueError(f"it announces {count:,} {items} in a section of {len(section):,} bytes")
    return count


def parse(data: bytes) -> GmshFile:
    """The nodes, elements, groups and periodic pairs in `data`, which is the whole of a .msh file."""
    if b"$MeshFormat" not in data[:HEAD]:
        data = decode(data).encode()
    if not (header := re.search(rb"\$MeshFormat\s+(\S+) (\d) (\d)[ \r]*\n(.{4})", data[:HEAD], re.DOTALL)):
        raise InputError("it is damaged: no version, such as 4.1 0 8, follows $MeshFormat")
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
    except (ValueError, IndexError, OverflowError, struct.error) as error:
        raise InputError(f"it is damaged ({error})") from None
    return file


def _sections(data: bytes) -> dict[str, bytes]:
    sections, position, opening = {}, 0, re.compile(rb"\$(\w+)[ \t\r]*\n")
    while start := opening.search(data, position):
        end = data.find(b"$End" + start[1], start.end())
        if end < 0:
            raise InputError(f"it is cut short, in its section ${start[1].decode()}")
        if (name := start[1].decode()) in _SINGLE_SECTIONS and name in sections:
            raise InputError(f"it has more than one section ${name}; open it in Gmsh, and save it again")
        sections[name], position = data[start.end() : end], end + 4
    return sections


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
    for _ in numbers.blocks("nodes"):
        dim, _, parametric = numbers.few("i4", 3)
        tags.append(numbers.counted("u8"))
        width = 3 + dim * parametric
        points.append(numbers.take("f8", width * len(tags[-1])).reshape(-1, width)[:, :3])
    file.tags, file.points = np.concatenate(tags), np.concatenate(points)

    numbers = _Numbers(sections["Elements"], order)
    for _ in numbers.blocks("elements"):
        dim, entity, number = numbers.few("i4", 3)
        kind = kind_of(number)
        rows = numbers.counted("u8", 1 + kind.nodes).reshape(-1, 1 + kind.nodes)
        file.blocks.append(Block(kind, rows[:, 1 : 1 + kind.corners], groups.get((dim, entity), [])))
    numbers.finish("elements")

    if "Periodic" in sections:
        numbers = _Numbers(sections["Periodic"], order)
        for _ in range(numbers.few("u8", 1)[0]):
            dim, _, _ = numbers.few("i4", 3)
            affine = numbers.counted("f8")
            file.periodic.append(Link(dim, affine, numbers.counted("u8", 2).reshape(-1, 2)))


def _nodes_2(section: bytes, order: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The tags and the points of format 2.2's $Nodes."""
    header, _, body = section.partition(b"\n")
    count = _check_count(int(header), "nodes", body)
    if order:
        rows = np.frombuffer(body, [("tag", f"{order}i4"), ("point", f"{order}f8", 3)], count)
        return rows["tag"].astype(np.int64), rows["point"].astype(float)
    table = _Numbers(body, None).take("f8", 4 * count).reshape(-1, 4)
    return table[:, 0].astype(np.int64), table[:, 1:]


def _parametric_nodes_2(section: bytes, order: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The same of $ParametricNodes. Its rows go on with an entity's dimension and number, and u or u, v on it."""
    header, _, body = section.partition(b"\n")
    table = np.empty((_check_count(int(header), "nodes", body), 4))
    if order:
        layout, position = struct.Struct(f"{order}i3d2i"), 0
        for row in table:
            *row[:], dim, _ = layout.unpack_from(body, position)
            position += layout.size + (8 * dim if dim in (1, 2) else 0)
    else:
        lines = body.strip().splitlines()
        if len(lines) != len(table):
            raise ValueError(f"it announces {len(table):,} nodes, and has {len(lines):,}")
        for row, line in zip(table, lines, strict=True):
            tag, x, y, z = map(float, line.split()[:4])
            row[:] = tag, x, y, z
    return table[:, 0].astype(np.int64), table[:, 1:]


def _read_2(file: GmshFile, sections: dict[str, bytes], order: str | None) -> None:
    if "ParametricNodes" in sections:
        file.tags, file.points = _parametric_nodes_2(sections["ParametricNodes"], order)
    else:
        file.tags, file.points = _nodes_2(sections["Nodes"], order)

    count, _, body = sections["Elements"].partition(b"\n")
    stream = (
        np.frombuffer(body, f"{order}i4", len(body) // 4) if order else np.fromstring(body, np.int64, sep=" ")
    ).tolist()
    found: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
    position, left = 0, _check_count(int(count), "elements", body)
    while left > 0:
        # In binary, elements come in runs under one header; in text, each has its own.
        first, second, labels = stream[position : position + 3]
        number, run = (first, second) if order else (second, 1)
        kind, position, left = kind_of(number), position + 3, left - max(run, 1)
        if labels < 0 or position + run * (bool(order) + labels + kind.nodes) > len(stream):
            raise ValueError("it has fewer elements than it announces")
        for _ in range(run):
            position += bool(order) + labels
            group = abs(stream[position - labels]) if labels else 0
            found[number, group] += stream[position : position + kind.corners]
            position += kind.nodes
    if position < len(stream):
        raise ValueError("it has more elements than it announces")
    for (number, group), corners in found.items():
        kind = kind_of(number)
        file.blocks.append(Block(kind, np.array(corners).reshape(-1, kind.corners), [group] if group else []))

    if "Periodic" in sections:
        file.periodic = _links_2(sections["Periodic"])


def _links_2(section: bytes) -> list[Link]:
    """Format 2.2's $Periodic, which is text also in a binary file. The word Affine precedes a matrix, if any."""
    numbers, links = _Numbers(section.replace(b"Affine", b"-1"), None), []
    for _ in range(numbers.few("u8", 1)[0]):
        dim, _, _, count = numbers.few("i4", 4)
        affine = np.empty(0)
        if count == -1:
            affine, count = numbers.take("f8", 16), numbers.few("u8", 1)[0]
        links.append(Link(dim, affine, numbers.take("u8", 2 * count).reshape(-1, 2)))
    return links
