"""The XDMF index that shows a series of snapshots to ParaView and VisIt."""

import os
from collections.abc import Iterable
from pathlib import Path

from parch.io.files import replacing
from parch.spectral.grid import AXES
from parch.spectral.selection import Selection

_HEAD = b"""<?xml version="1.0"?>
<Xdmf Version="2.0">
  <Domain>
    <Grid Name="fields" GridType="Collection" CollectionType="Temporal">"""
_TAIL = b"""
    </Grid>
  </Domain>
</Xdmf>
"""


class Index:
    """An XDMF file that starts with the given (time, snapshot) pairs, and grows in place.

    The file exists only while the series has a snapshot.
    """

    def __init__(
        self, path: Path, selection: Selection, snapshots: Iterable[tuple[float, Path]]
    ) -> None:
        self.path, self._template = path, _template(selection)
        self._write_whole(list(snapshots))

    def add(self, time: float, snapshot: Path) -> None:
        if not self.path.exists():
            self._write_whole([(time, snapshot)])
            return
        end = self.path.stat().st_size - len(_TAIL)
        try:
            self._write_at(end, self._entry(time, snapshot) + _TAIL)
        except OSError:
            os.truncate(self.path, end + len(_TAIL))  # leave no partial entry
            self._write_at(end, _TAIL)
            raise

    def _write_at(self, position: int, text: bytes) -> None:
        with self.path.open("r+b") as stream:
            stream.seek(position)
            stream.write(text)

    def _write_whole(self, snapshots: list[tuple[float, Path]]) -> None:
        if not snapshots:
            self.path.unlink(missing_ok=True)
            return
        with replacing(self.path) as draft, draft.open("wb") as stream:
            stream.write(_HEAD)
            stream.writelines(self._entry(*snapshot) for snapshot in snapshots)
            stream.write(_TAIL)

    def _entry(self, time: float, snapshot: Path) -> bytes:
        file = snapshot.relative_to(self.path.parent).as_posix()
        return self._template.format(time=time, file=file).encode()


def _template(selection: Selection) -> str:
    """One snapshot's entry, with {time} and {file} to fill in.

    XDMF lists z first, and a 2D field is written as one layer of a 3D field. The coordinates are
    explicit, since ParaView and VisIt read an origin and a spacing in opposite orders.
    """

    def item(dimensions: object, content: object, form: str = "HDF", precision: int = 8) -> str:
        kind = f'Format="{form}" NumberType="Float" Precision="{precision}"'
        return f'<DataItem {kind} Dimensions="{dimensions}">{content}</DataItem>'

    def coordinates(name: str) -> str:
        points = selection.coordinates(name) if name in selection.indices else [0.0]
        if len(points) == 1:  # the snapshot may lack this axis
            return item(1, float(points[0]), "XML")
        return item(len(points), f"{{file}}:/{name}")

    shape = " ".join(map(str, [1, *selection.shape][-3:]))
    x, y, z = map(coordinates, AXES)
    attributes = "".join(
        f"""
        <Attribute Name="{name}" AttributeType="Scalar" Center="Node">
          {item(shape, f"{{file}}:/{name}", precision=selection.dtype.itemsize)}
        </Attribute>"""
        for name in selection.fields or ["phi"]
    )
    return f"""
      <Grid Name="phi" GridType="Uniform">
        <Time Value="{{time!r}}"/>
        <Topology TopologyType="3DRectMesh" Dimensions="{shape}"/>
        <Geometry GeometryType="VXVYVZ">
          {x}
          {y}
          {z}
        </Geometry>{attributes}
      </Grid>"""
