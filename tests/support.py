"""Problems and measurements that several test files use."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import parskel
from parskel.base.runtime import petsc
from parskel.polynomials.quadrature import CellRule

EXAMPLES = Path(__file__).parent.parent / "examples"
TIGHT = parskel.Solver(rtol=1e-13)
DIRECT = parskel.Solver("direct", rtol=1e-12)
TENSOR = {2: [[1.5, 0.5], [0.5, 3.0]], 3: [[1.0, 0.5, 0.0], [0.5, 2.0, 0.5], [0.0, 0.5, 4.0]]}
SINES = {2: "sin(pi*x)*sin(pi*y)", 3: "sin(pi*x)*sin(pi*y)*sin(pi*z)"}


class Reference(NamedTuple):
    energy: float
    integral: float | None = None


# By method, mesh and degree, for `reference_problem`. These come from a separate cell-by-cell transcription of the
# methods' definitions, and not from parskel. Never renew one from parskel's own output.
TRANSCRIBED = {
    ("hho", "quad:4", 0): Reference(11.464733, 0.71116566),
    ("hho", "tri:4", 1): Reference(8.3365814, 0.56803588),
    ("hho", "tet:2", 3): Reference(4.7256573, 0.42752803),
    ("cr", "tet:2", 0): Reference(5.2859035),
    ("rt0", "tet:2", 0): Reference(6.1104432),
    ("hfv", "tet:2", 0): Reference(5.9898346),
    ("mfd", "tet:2", 0): Reference(12.259692),
    ("dga", "tet:2", 0): Reference(5.7426329),
    ("hdg", "hex:2", 1): Reference(5.837715),
    ("ncvem", "hex:2", 1): Reference(5.1519094),
    ("mho", "hex:2", 1): Reference(5.8500922),
    ("mvem-bfm", "hex:2", 1): Reference(5.5536972),
    ("mvem", "hex:2", 1): Reference(5.6937503),
}


def polynomial(dimension, degree):
    """A formula that has every monomial up to `degree`."""
    z = " + 0.4*z" * (dimension == 3)
    return f"(0.3 + x - 0.7*y{z})**{degree} + (0.5*x + y - 1{z})**{degree}"


def patch_error(mesh, method, solver=DIRECT, **keys):
    """The relative gradient error for a solution that the method should reproduce."""
    keys = {"exact": polynomial(mesh.dimension, method.k + 1), "diffusion": TENSOR[mesh.dimension]} | keys
    solution = parskel.solve(mesh, parskel.Problem(**keys), method, solver)
    return solution.errors.gradient / solution.energy**0.5


def reference_problem(dimension):
    """The problem that `TRANSCRIBED` has values for. Its source adds up to 20."""
    return parskel.Problem(
        diffusion=TENSOR[dimension], source="10 + 20*x", boundary={"default": parskel.Dirichlet("x - 0.5*y")}
    )


def orders(meshes, method, **keys):
    """The fitted slopes of the errors against the mesh size."""
    meshes = [parskel.load_mesh(name) for name in meshes]
    d = meshes[0].dimension
    problem = parskel.Problem(**{"exact": SINES[d], "diffusion": TENSOR[d]} | keys)
    errors = [vars(parskel.solve(mesh, problem, method, TIGHT).errors) for mesh in meshes]
    sizes = [-np.log(mesh.cell_count) / d for mesh in meshes]
    return {name: np.polyfit(sizes, np.log([error[name] for error in errors]), 1)[0] for name in errors[0]}


def other_notices(solution):
    """The notices besides that about a mesh that is too coarse, as those of many tests are."""
    return tuple(notice for notice in solution.notices if "too coarse" not in notice)


def as_lists(mesh):
    """The cells of a local mesh, as `mesh_from_arrays` takes them."""
    if mesh.dimension == 2:
        return [mesh.cell_points[cell].tolist() for cell in range(len(mesh.cells))]
    return [[mesh.faces[face].tolist() for face in mesh.cells[cell]] for cell in range(len(mesh.cells))]


def boundary_measure(mesh):
    return mesh.local.geometry.areas[mesh.on_boundary].sum()


def read_grid(path):
    """Read a .pvtu or .vtu file with VTK itself."""
    from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader

    reader = vtkXMLPUnstructuredGridReader() if path.suffix == ".pvtu" else vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def vtk_array(data, name=None):
    from vtkmodules.util.numpy_support import vtk_to_numpy

    return vtk_to_numpy(data.GetArray(name) if name else data.GetData())


def vtk_measures(grid, name):
    """The `Length`, `Area` or `Volume` that VTK finds for each cell."""
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

    sizes = vtkCellSizeFilter()
    sizes.SetInputData(grid)
    sizes.Update()
    return vtk_array(sizes.GetOutput().GetCellData(), name)


def skip_without(package):
    if package in ("hypre", "mumps") and not petsc().Sys.hasExternalPackage(package):
        pytest.skip(f"this PETSc has no {package}")


def read_frames(path):
    """Read a series with VTK itself, as a grid for each time."""
    import h5py
    from vtkmodules.vtkIOHDF import vtkHDFReader

    reader = vtkHDFReader()
    reader.SetFileName(str(path))
    with h5py.File(path, locking=False) as file:  # VTK would write past the end of an array, and crash much later.
        assert len(file["VTKHDF/Steps/Values"]) == file["VTKHDF/Steps"].attrs["NSteps"]
    reader.UpdateInformation()
    frames = {}
    for step in range(reader.GetNumberOfSteps()):
        reader.SetStep(step)
        reader.Update()
        grid = reader.GetOutputDataObject(0).NewInstance()
        grid.DeepCopy(reader.GetOutputDataObject(0))
        assert reader.GetTimeValue() not in frames
        frames[reader.GetTimeValue()] = grid
    return frames


def assert_same_fields(one, other, tolerance):
    """Compare two solutions on one mesh by their values, since their polynomials may have other axes."""
    cells = np.arange(len(one.mesh.local.cells))
    points = CellRule(one.mesh.local, cells, 6).points
    for name in "cell_potential", "potential", "gradient", "flux":
        values = [getattr(solution.fields, name).at(cells, points) for solution in (one, other)]
        assert np.allclose(*values, rtol=0, atol=tolerance), name
    for name in "diffusion", "means", "mean_fluxes", "supplies", "outflows":
        assert np.allclose(getattr(one.fields, name), getattr(other.fields, name), rtol=0, atol=tolerance), name
