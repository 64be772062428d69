import bz2
import gzip
import json
import lzma
from pathlib import Path

import h5py
import imagecodecs
import netCDF4
import numpy as np
import pytest
import tifffile
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps
from scipy.io import savemat

import parch
from parch.io.importing import stored
from parch.io.importing.formats import text
from tests.io.importing.support import field_from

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


def write_netcdf(form, values, growing=(), rows=None, **options):
    """By the netCDF library itself, with the first `rows` of the values."""
    with netCDF4.Dataset("a.nc", "w", format=form) as file:
        names = "tyx"[-values.ndim :]
        for name, size in zip(names, values.shape, strict=True):
            file.createDimension(name, None if name == "t" else size)
        file.title, file.numbers = "odd", [1.5, 2]
        for name in growing:
            file.createVariable(name, "i2", ("t",))[:] = 10 * np.arange(len(values))
        file.createVariable("c", values.dtype, tuple(names), **options)[:rows] = values[:rows]
    return "a.nc"


@pytest.mark.parametrize("form", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize("growing", [(), ("t", "other")])
@pytest.mark.parametrize("kind", ["f8", "i2"])
def test_classic_netcdf(form, growing, kind):
    values = (3 * CUBE[:, :5, :7]).astype(kind)  # records of 70 bytes need padding
    path = write_netcdf(f"NETCDF3_{form}", values, growing)
    assert_array_equal(field_from(path, (7, 5), initial_frame=3), values[3])
    Path(path).write_bytes(Path(path).read_bytes()[:-8])
    with pytest.raises(parch.InputError, match="less than its header says"):
        field_from(path, (7, 5), initial_frame=4)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("kind", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_points_that_were_never_written_are_refused(form, kind):
    values = (GREY[0] // 200).astype(kind)
    assert_array_equal(field_from(write_netcdf(form, values)), values)
    with pytest.raises(parch.InputError, match="fill value"):
        field_from(write_netcdf(form, values, rows=3))


def test_a_default_fill_value_is_no_gap_where_it_does_not_apply():
    with h5py.File("a.h5", "w") as file:
        file["c"] = GREY[0]
    for path in ("a.h5", write_netcdf("NETCDF4", GREY[0] | 1, fill_value=0)):
        assert field_from(path, initial_range=[-1, 1])[0, 1] == 1


def test_hdf5_links_are_followed():
    with h5py.File("far.h5", "w") as file:
        file["group/c"] = FIELD
    with h5py.File("a.h5", "w") as file:
        file["outside"], file["loop"] = h5py.ExternalLink("far.h5", "group"), h5py.SoftLink("/")
        file["last"], file["lost"] = h5py.SoftLink("/outside/c"), h5py.ExternalLink("no.h5", "c")
    for name in (None, "last", "/outside/c", "loop/loop/last"):
        assert_array_equal(field_from("a.h5", initial_dataset=name), FIELD)
    with pytest.raises(parch.InputError, match="lost is a link"):
        field_from("a.h5", initial_dataset="lost")


@pytest.mark.parametrize(("shape", "most_reads"), [((64, 64, 64), 1), ((32, 32, 32), 8)])
def test_packed_chunks_are_read_in_large_parts(shape, most_reads, monkeypatch):
    wave = np.cos(2 * np.pi * np.arange(64) / 64)
    cube = wave[:, None, None] + 0.5 * wave[:, None] + 0.2 * wave
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("c", data=cube, chunks=(32, 32, 32), compression="gzip")
    reads, read = [], h5py.Dataset.__getitem__
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *at: reads.append(at) or read(*at))
    monkeypatch.setattr("parch.io.importing.sources.LEAST_WINDOW", 1)
    monkeypatch.setattr("parch.spectral.blocks.CHUNK_POINTS", 2**12)
    step = 64 // shape[0]
    assert_allclose(field_from("a.h5", shape), cube[::step, ::step, ::step], atol=1e-14)
    assert len(reads) <= 2 * most_reads  # a field of another size is surveyed first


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


@pytest.mark.parametrize("suffix", ["pgm", "ppm", "bmp", "gif", "tga", "pcx", "sgi", "jp2", "webp"])
def test_any_grey_format_of_pillows(suffix):
    picture = Image.fromarray(GREY[0]).convert("RGB" if suffix == "ppm" else "L")
    picture.save(f"a.{suffix}", lossless=True)
    assert_allclose(field_from(f"a.{suffix}", initial_range=[0, 1]), GREY[0] / 255)


def test_what_pillow_would_misread():
    deep = np.dstack([GREY[0].astype("u2")] * 3)
    Path("a.png").write_bytes(imagecodecs.png_encode(deep))
    assert_allclose(field_from("a.png", initial_range=[0, 1]), GREY[0] / 255)
    Path("a.ppm").write_bytes(b"P6 8 6 65535\n" + deep.astype(">u2").tobytes())
    cards = {"SIMPLE": "T", "BITPIX": 16, "NAXIS": 2, "NAXIS1": 8, "NAXIS2": 6}
    header = "".join(f"{key:8}= {value:>20}".ljust(80) for key, value in cards.items()) + "END"
    Path("a.fits").write_bytes(header.ljust(2880).encode() + bytes(2880))
    for path, remedy in {"a.ppm": "8 of its 16 bits", "a.fits": "astropy"}.items():
        with pytest.raises(parch.InputError, match=remedy):
            field_from(path, initial_range=[0, 1])


def test_a_table_is_not_taken_for_a_picture():
    np.savetxt("a.txt", FIELD, header=" ".join(f"P{n + 1}" for n in range(8)), comments="")
    assert_array_equal(field_from("a.txt"), FIELD)


@pytest.mark.parametrize("packing", [None, "lzw", "packbits"])
def test_a_tiff_is_read_as_it_looks(packing):
    shades = np.tile(257 * np.arange(256, dtype="u2")[::-1], (3, 1))
    for values, look in [
        (GREY[0], {}),
        (255 - GREY[0], {"photometric": "miniswhite"}),
        (255 - GREY[0], {"photometric": "palette", "colormap": shades}),
        (np.stack([GREY[0]] * 3), {"photometric": "rgb", "planarconfig": "separate"}),
    ]:
        tifffile.imwrite("a.tif", values, compression=packing, **look)
        assert_allclose(field_from("a.tif", initial_range=[0, 1]), GREY[0] / 255)
    tifffile.imwrite("a.tif", np.dstack([GREY[0]] * 4), photometric="separated")
    with pytest.raises(parch.InputError, match="grey levels"):
        field_from("a.tif", initial_range=[0, 1])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", ["i1", "i2", "u2", "i4", "f4", "f8"])
def test_packed_tiffs_of_any_type(order, kind):
    values = (GREY[0].astype(int) - 128 * (kind != "u2")).astype(kind)
    tifffile.imwrite("a.tif", values, byteorder=order, compression="lzw")
    assert_allclose(field_from("a.tif", initial_range=[0, 1]), GREY[0] / 255)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_picture_is_turned_as_its_tag_says(orientation):
    picture = Image.fromarray(GREY[0])
    picture.getexif()[274] = orientation
    picture.save("a.png", exif=picture.getexif())
    tifffile.imwrite("a.tif", GREY[0], extratags=[(274, "H", 1, orientation, True)])
    seen = np.array(ImageOps.exif_transpose(picture))
    for path in ("a.png", "a.tif"):
        assert_allclose(field_from(path, seen.shape[::-1], initial_range=[0, 1]), seen / 255)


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


def write_vtk_grid(kind, coordinates, values):
    """`coordinates` are x, y and z at each point, and `values` belong to points or to cells."""
    from vtkmodules import vtkIOLegacy, vtkIOXML

    words = [" ".join(map(str, np.ravel(array))) for array in (*coordinates, values)]
    shape = np.broadcast(*coordinates).shape
    text = f"# vtk DataFile Version 2.0\nc\nASCII\nDATASET {kind.upper()}_GRID\n"
    text += "DIMENSIONS {} {} {}\n".format(*shape[::-1])
    if kind == "Rectilinear":
        for name, line, listed in zip("XYZ", coordinates, words, strict=False):
            text += f"{name}_COORDINATES {line.size} double\n{listed}\n"
    else:
        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
        text += f"POINTS {np.prod(shape)} double\n{' '.join(map(str, points.ravel()))}\n"
    text += f"{'POINT' if values.shape == shape else 'CELL'}_DATA {values.size}\n"
    Path("a.vtk").write_text(f"{text}SCALARS c double\nLOOKUP_TABLE default\n{words[-1]}\n")
    reader = getattr(vtkIOLegacy, f"vtk{kind}GridReader")()
    writer = getattr(vtkIOXML, f"vtkXML{kind}GridWriter")()
    reader.SetFileName("a.vtk")
    writer.SetFileName("a.xml")
    writer.SetInputConnection(reader.GetOutputPort())
    writer.Write()
    return "a.vtk", "a.xml"


@pytest.mark.parametrize("kind", ["Rectilinear", "Structured"])
@pytest.mark.parametrize("on_cells", [False, True])
def test_even_vtk_grids(kind, on_cells):
    z, y, x = np.ix_(*(np.arange(size + on_cells) for size in CUBE.shape))
    for path in write_vtk_grid(kind, (x, -y, z), CUBE):
        assert_array_equal(field_from(path, (8, 6, 5)), CUBE[:, ::-1])
    for path in write_vtk_grid(kind, (x**2, y, z), CUBE):
        with pytest.raises(parch.InputError, match="not evenly spaced in x"):
            field_from(path, (8, 6, 5))


def test_a_structured_grid_may_run_along_any_axes_but_not_across_them():
    z, y, x = np.ix_([0], range(6), range(8))
    path = write_vtk_grid("Structured", (y, x, z), CUBE[:1])[0]
    assert_array_equal(field_from(path, (6, 8)), FIELD.T)
    with pytest.raises(parch.InputError, match="bent"):
        field_from(write_vtk_grid("Structured", (x + 0.02 * x * y, y, z), CUBE[:1])[0])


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
