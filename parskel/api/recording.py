"""The files that a transient run writes as it goes."""

import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from parskel.base.errors import InputError
from parskel.drivers.time.frames import FrameTimes
from parskel.io import hdf5
from parskel.io.atomic import flush_to_disk, writing
from parskel.io.earlier_run import (
    CHECKPOINT,
    HISTORY,
    HISTORY_PICTURE,
    SERIES,
    SHEET_SERIES,
    remove_partial_files,
    set_aside,
)
from parskel.io.history import HistoryFile, Row, is_history, read_history
from parskel.io.lock import Lock, lock_folder
from parskel.io.pictures import save_figure
from parskel.io.pvd_series import PvdSeries, SheetSeries
from parskel.io.results import Output, using_folder
from parskel.io.series import Series
from parskel.mesh.distributed import Mesh
from parskel.post.history_picture import history_picture
from parskel.system.fields import Fields
from partition import from_root

_CHECKPOINT_SECONDS = 600.0
_SERIES: dict[str, type[Series] | type[PvdSeries]] = {"vtkhdf": Series, "pvd": PvdSeries}


class Recording:
    """The history, the series and the checkpoint in a run's folder. The constructor and all methods are collective.

    A step's row and frame are written before its checkpoint, so a restart only ever has to drop what came later.
    The folder is locked until the run reaches its end or is released. A later step locks it again.
    """

    def __init__(self, folder: Path, mesh: Mesh, output: Output, frame_times: FrameTimes) -> None:
        self.folder = folder
        self.comm = mesh.comm
        self._mesh = mesh
        self._output = output
        self._frame_times = frame_times
        self._history = HistoryFile(folder / HISTORY)
        self._series: Series | PvdSeries | None = None
        self._sheets: PvdSeries | None = None
        self._frames_left = 0
        self._checkpoint_due = 0.0  # The first step gives a checkpoint, which shows early that one can be written.
        self._lock: Lock | None = None  # on rank 0
        with using_folder(self.comm, folder):
            from_root(self.comm, self._check_names)
            from_root(self.comm, self._hold_lock)

    def begin(self, row: Row, columns: Iterable[str], fields: Mapping[str, Fields]) -> list[str]:
        """Move an earlier run aside, and record the initial state. Returns the notices."""
        notices = from_root(self.comm, lambda: set_aside(self.folder))
        from_root(self.comm, lambda: remove_partial_files(self.folder))
        from_root(self.comm, lambda: self._history.begin(row, columns))
        self._frames_left = self._frame_times.left_after(row["time"])
        if self._output.vtk:
            self._begin_series(row["time"], fields)
            self._begin_sheets(row["time"], fields)
        return notices

    def resume(self, row: Row, fields: Mapping[str, Fields]) -> list[str]:
        """Drop what was recorded after the checkpoint, whose `row` and `fields` are given. Returns the notices."""
        now = row["time"]
        has_history, present_series = from_root(self.comm, lambda: self._rewind(row))
        self._frames_left = self._frame_times.left_after(now)
        self._postpone_checkpoint()
        missing = [] if has_history else [HISTORY]
        for kind in present_series:
            path = self.folder / SERIES[kind]
            if self._output.vtk and kind == (self._output.series or present_series[0]):
                self._series = _SERIES[kind].resume(path, self._mesh, now, self._frames_left)
            else:  # The output no longer asks for it, so it ends at the checkpoint.
                _SERIES[kind].resume(path, self._mesh, now, 0)
        if self._output.vtk and self._series is None:
            missing.append(self._begin_series(now, fields))
        if self.comm.bcast((self.folder / SHEET_SERIES).exists()):
            sheets = SheetSeries.resume(self.folder / SHEET_SERIES, self._mesh, now, 0)
            self._sheets = sheets if any(each.sheets for each in fields.values()) and self._output.vtk else None
        elif self._output.vtk:
            self._begin_sheets(now, fields)
        self._release_at_end(now)
        return [f"there was no {self.folder / name} to continue, so it begins at t = {now:.7g}" for name in missing]

    def add_row(self, row: Row) -> None:
        from_root(self.comm, self._check_ownership)
        from_root(self.comm, lambda: self._history.append(row))

    def is_frame_due(self, now: float) -> bool:
        return self._series is not None and self._frame_times.left_after(now) < self._frames_left

    def add_frame(self, now: float, fields: Mapping[str, Fields]) -> None:
        from_root(self.comm, self._check_ownership)
        for series in self._all_series:
            series.append(now, fields)
        self._frames_left = self._frame_times.left_after(now)

    def is_checkpoint_due(self) -> bool:
        return bool(self.comm.bcast(time.monotonic() >= self._checkpoint_due))

    def write_checkpoint(self, now: float, mesh: Mesh, stored: Mapping[str, hdf5.StoredSolution]) -> None:
        """Replace the checkpoint, once all that it presumes is on the disk."""
        from_root(self.comm, self._check_ownership)
        with writing(self._history.path):
            from_root(self.comm, lambda: flush_to_disk(self._history.path))
        for series in self._all_series:
            series.flush()
        hdf5.write(self.folder / CHECKPOINT, mesh, stored)
        self._postpone_checkpoint()
        self._release_at_end(now)

    def release(self) -> None:
        """Let other runs use the folder. Not collective, so a rank that has failed alone may call it."""
        self._lock = None

    @property
    def files(self) -> list[str]:
        """The names of the files that are in place."""
        return [HISTORY, *(series.path.name for series in self._all_series), CHECKPOINT]

    def final_files(self) -> dict[str, Callable[[Path], object]]:
        """Return, by its name, a collective function that writes each file that only the end of a run gives."""
        from_root(self.comm, self._history.check_unchanged)

        def draw(path: Path) -> None:
            from_root(self.comm, lambda: save_figure(path, history_picture(read_history(self._history.path))))

        return {HISTORY_PICTURE: draw} if self._output.plot else {}

    @property
    def _all_series(self) -> list[Series | PvdSeries]:
        return [series for series in (self._series, self._sheets) if series]

    def _hold_lock(self) -> None:
        self._lock = self._lock or lock_folder(self.folder)

    def _check_ownership(self) -> None:
        """Refuse to write if another run is using the folder, or has used it since this one last wrote. On one rank."""
        self._history.check_unchanged()
        self._hold_lock()

    def _release_at_end(self, now: float) -> None:
        if not self._frame_times.left_after(now):
            self.release()

    def _check_names(self) -> None:
        """Refuse to write over something that no run has written."""
        for name in CHECKPOINT, *SERIES.values():
            if (self.folder / name).is_dir():
                raise InputError(f"cannot write {self.folder / name}: it is a folder")
        if self._history.path.exists() and not is_history(self._history.path):
            raise InputError(f"{self._history.path} is not a run's history. Move it away, or choose another folder")

    def _begin_series(self, now: float, fields: Mapping[str, Fields]) -> str:
        """Write a first frame, and return the name of the series."""
        kind = self._output.series
        if kind != "pvd":  # Polyhedra in VTKHDF crash ParaView 6.0, so they have to be asked for.
            path = self.folder / SERIES["vtkhdf"]
            self._series = Series.begin(
                path, self._mesh, 1 + self._frames_left, list(fields), with_polyhedra=kind == "vtkhdf"
            )
        self._series = self._series or PvdSeries(self.folder / SERIES["pvd"], self._mesh)
        self._series.append(now, fields)
        return self._series.path.name

    def _begin_sheets(self, now: float, fields: Mapping[str, Fields]) -> None:
        if any(each.sheets for each in fields.values()):
            self._sheets = SheetSeries(self.folder / SHEET_SERIES, self._mesh)
            self._sheets.append(now, fields)

    def _rewind(self, row: Row) -> tuple[bool, list[str]]:
        """Take the history back to a row. Returns whether there was one, and which series there are. On one rank."""
        remove_partial_files(self.folder)
        if self._frame_times.left_after(row["time"]):
            with writing(self.folder):
                (self.folder / HISTORY_PICTURE).unlink(missing_ok=True)
        has_history = self._history.path.exists()
        if has_history:
            self._history.resume(int(row["step"]))
        else:
            self._history.begin(row, row)
        return has_history, [kind for kind, name in SERIES.items() if (self.folder / name).exists()]

    def _postpone_checkpoint(self) -> None:
        interval = self._output.checkpoint_seconds
        self._checkpoint_due = time.monotonic() + (_CHECKPOINT_SECONDS if interval is None else interval)
