"""VTK images: .vti files, and legacy files of structured points."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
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
    xml, legacy = vtkXMLImageDataReader(), vtkStructuredPointsReader()
    with _complaints() as complaints:
        is_xml = xml.CanReadFile(str(path))
        reader = xml if is_xml else legacy
        reader.SetFileName(str(path))
        legacy.ReadAllScalarsOn()
        legacy.ReadAllFieldsOn()
        if not (is_xml or legacy.IsFileStructuredPoints()):
            raise InputError(
                "it is no whole VTK image; apply ParaView's Resample To Image, and save a .vti file"
            )
        reader.UpdateInformation()
        extent = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.WHOLE_EXTENT())
        count = xml.GetNumberOfPointArrays() + xml.GetNumberOfCellArrays() if is_xml else 1
        require_small([count, *(np.diff(extent or [0, 0])[::2] + 1).tolist()])
        reader.Update()
        if complaints.GetOutput().strip():
            raise InputError(f"it is damaged: {complaints.GetOutput().strip().splitlines()[-1]}")
    return reader.GetOutput()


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
