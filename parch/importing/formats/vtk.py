"""VTK images: .vti files, and legacy files of structured points."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from shutil import copyfileobj
from tempfile import NamedTemporaryFile
from typing import Any

import numpy as np

from parch.errors import InputError
from parch.importing.stored import Stored, choose, require_small

try:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
    from vtkmodules.vtkIOLegacy import vtkStructuredPointsReader
    from vtkmodules.vtkIOXML import vtkXMLImageDataReader
except ModuleNotFoundError:
    raise InputError("VTK files need the vtk package; run python -m pip install vtk") from None

END_MARK = "parch_end_mark"


@contextmanager
def read(path: Path, name: str | None) -> Iterator[Stored]:
    image = _image(path)
    points = image.GetDimensions()[::-1]
    cells = tuple(max(1, size - 1) for size in points)
    arrays = {
        data.GetArrayName(n): (data.GetArray(n), shape)
        for data, shape in ((image.GetCellData(), cells), (image.GetPointData(), points))
        for n in range(data.GetNumberOfArrays())
        if data.GetArray(n) is not None and data.GetArray(n).GetNumberOfComponents() == 1
    }
    array, shape = arrays[choose({key: shape for key, (_, shape) in arrays.items()}, name)]
    spacings = zip(image.GetSpacing()[::-1], shape, strict=True)
    yield Stored.of(
        vtk_to_numpy(array).reshape(shape),
        names=dict(enumerate("zyx")),
        coordinates=dict(enumerate(h * np.arange(size) for h, size in spacings)),
        is_named=True,
    )


def _image(path: Path) -> Any:
    with _complaints() as complaints:
        reader = vtkXMLImageDataReader()
        image = _from_xml(reader, path) if reader.CanReadFile(str(path)) else _from_legacy(path)
        if complaint := complaints.GetOutput().strip():
            raise InputError(f"it is damaged: {complaint.splitlines()[-1]}")
    return image


def _from_xml(reader: Any, path: Path) -> Any:
    reader.SetFileName(str(path))
    points = _claimed_points(reader)
    require_small([*points, reader.GetNumberOfPointArrays() + reader.GetNumberOfCellArrays()])
    reader.Update()
    return reader.GetOutput()


def _from_legacy(path: Path) -> Any:
    """This reader takes a file that is cut short in silence, so it gets a copy with an end mark."""
    reader = vtkStructuredPointsReader()
    reader.SetFileName(str(path))
    if not reader.IsFileStructuredPoints():
        raise InputError(
            "it is no whole VTK image; apply ParaView's Resample To Image, and save a .vti file"
        )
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
    reader.UpdateInformation()
    extent = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.WHOLE_EXTENT())
    return (np.diff(extent or [0, 0])[::2] + 1).tolist()


@contextmanager
def _complaints() -> Iterator[Any]:
    """VTK raises no errors. It prints them, and returns what it has."""
    usual, window = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield window
    finally:
        vtkOutputWindow.SetInstance(usual)
        vtkLogger.SetStderrVerbosity(verbosity)
