"""The XDMF index that shows a series of snapshots to ParaView and VisIt."""

from collections.abc import Iterable

from parch.spectral.grid import AXES
from parch.spectral.selection import Selection


def xdmf_series(selection: Selection, snapshots: Iterable[tuple[float, str]]) -> str:
    """The index of (time, relative path) pairs. XDMF lists z first, and 2D is one layer of 3D."""
    flat = 3 - selection.grid.ndim
    names = list(selection.indices)
    shape = _joined([1] * flat + list(selection.shape))
    origin = _joined([0.0] * flat + [float(selection.coordinates(name)[0]) for name in names])
    steps = [selection.grid.spacing[AXES.index(name)] * selection.stride for name in names]
    spacing = _joined(steps[:1] * flat + steps)
    vector = 'DataItem Format="XML" NumberType="Float" Precision="8" Dimensions="3"'
    values = f'DataItem Format="HDF" NumberType="Float" Precision="{selection.dtype.itemsize}"'
    grids = "".join(
        f"""
      <Grid Name="phi" GridType="Uniform">
        <Time Value="{time!r}"/>
        <Topology TopologyType="3DCoRectMesh" Dimensions="{shape}"/>
        <Geometry GeometryType="ORIGIN_DXDYDZ">
          <{vector}>{origin}</DataItem>
          <{vector}>{spacing}</DataItem>
        </Geometry>
        <Attribute Name="phi" AttributeType="Scalar" Center="Node">
          <{values} Dimensions="{shape}">{path}:/phi</DataItem>
        </Attribute>
      </Grid>"""
        for time, path in snapshots
    )
    return f"""<?xml version="1.0"?>
<Xdmf Version="2.0">
  <Domain>
    <Grid Name="fields" GridType="Collection" CollectionType="Temporal">{grids}
    </Grid>
  </Domain>
</Xdmf>
"""


def _joined(numbers: Iterable[float]) -> str:
    return " ".join(map(repr, numbers))
