"""A scaling study's folder: its plan in `study.json`, and one subfolder of results for each number of ranks."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from parskel.base.errors import InputError
from parskel.base.progress import PHASES
from parskel.io.atomic import prepare_folder, write_text
from parskel.mesh.generate.generators import find_generator, is_generator

VERSION = 1
Row = dict[str, Any]
TIMES = ("meshing", *PHASES[1:], "total")  # the columns of seconds; the column `mesh` holds the mesh's name
_PHASE_OF = {phase: phase for phase in TIMES[1:]} | {"meshing": "mesh"}  # in the order of `scaling.csv`
EFFICIENCIES = {"efficiency": ("assemble", "solve", "recover"), "whole_efficiency": ("total",)}


@dataclass(frozen=True)
class Study:
    """The plan of a scaling study.

    Attributes:
        weak: Whether the mesh grows with the number of ranks.
        arguments: The arguments of `parskel run` that all runs share.
        petsc: The options that follow `--`.
        case: The text of the case file, if there is one, so that a change to it is noticed.
        meshes: The mesh for each number of ranks.
    """

    weak: bool
    arguments: list[str]
    petsc: list[str]
    case: str | None
    meshes: dict[int, str]

    def command(self, folder: Path, ranks: int) -> list[str]:
        """Return what follows `python` in the command of one run."""
        output = str(run_folder(folder, ranks).resolve())
        words = ["-m", "parskel", "run", *self.arguments, "--mesh", self.meshes[ranks], "--output", output]
        return [*words, "--", *self.petsc] if self.petsc else words


def run_folder(folder: Path, ranks: int) -> Path:
    """Return the subfolder for the results of one run."""
    return folder / f"ranks-{ranks}"


def is_done(folder: Path, ranks: int) -> bool:
    """Tell whether a run has finished: its summary is the last thing that it writes."""
    return (run_folder(folder, ranks) / "summary.json").exists()


def meshes_for(names: list[str], ranks: list[int], weak: bool) -> dict[int, str]:
    """Give each number of ranks its generator, or the absolute path of its mesh.

    `names` has one mesh, or in a `weak` study one for each number of ranks. A weak study enlarges a single generator
    from the first run on, so that each rank keeps about as many cells. Raises an `InputError` if the meshes do not suit
    the kind of study.
    """
    names = [name if is_generator(name) else str(Path(name).resolve()) for name in names]
    if weak and len(names) == len(ranks):
        return dict(zip(ranks, names, strict=True))
    if len(names) != 1 or (weak and not is_generator(names[0])):
        raise InputError("give one --mesh; a weak study needs a generator, or else one mesh for each number of ranks")
    if not weak:
        return dict.fromkeys(ranks, names[0])
    return {count: _enlarged(names[0], count / ranks[0]) for count in ranks}


def _enlarged(name: str, factor: float) -> str:
    """Name the mesh of the same generator and proportions that has about `factor` times as many cells."""
    generator, counts = find_generator(name)
    enlarged = [str(max(1, round(count * factor ** (1 / generator.dimension)))) for count in counts]
    size = enlarged[0] if len(set(counts)) == 1 else "x".join(enlarged)
    return f"{name.partition(':')[0]}:{size}"


def load_study(folder: Path) -> Study:
    """Read the plan in a folder's `study.json`."""
    path = folder / "study.json"
    try:
        stored = json.loads(path.read_text())
        if stored["version"] != VERSION:
            raise ValueError(f"this parskel reads version {VERSION} only")
        return Study(
            weak=stored["weak"],
            arguments=stored["arguments"],
            petsc=stored["petsc"],
            case=stored["case"],
            meshes={int(ranks): mesh for ranks, mesh in stored["meshes"].items()},
        )
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"cannot read the study in {path}: {getattr(error, 'strerror', error)}") from None


def start_study(folder: Path, study: Study) -> Study:
    """Record a plan in `folder`, which is created if need be, or add its runs to those of the same plan there.

    Returns the plan, with the folder's earlier runs if any of them has finished. Raises an `InputError` if the folder
    holds results of another plan.
    """
    prepare_folder(folder)
    if (folder / "study.json").exists():
        earlier = load_study(folder)
        if any(is_done(folder, ranks) for ranks in earlier.meshes):
            if not _continues(earlier, study):
                raise InputError(f"{folder} holds results of a different study; choose another --output")
            study = replace(study, meshes=earlier.meshes | study.meshes)
    write_text(folder / "study.json", json.dumps({"version": VERSION, **asdict(study)}, indent=2) + "\n")
    return study


def _continues(earlier: Study, study: Study) -> bool:
    """Tell whether two plans differ in their numbers of ranks alone."""
    if replace(earlier, meshes=study.meshes) != study:
        return False
    if study.weak:
        return all(earlier.meshes.get(ranks, mesh) == mesh for ranks, mesh in study.meshes.items())
    return len({*earlier.meshes.values(), *study.meshes.values()}) == 1


def collect(folder: Path, study: Study) -> list[Row]:
    """Return a row of `scaling.csv` for each run that has finished, from the fewest ranks to the most.

    An efficiency is the number of unknowns that one rank gets through in a second, divided by that of the first run: in
    the solver's phases, and in the whole run. Raises an `InputError` if the summary of a run cannot be read.
    """
    rows = [_read_run(folder, ranks) for ranks in sorted(study.meshes) if is_done(folder, ranks)]
    for row in rows:
        for name, phases in EFFICIENCIES.items():
            row[name] = _throughput(row, phases) / _throughput(rows[0], phases)
    return rows


def _read_run(folder: Path, ranks: int) -> Row:
    """Pick a run's figures from its summary."""
    path = run_folder(folder, ranks) / "summary.json"
    try:
        summary = json.loads(path.read_text())
        return {
            **{key: summary[key] for key in ("ranks", "mesh", "cells", "unknowns")},
            **{column: summary["timings"][phase] for column, phase in _PHASE_OF.items()},
            "iterations": summary["solver"]["iterations"],
            **({"stages": summary["time"]["stages"]} if summary.get("time") else {}),
            "memory_mb": summary["peak_memory_mb"]["max"],
            **summary["partition"],
            "oversubscribed": summary["oversubscribed"],
            **dict.fromkeys(EFFICIENCIES),
            # Earlier releases did not record the mean over the ranks.
            **{f"mean_{column}": summary.get("mean_timings", {}).get(phase) for column, phase in _PHASE_OF.items()},
        }
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"cannot read {path} ({error}); delete it to repeat that run") from None


def _throughput(row: Row, phases: tuple[str, ...]) -> float:
    """Return the number of unknowns that one rank takes through these phases in a second.

    A transient run counts them in each stage, since a finer mesh may take more steps.
    """
    seconds = sum(row[phase] for phase in phases)
    return max(row["unknowns"], 1) * row.get("stages", 1) / (row["ranks"] * seconds)
