"""The frames of a transient run as a `.pvd` collection, which repeats the mesh but opens in any version of ParaView."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from parskel.base.errors import InputError
from parskel.io.atomic import flush_to_disk, write_text, writing
from parskel.io.earlier_run import PVD_FRAMES
from parskel.io.views import cell_view, sheet_view
from parskel.io.vtu_writer import write_grid
from parskel.mesh.distributed import Mesh
from parskel.mesh.vtk_grid import Piece
from parskel.system.fields import Fields, array_name
from partition import collective, from_root


class PvdSeries:
    """Is used like `Series`, and needs no room in advance. The collection names a frame once that is whole."""

    stem = "frame"  # of the frames' files

    def __init__(self, path: Path, mesh: Mesh, times: Iterable[float] = ()) -> None:
        self.path = path
        self.mesh = mesh
        self._times = list(times)
        self._folder = path.with_name(PVD_FRAMES)
        self._unflushed: list[Path] = []  # the files of frames that this rank has written since the last `flush`

    @classmethod
    def resume(cls, path: Path, mesh: Mesh, time: float, room: int) -> "PvdSeries":
        series = cls(path, mesh, [each for each in from_root(mesh.comm, lambda: _read_times(path)) if each <= time])
        from_root(mesh.comm, series._write_collection)
        from_root(mesh.comm, series._remove_later_frames)
        return series

    def append(self, time: float, fields: Mapping[str, Fields]) -> None:
        def make_piece() -> Piece:
            self._folder.mkdir(exist_ok=True)
            return self._view(fields)

        stem = f"{self.stem}-{len(self._times)}"
        self._unflushed += write_grid(self.mesh.comm, self._folder / f"{stem}.pvtu", stem, make_piece, self._folder)
        self._times.append(float(time))
        from_root(self.mesh.comm, self._write_collection)

    def flush(self) -> None:
        comm = self.mesh.comm
        with collective(comm), writing(self._folder):
            for path in self._unflushed + [self.path] * (comm.rank == 0):
                with suppress(FileNotFoundError):  # A user may delete frames to make room.
                    flush_to_disk(path)
        self._unflushed.clear()

    def _view(self, fields: Mapping[str, Fields]) -> Piece:
        piece = cell_view(self.mesh, fields)
        kept = [array_name(name, quantity) for name in fields for quantity in ("potential", "flux")]
        return replace(piece, cell_data={name: piece.cell_data[name] for name in [*kept, "cell"]})

    def _write_collection(self) -> None:
        lines = ['<?xml version="1.0"?>', '<VTKFile type="Collection" version="1.0">', "<Collection>"]
        for frame, time in enumerate(self._times):
            lines.append(f'<DataSet timestep="{time!r}" file="{PVD_FRAMES}/{self.stem}-{frame}.pvtu"/>')
        write_text(self.path, "\n".join([*lines, "</Collection>", "</VTKFile>", ""]))

    def _remove_later_frames(self) -> None:
        with writing(self._folder):
            for path in self._folder.glob(f"{self.stem}-*"):
                number = re.match(rf"{self.stem}-(\d+)", path.name)
                if number and int(number[1]) >= len(self._times):
                    path.unlink()


class SheetSeries(PvdSeries):
    """The frames of the sheets, beside those of the cells."""

    stem = "sheets"

    def _view(self, fields: Mapping[str, Fields]) -> Piece:
        return sheet_view(self.mesh, fields)


def _read_times(path: Path) -> list[float]:
    try:
        return [float(text) for text in re.findall('timestep="([^"]*)"', path.read_text(encoding="utf-8"))]
    except (OSError, ValueError) as error:
        raise InputError(f"cannot continue {path}: {error}. Move it away to begin another series") from None
