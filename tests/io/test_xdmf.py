from xml.etree import ElementTree

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import parch
from tests.helpers import formula_case

BOXES = {
    2: {"grid_shape": [7, 5], "grid_length": [14, 2.5], "grid_origin": [-3, 10]},
    3: {"grid_shape": [7, 5, 6], "grid_length": [14, 2.5, 9], "grid_origin": [-3, 10, 0.25]},
}


def read_with_vtk(path, time):
    reader = vtkXdmfReader()
    reader.SetFileName(path)
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    reader.UpdateTimeStep(time)
    image = reader.GetOutputDataObject(0)
    points = np.array([image.GetPoint(n) for n in range(image.GetNumberOfPoints())])
    return times, points.T, vtk_to_numpy(image.GetPointData().GetArray("phi")).copy()


@pytest.mark.parametrize("ndim", [2, 3])
def test_vtk_reads_fields_and_views_at_the_right_places_and_times(ndim):
    times, slope = [0, 0.125, 0.3], "x/100 + y^2/1000" + " - z/70" * (ndim == 3)
    views = {"light": {"times": times, "stride": 2} | ({"slice": {"y": 11}} if ndim == 3 else {})}
    case = formula_case(slope, output_snapshots=times, output_views=views, **BOXES[ndim])
    parch.solve(case, "out", quiet=True)
    run = parch.open_run("out")
    for index, series in (("", run.snapshots), ("views/light/", run.views["light"])):
        found, (x, y, z), phi = read_with_vtk(f"out/{index}fields.xdmf", 0.0)
        assert list(found) == times
        assert phi == pytest.approx(x / 100 + y**2 / 1000 - z / 70, abs=1e-7)
        later = read_with_vtk(f"out/{index}fields.xdmf", 0.3)[2]
        np.testing.assert_array_equal(later, series[2][...].ravel())


def test_the_coordinates_are_explicit_as_programs_disagree_on_origin_and_spacing():
    parch.solve(formula_case("x/100", time_end=0, **BOXES[3]), "out", quiet=True)
    geometry = ElementTree.parse("out/fields.xdmf").find(".//Geometry")
    assert geometry.get("GeometryType") == "VXVYVZ"
    assert [item.text[-2:] for item in geometry] == ["/x", "/y", "/z"]
