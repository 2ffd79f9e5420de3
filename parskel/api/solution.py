"""The result of a solve."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from parskel.base.callbacks import require_all_ranks
from parskel.base.errors import InputError
from parskel.base.limits import is_oversubscribed
from parskel.base.progress import PHASES, peak_memory_mb
from parskel.io import hdf5, records
from parskel.io.csv import write_csv
from parskel.io.pictures import picture_format, save_figure
from parskel.io.results import Output, steady_notices, write_results
from parskel.io.views import cell_view
from parskel.mesh.distributed import Mesh
from parskel.mesh.vtk_grid import pyvista_grid
from parskel.polynomials.measures import true_areas, true_volumes
from parskel.post.accuracy import Accuracy
from parskel.post.balance import FaceFluxes, face_fluxes
from parskel.post.cycles_picture import cycles_picture
from parskel.post.estimate_report import Cycle, Estimate
from parskel.post.interfaces import InterfaceValues
from parskel.post.nonlinear import NonlinearReport
from parskel.post.norms import Errors
from parskel.post.picture import picture
from parskel.post.points import Values, values_at
from parskel.post.probes import locate_probes, named_points
from parskel.post.statistics import BoundaryValues, Range, RegionValues, Statistics
from parskel.post.thin_parts import SheetValues, WellValues
from parskel.post.time_report import TimeReport
from parskel.solvers.settings import SolverReport
from parskel.system.fields import Fields
from parskel.system.state import State
from partition import from_root, global_max, global_sum

if TYPE_CHECKING:
    from parskel.api.coupled_solution import CoupledSolution

SUMMARY_VERSION = 1
# A file stores these attributes of a solution under their own names.
PLAIN_RESULTS = "method", "unknowns", "energy", "integral", "outflow", "conservation", "timings"
OPTIONAL_RECORDS: dict[str, Any] = {
    "accuracy": Accuracy,
    "time": TimeReport,
    "nonlinear": NonlinearReport,
    "estimate": Estimate,
}


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A discrete solution, from `solve`, `System.solve` or `load_solution`.

    Its numbers are those of the whole mesh, as in `summary.json`. They are equal on all ranks, and any rank may read
    them by itself.

    Attributes:
        mesh: The mesh, with the sets that the problem has defined by `where`, and cut along its sheets.
        method: The method's name, family, degrees and stabilisation factor.
        unknowns: The size of the face system.
        energy: a_h(u_h, u_h), which is the diffusion and the stabilisation, boundary values included.
        integral: The integral of the cell unknown u_h.
        outflow: The flow −∫ K∇u·n out of each named boundary. These sets may overlap. `default`, the faces without
            a named condition, is listed if the names leave a part of the boundary out.
        outflow_by_condition: The flow out of the faces on which each boundary condition holds, `default` included.
            It always adds up to the total. It is empty if the solution was loaded from a file that lacks it.
        conservation: The largest imbalance of a cell or of a face's two fluxes, over the largest flux.
        errors: The errors, if the problem has an exact solution.
        solver: What the linear solver did.
        notices: Remarks on the mesh, the data and the solve, which deserve to be read.
        timings: This rank's seconds in each phase.
        time: The course of the run that has led to the solution, unless it is steady.
        nonlinear: What Newton's method did, if a coefficient depends on u.
        estimate: The bound on the error, if `solve` was asked for it.
        cycles: The solves of an adaptive run, of which this is the last.
        accuracy: A cheap estimate of the error of u, as `accuracy.relative`. An old file may lack it.

    Example:
        >>> solution = parskel.solve("quad:4", parskel.Problem(exact="1 + 2*x"))
        >>> solution
        <Solution on quad:4: hho of degree 1, 48 unknowns, u from 1 to 3, energy 4>
        >>> round(solution.boundaries["ymax"].mean, 5)
        2.0
    """

    mesh: Mesh
    fields: Fields
    method: dict[str, Any]
    unknowns: int
    energy: float
    integral: float
    outflow: dict[str, float]
    outflow_by_condition: dict[str, float]
    conservation: float
    errors: Errors | None
    solver: SolverReport
    notices: tuple[str, ...]
    timings: dict[str, float]
    statistics: Statistics
    time: TimeReport | None = None
    nonlinear: NonlinearReport | None = None
    estimate: Estimate | None = None
    cycles: tuple[Cycle, ...] = ()
    state: State | None = None  # A solution from a file or of a saddle-point formulation has none.
    origin: Path | None = None  # the folder of the transient run or of the file that the solution comes from
    accuracy: Accuracy | None = None
    well_cells: tuple[int, ...] | None = None  # the numbers of the cells with point or line sources; old files lack it

    def __repr__(self) -> str:
        parts = [
            f"{self.method['name']} of degree {self.method['degree']}",
            f"{self.unknowns:,} unknowns",
            f"u from {self.range.min:.5g} to {self.range.max:.5g}",
            f"energy {self.energy:.5g}",
        ]
        if self.notices:
            parts.append("see its notices")
        return f"<Solution on {self.mesh.name}: {', '.join(parts)}>"

    @property
    def range(self) -> Range:
        """The `min` and `max` of the reconstructed potential p_T, with their places `min_at` and `max_at`."""
        return self.statistics.range

    @property
    def interfaces(self) -> dict[str, InterfaceValues]:
        """The `flow` across each interface of the problem, from its first region to its second, and its `measure`."""
        return self.statistics.interfaces

    @property
    def sheets(self) -> dict[str, SheetValues]:
        """The `mean`, `min` and `max` of u in each sheet, its `measure`, and the flows in it."""
        return self.statistics.sheets

    @property
    def wells(self) -> dict[str, WellValues]:
        """The `rate` and the `level` of each well."""
        return self.statistics.wells

    @property
    def cell_mean_range(self) -> Range:
        """The `min` and `max` of the cell means."""
        return self.statistics.cell_mean_range

    @property
    def regions(self) -> dict[str, RegionValues]:
        """The `mean`, `min` and `max` of u in each region, and its `volume`."""
        return self.statistics.regions

    @property
    def boundaries(self) -> dict[str, BoundaryValues]:
        """The `mean`, `min` and `max` of u on each named boundary and on `default`, and its `measure`."""
        return self.statistics.boundaries

    @property
    def cell_ids(self) -> np.ndarray:
        """The numbers that this rank's cells have in the whole mesh, in ascending order."""
        return self.mesh.cell_ids

    @property
    def cell_means(self) -> np.ndarray:
        """The mean of u in each of the cells `cell_ids`. `mesh.gather` joins the means of all ranks."""
        return self.fields.means[self.mesh.file_order]

    @property
    def cell_estimates(self) -> np.ndarray | None:
        """Each of those cells' share of the `estimate`, if there is one. Their squares add up to the bound's."""
        shares = self.fields.error_shares
        return None if shares is None else shares[self.mesh.file_order]

    @property
    def cell_accuracy(self) -> np.ndarray | None:
        """The estimated error in each of those cells. Its root mean square by volume is `accuracy.relative`."""
        errors = self.fields.relative_errors
        return None if errors is None else errors[self.mesh.file_order]

    def evaluate(self, points: Any) -> Values:
        """Evaluate the potential and the flux at many points. Collective, except inside a coefficient.

        Args:
            points: One point, or an array `(n, d)` of them. Each rank may give its own. Inside a function that is a
                coefficient they must lie in the rank's own cells, as they do if both solves have the same mesh.

        Returns:
            The `potential`, the `flux` and the `cell` at each point. Outside the mesh the values are NaN.

        Raises:
            InputError: The points have the wrong shape, are not finite, or are out of a coefficient's reach.

        Example:
            >>> solution = parskel.solve("quad:4", parskel.Problem(exact="x*y"))
            >>> solution.evaluate([[0.5, 0.2], [3, 3]]).potential.round(5).tolist()
            [0.1, nan]
        """
        return values_at(self.mesh, self.fields, points)

    def probe(self, points: Mapping[str, Sequence[float]]) -> dict[str, float]:
        """Evaluate the potential at a few named points, as for `probes` in `summary.json`. Collective.

        A point on a face or a corner between materials gets the value from the best conductor's side, where the
        potential varies least and is most accurate. One on a sheet reads the sheet.

        Args:
            points: The coordinates of each point, by its name. All ranks must give the same.

        Returns:
            The reconstructed potential p_T at each point, by its name.

        Raises:
            InputError: A point is outside the mesh, or has the wrong number of coordinates.

        Example:
            >>> solution = parskel.solve("quad:4", parskel.Problem(exact="x*y"))
            >>> round(solution.probe({"E": [0.5, 0.2]})["E"], 5)
            0.1
        """
        require_all_ranks(self.mesh.comm, "call probe")
        return locate_probes(self.mesh, named_points(points)).evaluate(self.fields)

    def face_fluxes(self) -> FaceFluxes:
        """List the conservative fluxes out of this rank's cells. Not collective.

        Returns:
            The `cell`, `center`, `normal`, `area` and `flux` for each face of each cell.

        Example:
            >>> solution = parskel.solve("quad:4", parskel.Problem(source=3))
            >>> round(float(solution.face_fluxes().flux.sum()), 5)
            3.0
        """
        return face_fluxes(self.mesh, self.fields)

    def plot(self, path: str | PathLike[str] | None = None, slice: str | None = None) -> Any:
        """Draw the potential, the magnitude of the flux, and the cells' shares of any estimate. Collective.

        Args:
            path: A file to write the picture to, in the format that its suffix names, such as `.png`, `.pdf` or `.svg`.
            slice: The plane to show of a 3D mesh, such as `"z=0.5"`, or `"z"` for the middle. The default cuts the
                mesh's shortest extent in the middle.

        Returns:
            The Matplotlib figure on rank 0, which a notebook shows, and None on the other ranks.

        Raises:
            InputError: The slice misses the mesh, the suffix names no format, or the file cannot be written.

        Example:
            >>> figure = parskel.solve("quad:4", parskel.Problem(source=1)).plot("plate.pdf")
            >>> figure.axes[0].get_title()
            'potential u'
        """
        return draw(self._parts, path, slice)

    def to_pyvista(self) -> Any:
        """Copy the solution on this rank's cells into a PyVista grid. Not collective.

        Returns:
            A `pyvista.UnstructuredGrid` with the arrays of `solution.pvtu`, and with its cells in the order of
            `cell_ids`. Each cell has its own copies of its corners, since the potential jumps between cells.

        Raises:
            InputError: PyVista is not installed.

        Example:
            >>> grid = parskel.solve("hex:2", parskel.Problem(exact="4*z")).to_pyvista()
            >>> round(float(grid.point_data["potential"].max()), 5)
            4.0
        """
        grid = pyvista_grid(cell_view(self.mesh, {"": self.fields}).take(self.mesh.file_order))
        if grid.n_cells:
            grid.set_active_scalars("potential", preference="point")
        return grid

    def summary(self, output: Output = Output()) -> dict[str, Any]:
        """Collect the contents of `summary.json`, and write nothing. Collective.

        Args:
            output: Names the probes to evaluate.

        Returns:
            Nested dictionaries of numbers and text, the same on all ranks.

        Raises:
            InputError: A probe does not suit the mesh.

        Example:
            >>> parskel.solve("quad:4", parskel.Problem(source=1)).summary()["cells"]
            16
        """
        return self._summary(self.probe(output.probes))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the mesh and the solution to one HDF5 file, for `parskel.load_solution`. Collective.

        Args:
            path: The file, which appears whole or not at all.

        Raises:
            InputError: The file cannot be written.

        Example:
            >>> parskel.solve("quad:4", parskel.Problem(source=1)).save("plate.h5")
            >>> parskel.load_solution("plate.h5").unknowns
            48
        """
        hdf5.write(Path(path), self.mesh, {"": stored_form(self)})

    def write(self, folder: str | PathLike[str], output: Output = Output()) -> dict[str, Any]:
        """Write a folder of results, as `parskel run` does. Collective.

        Args:
            folder: The folder, which is created if need be. Earlier results in it are replaced, while those of
                another transient run are moved to its subfolder `earlier-run`.
            output: What to write besides `summary.json`, and the probes to evaluate.

        Returns:
            The contents of `summary.json`.

        Raises:
            InputError: A probe or the slice does not suit the mesh, or a file cannot be written.

        Example:
            >>> solution = parskel.solve("quad:4", parskel.Problem(source=1))
            >>> solution.write("results", parskel.Output(vtk=False, save=True))["files"]
            ['solution.h5']
        """
        return write_folder(self, Path(folder), output, {}, [])

    @property
    def _parts(self) -> Mapping[str, "Solution"]:
        """The solution of each field, of which this one has no name."""
        return {"": self}

    def _summary(self, probes: dict[str, float]) -> dict[str, Any]:
        """Return the contents of `summary.json`, given the values of the probes. Collective."""
        mesh = self.mesh
        comm = mesh.comm
        phases = [*PHASES, *["estimate"] * (self.estimate is not None)]
        seconds = [self.timings.get(phase, 0.0) for phase in phases]
        seconds.append(self.timings.get("total", sum(seconds)))
        names = [*phases, "total"]
        memory = peak_memory_mb()
        return {
            "version": SUMMARY_VERSION,
            "mesh": mesh.name,
            "dimension": mesh.dimension,
            **({"axis": mesh.axis} if mesh.axis else {}),
            "method": self.method,
            "cells": mesh.cell_count,
            "faces": mesh.face_count,
            "unknowns": self.unknowns,
            "ranks": comm.size,
            "oversubscribed": is_oversubscribed(comm),
            "volume": global_sum(comm, float(true_volumes(mesh.local).sum())),
            "boundary_measure": global_sum(comm, float(true_areas(mesh.local)[mesh.on_boundary].sum())),
            "energy": self.energy,
            "integral": self.integral,
            **({"errors": records.to_json(self.errors)} if self.errors else {}),
            "probes": probes,
            **records.statistics_to_json(self.statistics),
            "outflow": self.outflow,
            "outflow_by_condition": self.outflow_by_condition,
            "conservation": self.conservation,
            **_optional_records(self),
            "solver": records.to_json(self.solver),
            "partition": mesh.describe_partition(),
            "timings": dict(zip(names, global_max(comm, np.array(seconds)).tolist(), strict=True)),
            "mean_timings": dict(zip(names, (global_sum(comm, np.array(seconds)) / comm.size).tolist(), strict=True)),
            "peak_memory_mb": {"max": float(global_max(comm, memory)), "sum": global_sum(comm, memory)},
            "notices": list(self.notices),
        }


def _optional_records(solution: Solution) -> dict[str, Any]:
    """Return the entries of the summary, and of a file's header, that only some runs have."""
    entries = {
        **{key: records.to_json(record) for key in OPTIONAL_RECORDS if (record := getattr(solution, key))},
        "cycles": list(map(records.to_json, solution.cycles)),
    }
    return {key: entry for key, entry in entries.items() if entry}


def stored_form(solution: Solution, checkpoint: hdf5.StoredCheckpoint | None = None) -> hdf5.StoredSolution:
    """Return what an HDF5 file holds of a solution."""
    results = {
        **{key: getattr(solution, key) for key in PLAIN_RESULTS},
        "errors": records.to_json(solution.errors) if solution.errors else None,
        "solver": records.to_json(solution.solver),
        "notices": list(solution.notices),
        **_optional_records(solution),
    }
    if solution.well_cells is not None:
        results["well_cells"] = solution.well_cells
    statistics = records.statistics_to_json(solution.statistics)
    statistics["outflow_by_condition"] = solution.outflow_by_condition
    return hdf5.StoredSolution(results, statistics, solution.fields, checkpoint)


def draw(parts: Mapping[str, Solution], path: str | PathLike[str] | None, slice_text: str | None) -> Any:
    """Do the work of `Solution.plot`, for the solution of each field. Collective."""
    if path is not None:
        picture_format(Path(path))
    mesh = next(iter(parts.values())).mesh
    figure = picture(mesh, {name: each.fields for name, each in parts.items()}, slice_text)
    if path is not None:
        from_root(mesh.comm, lambda: save_figure(Path(path), figure))
    return figure


def write_folder(
    solution: "Solution | CoupledSolution",
    folder: Path,
    output: Output,
    further_files: Mapping[str, Callable[[Path], object]],
    present_files: Sequence[str],
) -> dict[str, Any]:
    """Do the work of `Solution.write`. Collective.

    A transient run adds a function that writes each of its `further_files`, and lists the files that it has written.
    """
    started = perf_counter()
    first = next(iter(solution._parts.values()))
    if output.estimate and first.estimate is None:
        raise InputError("output.estimate needs a solution that has one. Give estimate=True to solve")
    comm = solution.mesh.comm
    probes: Any = solution.probe(output.probes)
    other_files = dict(further_files)
    if output.plot:
        other_files["solution.png"] = lambda path: solution.plot(path, output.slice)
    if first.cycles:
        rows = list(map(records.to_json, first.cycles))
        other_files["adapt.csv"] = lambda path: from_root(comm, lambda: write_csv(path, rows))
    if first.cycles and output.plot:
        figure = partial(cycles_picture, first.cycles, (first.method["degree"] + 1) / first.mesh.dimension)
        other_files["adapt.png"] = lambda path: from_root(comm, lambda: save_figure(path, figure()))
    if output.save:
        other_files["solution.h5"] = solution.save
    notices = solution.notices if first.time else (*solution.notices, *steady_notices(output))

    def summarize() -> dict[str, Any]:
        seconds = perf_counter() - started
        timings = solution.timings | {"output": seconds + solution.timings.get("output", 0.0)}
        if "total" in timings:
            timings["total"] += seconds
        return replace(solution, timings=timings, notices=notices)._summary(probes) | {"files": list(present_files)}

    origin = first.origin
    continues_run = first.time is not None and origin is not None and origin.resolve() == folder.resolve()
    continues_run = comm.bcast(continues_run)
    fields = {name: each.fields for name, each in solution._parts.items()}
    return write_results(folder, solution.mesh, fields, output, other_files, summarize, continues_run)
