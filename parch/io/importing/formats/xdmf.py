"""XDMF files that index fields on a regular grid in HDF5 files, and give their times and box."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, parse

import numpy as np

from parch.io.files import open_hdf5
from parch.io.importing.formats.frames import choose_usual, stacked
from parch.io.importing.formats.hdf5 import described
from parch.io.importing.stored import Stored, require_small
from parch.support.errors import InputError


@contextmanager
def read(path: Path, name: str | None) -> Iterator[Stored]:
    root = parse(path).getroot()
    for element in root.iter():
        element.attrib = {key.lower(): value for key, value in element.attrib.items()}
    attributes = {
        (attribute.get("name", ""), grid): attribute
        for grid in root.iter("Grid")
        for attribute in grid.findall("Attribute")
        if attribute.get("attributetype", "scalar").lower() == "scalar"
    }
    chosen = choose_usual(list(dict.fromkeys(key for key, _ in attributes)), name)
    frames = {grid: attribute for (key, grid), attribute in attributes.items() if key == chosen}
    for grid in root.iter("Grid"):
        is_in_time = grid.get("collectiontype", "").lower() == "temporal"
        if not is_in_time and sum(inner in frames for inner in grid) > 1:
            raise InputError("its field is split among several grids; join them into one array")
    grids = list(frames)
    with ExitStack() as open_file:

        def frame(number: int) -> Stored:
            open_file.close()  # a series may have more files than can be open at once
            attribute = frames[grids[number]]
            stored = _array(attribute.find("DataItem"), path.parent, open_file)
            is_cells = attribute.get("center", "node").lower() == "cell"
            return stored if number else _on_mesh(stored, _mesh(root, grids[0], path), is_cells)

        yield stacked(frame, _times(root, grids, path.parent))


def _array(item: Element | None, folder: Path, open_files: ExitStack) -> Stored:
    about = {} if item is None else {key: value.lower() for key, value in item.attrib.items()}
    form, kind = about.get("format", "xml"), about.get("itemtype", "uniform")
    if item is None or form not in ("xml", "hdf") or kind != "uniform" or "reference" in about:
        raise InputError("only its whole arrays in HDF5 or XML are read; name the data's own file")
    if form == "xml":
        values = np.array((item.text or "").split(), float)
        shape = [int(size) for size in about.get("dimensions", "-1").split()]
        return Stored.of(values.reshape(shape), is_named=True)
    file, _, name = (item.text or "").strip().rpartition(":")
    if not (folder / file).is_file():
        raise InputError(f"it refers to {folder / file}, which is missing")
    if (dataset := open_files.enter_context(open_hdf5(folder / file)).get(name)) is None:
        raise InputError(f"it refers to {name} in {folder / file}, which has no such array")
    return described(dataset)


def _numbers(parent: Element, folder: Path) -> list[np.ndarray]:
    """The values of an element's data items."""
    with ExitStack() as open_files:
        arrays = [_array(item, folder, open_files) for item in parent.findall("DataItem")]
        for array in arrays:
            require_small(array.shape)
        return [np.ravel(array.whole()).astype(float) for array in arrays]


def _times(root: Element, grids: list[Element], folder: Path) -> list[float | None]:
    """Each grid's own time, unless their collection lists the times."""
    for time in root.iter("Time"):
        if (kind := time.get("timetype", "").lower()) in ("list", "hyperslab"):
            (values,) = _numbers(time, folder)
            values = values if kind == "list" else values[0] + values[1] * np.arange(len(grids))
            if len(values) == len(grids):
                return values.tolist()
    own = (grid.find("Time[@value]") for grid in grids)
    return [None if time is None else float(time.attrib["value"]) for time in own]


def _mesh(root: Element, grid: Element, path: Path) -> list[np.ndarray]:
    """The coordinates of the nodes on each axis, in XDMF's order: z, y, x."""
    # Frames often refer to one mesh that the file describes elsewhere.
    topology, geometry = (
        next(
            (e for part in (grid, root) for e in part.iter(tag) if "reference" not in e.attrib),
            None,
        )
        for tag in ("Topology", "Geometry")
    )
    if topology is None or geometry is None:
        return []
    kind = geometry.get("geometrytype", geometry.get("type", "XYZ"))
    if kind.upper().startswith("VXVY"):
        return _numbers(geometry, path.parent)[::-1]
    if not kind.upper().startswith("ORIGIN_DXDY"):
        raise InputError(f"its geometry is {kind}, and no regular grid; interpolate it to one")
    sizes = topology.get("dimensions", topology.get("numberofelements", "")).split()
    axes = zip(*_numbers(geometry, path.parent), map(int, sizes), strict=True)
    return [origin + step * np.arange(size) for origin, step, size in axes]


def _on_mesh(stored: Stored, nodes: list[np.ndarray], is_cells: bool) -> Stored:
    if not nodes:
        return stored
    points = [(at[1:] + at[:-1]) / 2 for at in nodes] if is_cells else nodes
    points = [at for at in points if len(at) > 1]
    long = [axis for axis, size in enumerate(stored.shape) if size > 1]
    if (sizes := tuple(map(len, points))) != tuple(stored.shape[axis] for axis in long):
        raise InputError(f"its mesh has {sizes} points, but its array has the shape {stored.shape}")
    return replace(stored, coordinates=dict(zip(long, points, strict=True)))
