"""Load a saved solution, on any number of ranks."""

from os import PathLike
from pathlib import Path

from parskel.api.solution import Solution
from parskel.base.runtime import communicator
from parskel.io import hdf5, records
from parskel.mesh.distributed import link
from parskel.post.statistics import at_cell_corners, measure_statistics
from partition import Comm, collective


def load_solution(path: str | PathLike[str], comm: Comm = None) -> Solution:
    """Load what `Solution.save` or `parskel run --save` wrote. Collective.

    Args:
        path: The HDF5 file, of which each rank reads one slice. Any number of ranks may have written it.
        comm: An mpi4py communicator. The default is that of all ranks.

    Returns:
        The solution with its mesh. It can be evaluated, drawn and written, but cannot be the guess for a solve.

    Raises:
        InputError: The file cannot be read, is damaged, or holds only a mesh.

    Example:
        >>> parskel.solve("tri:4", parskel.Problem(exact="3*x")).save("plate.h5")
        >>> round(parskel.load_solution("plate.h5").outflow["xmin"], 5)
        3.0
    """
    comm = communicator(comm)
    with collective(comm), hdf5.reading(Path(path)) as file:
        local, stored = file.solution(file.span(comm.rank, comm.size))
        name = file.header["name"]
        mesh_notices = tuple(file.header["notices"])
        results = stored.results
        # These are read while the file is open, so that a missing key is reported as damage to it.
        attributes = {
            "method": results["method"],
            "unknowns": results["unknowns"],
            "energy": results["energy"],
            "integral": results["integral"],
            "outflow": results["outflow"],
            "outflow_by_condition": stored.statistics["outflow_by_condition"] if stored.statistics else {},
            "conservation": results["conservation"],
            "errors": records.errors_from_json(results["errors"]) if results["errors"] else None,
            "solver": records.solver_from_json(results["solver"]),
            "notices": tuple(results["notices"]),
            "timings": results["timings"],
            "time": records.time_from_json(results["time"]) if "time" in results else None,
            "estimate": records.estimate_from_json(results["estimate"]) if "estimate" in results else None,
            "accuracy": records.accuracy_from_json(results["accuracy"]) if "accuracy" in results else None,
            "well_cells": tuple(results["well_cells"]) if "well_cells" in results else None,
            "cycles": tuple(map(records.cycle_from_json, results.get("cycles", ()))),
            "nonlinear": records.nonlinear_from_json(results["nonlinear"]) if "nonlinear" in results else None,
        }
        statistics = records.statistics_from_json(stored.statistics) if stored.statistics else None
    mesh = link(comm, local, name, mesh_notices)
    boundaries = mesh.boundaries()  # All ranks find them here, so that one rank alone can ask for their names later.
    if statistics is None:
        statistics = measure_statistics(mesh, stored.fields, boundaries, at_cell_corners(mesh, stored.fields))
    return Solution(
        mesh=mesh, fields=stored.fields, statistics=statistics, origin=Path(path).absolute().parent, **attributes
    )
