"""Move the files of an earlier run out of the way, so that a folder never mixes two runs."""

import os
import re
import shutil
from pathlib import Path

from parskel.io.atomic import writing
from parskel.io.history import is_history

CHECKPOINT = "checkpoint.h5"
HISTORY = "history.csv"
HISTORY_PICTURE = "history.png"
SERIES = {"vtkhdf": "series.vtkhdf", "pvd": "series.pvd"}  # by output.series
SHEET_SERIES = "sheets.pvd"
PVD_FRAMES = "series-frames"
GRIDS = "solution", "faces", "detail", "sheets", "wells"  # the stems of the `.pvtu` files
EARLIER = "earlier-run"

# `solution.h5` stays where it is, since a case may name it as its initial state.
_FINAL_RESULTS = rf"summary\.json|solution\.png|({'|'.join(GRIDS)})\.pvtu|pieces-[0-9a-f]{{8}}"


def holds_transient_run(folder: Path) -> bool:
    return any((folder / name).is_file() for name in (CHECKPOINT, *SERIES.values())) or is_history(folder / HISTORY)


def set_aside(folder: Path) -> list[str]:
    """Move a run's files to the subfolder `EARLIER`, in place of those there. Returns a notice if there were any."""
    target = folder / EARLIER
    with writing(target):
        paths = _files_of_run(folder)
        if not paths:
            return []
        notice = f"the files of the earlier run in {folder} were moved to {target}"
        if (folder / CHECKPOINT).is_file():
            notice += f". To go on from its checkpoint, use --restart --output {target}"
        if (target / CHECKPOINT).is_file():
            notice += ". The run that was there before, and its checkpoint, were deleted"
        target.mkdir(exist_ok=True)
        for path in _files_of_run(target):
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()
        for path in paths:
            os.replace(path, target / path.name)
    return [notice]


def remove_partial_files(folder: Path) -> None:
    """Remove the unfinished checkpoints, series and histories that killed runs have left."""
    with writing(folder):
        for name in CHECKPOINT, HISTORY, *SERIES.values():
            for path in folder.glob(f".{name}.*.partial"):
                path.unlink()


def _files_of_run(folder: Path) -> list[Path]:
    """List the files that a run has written, the checkpoint first."""
    paths = [folder / name for name in (CHECKPOINT, *SERIES.values(), SHEET_SERIES)]
    if is_history(folder / HISTORY):
        paths += [folder / HISTORY, folder / HISTORY_PICTURE]
    final = (path for path in folder.iterdir() if re.fullmatch(_FINAL_RESULTS, path.name))
    return [*filter(Path.is_file, paths), *folder.glob(PVD_FRAMES), *final]
