"""VTK's images, rectilinear grids and structured grids, in XML or in the legacy format."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from shutil import copyfileobj
from tempfile import NamedTemporaryFile
from typing import Any

import numpy as np

from parch.io.importing.axes import UNEVENNESS
from parch.io.importing.stored import Stored, choose, require_small
from parch.support.errors import InputError

try:
    from vtkmodules import vtkIOLegacy, vtkIOXML
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
except ModuleNotFoundError:
    raise InputError("VTK files need the vtk package; run python -m pip install vtk") from None

END_MARK = "parch_end_mark"
KINDS = {"ImageData": "StructuredPoints"} | {k: k for k in ("RectilinearGrid", "StructuredGrid")}
UNEVEN = "apply ParaView's Resample To Image, and save a .vti file"


@contextmanager
def read(path: Path, name: str | None) -> Iterator[Stored]:
    image = _image(path)
    points = tuple((np.diff(image.GetExtent())[::-2] + 1).tolist())
    cells = tuple(max(1, size - 1) for size in points)
    arrays = {
        data.GetArrayName(n): (data.GetArray(n), shape)
        for data, shape in ((image.GetCellData(), cells), (image.GetPointData(), points))
        for n in range(data.GetNumberOfArrays())
        if data.GetArray(n) is not None and data.GetArray(n).GetNumberOfComponents() == 1
    }
    array, shape = arrays[choose({key: shape for key, (_, shape) in arrays.items()}, name)]
    names, coordinates = _axes(image, points)
    if shape != points:  # cell data lie at the cells' centres
        coordinates = {axis: (ends[1:] + ends[:-1]) / 2 for axis, ends in coordinates.items()}
    values = vtk_to_numpy(array).reshape(shape)
    yield Stored.of(values, names=names, coordinates=coordinates, is_named=True)


def _axes(image: Any, shape: tuple[int, ...]) -> tuple[dict[int, str], dict[int, np.ndarray]]:
    """The name and the coordinates of each index, which must run along one of x, y and z."""
    corner, names, coordinates = np.array(image.GetPoint(0)), {}, {}
    expected = list(corner)
    for axis in (axis for axis, size in enumerate(shape) if size > 1):
        stride = int(np.prod(shape[axis + 1 :]))
        edge = np.array([image.GetPoint(n * stride) for n in range(shape[axis])])
        along = int(np.ptp(edge, axis=0).argmax())
        names[axis], coordinates[axis] = "xyz"[along], edge[:, along]
        expected[along] = edge[:, along].reshape(-1, *[1] * (2 - axis))
    if image.IsA("vtkStructuredGrid"):
        places = vtk_to_numpy(image.GetPoints().GetData()).reshape(*shape, 3)
    else:  # the grid is straight, so its corners show whether it is rotated
        corners = np.ravel_multi_index(np.ix_(*([0, size - 1] for size in shape)), shape)
        places = np.reshape([image.GetPoint(int(n)) for n in corners.flat], (2, 2, 2, 3))
        expected = [line[[0, -1]] if np.ndim(line) else line for line in expected]
    spacing = min((np.ptp(line) / (len(line) - 1) for line in coordinates.values()), default=1)
    if any(np.abs(places[..., n] - expected[n]).max() > UNEVENNESS * spacing for n in range(3)):
        raise InputError(f"its grid is bent, or does not lie along x, y and z; {UNEVEN}")
    return names, coordinates


def _image(path: Path) -> Any:
    with _captured_errors() as errors:
        readers = (getattr(vtkIOXML, f"vtkXML{kind}Reader")() for kind in KINDS)
        reader = next((reader for reader in readers if reader.CanReadFile(str(path))), None)
        image = _from_xml(reader, path) if reader else _from_legacy(path)
        if message := errors.GetOutput().strip():
            raise InputError(f"it is damaged: {message.splitlines()[-1]}")
    return image


def _from_xml(reader: Any, path: Path) -> Any:
    reader.SetFileName(str(path))
    points = _claimed_points(reader)
    require_small([*points, reader.GetNumberOfPointArrays() + reader.GetNumberOfCellArrays()])
    reader.Update()
    return reader.GetOutput()


def _from_legacy(path: Path) -> Any:
    """Read a file in the legacy format.

    VTK's reader silently accepts a truncated file. So it is given a copy with an empty array
    appended, which it finds only if all the data before it are there.
    """
    for kind in KINDS.values():
        reader = getattr(vtkIOLegacy, f"vtk{kind}Reader")()
        reader.SetFileName(str(path))
        if getattr(reader, f"IsFile{kind}")():
            break
    else:
        raise InputError(f"it is no whole VTK image, rectilinear or structured grid; {UNEVEN}")
    require_small(_claimed_points(reader))
    reader.ReadAllScalarsOn()
    reader.ReadAllFieldsOn()
    with NamedTemporaryFile() as copy, path.open("rb") as original:
        copyfileobj(original, copy)
        copy.write(f"\nFIELD mark 1\n{END_MARK} 1 0 int\n\n".encode())
        copy.flush()
        reader.SetFileName(copy.name)
        reader.Update()
    image = reader.GetOutput()
    marked = [d for d in (image.GetPointData(), image.GetCellData()) if d.HasArray(END_MARK)]
    if not marked:
        raise InputError("it is damaged: it holds fewer values than its header says")
    marked[0].RemoveArray(END_MARK)
    return image


def _claimed_points(reader: Any) -> list[int]:
    """The number of points along each axis, according to the file's header."""
    reader.UpdateInformation()
    extent = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.WHOLE_EXTENT())
    return (np.diff(extent or [0, 0])[::2] + 1).tolist()


@contextmanager
def _captured_errors() -> Iterator[Any]:
    """Collect VTK's error messages, since it prints them and raises no exceptions."""
    usual, window = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield window
    finally:
        vtkOutputWindow.SetInstance(usual)
        vtkLogger.SetStderrVerbosity(verbosity)
