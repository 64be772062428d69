import bz2
import gzip
import json
import lzma
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.io import savemat

import parch
from parch.importing import stored
from parch.importing.formats import text
from tests.importing.support import field_from

CUBE = np.random.default_rng(1).uniform(-1, 1, (5, 6, 8))
FIELD = CUBE[0]
GREY = np.rint(255 * (CUBE - CUBE.min()) / np.ptp(CUBE)).astype("u1")
GREY[0, 0, :2] = 0, 255
ENGINES = pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])


@ENGINES
def test_netcdf_dimensions_and_coordinates_are_obeyed(engine):
    series = xarray.DataArray(CUBE[:, ::-1], dims=("time", "Y", "x"), name="c")
    series = series.assign_coords(Y=np.arange(6.0)[::-1], time=10.0 * np.arange(5))
    series.transpose("x", "time", "Y").to_netcdf("a.nc", engine=engine)
    with pytest.warns(parch.ParchWarning, match="time.start = 30.0"):
        assert_array_equal(field_from("a.nc", initial_frame=3), CUBE[3])
    with pytest.raises(parch.InputError, match=r"remove initial\.axes"):
        field_from("a.nc", initial_frame=3, initial_axes="tyx")
    series.assign_coords(x=np.arange(8.0) ** 2).to_netcdf("b.nc", engine=engine)
    with pytest.raises(parch.InputError, match="not evenly spaced in x"):
        field_from("b.nc", initial_frame=3)


@ENGINES
def test_netcdf_packing_and_gaps_are_obeyed(engine):
    packing = {"c": {"dtype": "i2", "scale_factor": 1e-4, "add_offset": 0.5, "_FillValue": -32000}}
    array = xarray.DataArray(FIELD, dims=("y", "x"), name="c")
    array.to_netcdf("a.nc", engine=engine, encoding=packing)
    assert_allclose(field_from("a.nc"), FIELD, atol=5.1e-5)
    array.where(array < 0.5).to_netcdf("b.nc", engine=engine, encoding=packing)
    with pytest.raises(parch.InputError, match="fill value -32000"):
        field_from("b.nc")


def test_pypde_fields_and_series():
    def about(label):
        grid = {"bounds": [[0, 8], [0, 6]], "shape": [8, 6], "class": "CartesianGrid"}
        entries = {"class": "ScalarField", "grid": grid, "label": label}
        return {key: json.dumps(value) for key, value in entries.items()}

    with h5py.File("one.h5", "w") as file:
        file.create_dataset("data", data=FIELD.T).attrs.update(about(None))
    assert_array_equal(field_from("one.h5"), FIELD)
    with h5py.File("series.h5", "w") as file:
        file["data"] = np.stack([-CUBE, CUBE], axis=1).swapaxes(2, 3)
        file["times"], file.attrs["data_length"] = np.arange(5.0), "4"
        members = json.dumps([about("mu"), about("c")])
        file.attrs["field_attributes"] = json.dumps({"fields": members})
    with pytest.raises(parch.InputError, match=r"initial\.dataset to one of mu, c"):
        field_from("series.h5", initial_frame=-1)
    assert_array_equal(field_from("series.h5", initial_frame=-1, initial_dataset="c"), CUBE[3])


@pytest.mark.parametrize("mode", ["L", "LA", "P", "RGB", "RGBA", "I;16"])
def test_a_grey_picture_needs_a_range(mode):
    Image.fromarray(GREY[0]).convert(mode).save("a.png")
    with pytest.raises(parch.InputError, match=r"initial\.range = \[-1, 1\]"):
        field_from("a.png")
    assert_allclose(field_from("a.png", initial_range=[-1, 1]), GREY[0] / 127.5 - 1, atol=1e-15)


def test_colours_are_no_values():
    Image.fromarray(np.dstack(GREY[:3])).save("a.png")
    with pytest.raises(parch.InputError, match="in colour"):
        field_from("a.png", initial_range=[-1, 1])


def test_tiff_stacks():
    tifffile.imwrite("real.tif", CUBE, compression="zlib")
    for plane in CUBE:
        tifffile.imwrite("paged.tif", plane, append=True)
    for path in ("real.tif", "paged.tif"):
        assert_array_equal(field_from(path, (8, 6, 5)), CUBE)
    first, *others = map(Image.fromarray, GREY)
    first.save("lzw.tif", save_all=True, append_images=others, compression="tiff_lzw")
    assert_allclose(field_from("lzw.tif", (8, 6, 5), initial_range=[0, 1]), GREY / 255)


def write_vtk(path, values, on_cells=False):
    from vtkmodules import vtkCommonDataModel, vtkIOLegacy, vtkIOXML
    from vtkmodules.util.numpy_support import numpy_to_vtk

    image, array = vtkCommonDataModel.vtkImageData(), numpy_to_vtk(values.ravel())
    image.SetDimensions([*(n + on_cells for n in values.shape[::-1]), 1][:3])
    array.SetName("c")
    (image.GetCellData() if on_cells else image.GetPointData()).SetScalars(array)
    is_xml = path.endswith("vti")
    writer = vtkIOXML.vtkXMLImageDataWriter() if is_xml else vtkIOLegacy.vtkStructuredPointsWriter()
    if path.startswith("binary"):
        writer.SetFileTypeToBinary()
    writer.SetFileName(path)
    writer.SetInputData(image)
    writer.Write()


@pytest.mark.parametrize("path", ["a.vti", "a.vtk", "binary.vtk"])
@pytest.mark.parametrize("on_cells", [False, True])
@pytest.mark.parametrize("values", [FIELD, CUBE], ids=["2D", "3D"])
def test_vtk_images(path, on_cells, values):
    write_vtk(path, values, on_cells)
    assert_allclose(field_from(path, values.shape[::-1]), values, atol=1e-10)
    Path(path).write_bytes(Path(path).read_bytes()[:-150])
    with pytest.raises(parch.InputError, match=r"damaged|no whole"):
        field_from(path, values.shape[::-1])


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_compressed_text_is_read_up_to_the_limit(packer, monkeypatch):
    with packer.open("packed", "wt") as file:
        np.savetxt(file, FIELD)
    assert_array_equal(field_from("packed"), FIELD)
    monkeypatch.setattr(text, "MAX_BYTES", 1000)
    assert Path("packed").stat().st_size < 1000
    with pytest.raises(parch.InputError, match="longer than 1000 bytes"):
        field_from("packed")


@pytest.mark.parametrize(
    ("path", "write"),
    [
        ("a.npz", lambda path: np.savez_compressed(path, c=FIELD)),
        ("a.mat", lambda path: savemat(path, {"c": FIELD}, do_compression=True)),
        ("a.nc", lambda path: xarray.DataArray(FIELD).to_netcdf(path, engine="scipy")),
        ("a.png", lambda path: Image.fromarray(GREY[0]).save(path)),
        ("a.tif", lambda path: tifffile.imwrite(path, FIELD)),
        ("a.vti", lambda path: write_vtk(path, FIELD)),
        ("a.vtk", lambda path: write_vtk(path, FIELD)),
    ],
)
def test_what_is_read_whole_has_a_limit(path, write, monkeypatch):
    write(path)
    monkeypatch.setattr(stored, "MAX_VALUES", FIELD.size - 1)
    with pytest.raises(parch.InputError, match="holds 48 values"):
        field_from(path, initial_range=[-1, 1])


def test_a_small_file_cannot_claim_any_size():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("c", (6 * 2**16, 8 * 2**16), float, chunks=(8, 8))
    with pytest.raises(parch.InputError, match="at most 1073741824 values"):
        field_from("a.h5")
