"""On several ranks, the tests of readers and repairs compare each mesh that they load with what all ranks make of it.

Rank 0 runs such a test as it would alone. Whenever it reads or imports a mesh, all ranks do so too, and must get the
same cells, numbers, sets and notices, or the same refusal. So samples of every format are compared, broken ones too.
"""

import inspect
from itertools import groupby
from pathlib import Path

import pytest

from parskel import InputError
from parskel.api import loading
from parskel.base.runtime import world
from parskel.io.meshes import reading
from parskel.mesh.distributed import distribute
from parskel.mesh.prepare import importing
from parskel.mesh.prepare.mending import Mending
from parskel.mesh.prepare.spreading import handed_out
from partition import SerialComm

COMPARED = ("tests/io/meshes/", "tests/io/test_curved_files.py", "tests/mesh/prepare/", "tests/mesh/curved/")
MOST_VARIANTS = 20  # of one test
read_mesh = reading.read_mesh
import_mesh = importing.import_mesh


def contents(comm, load):
    """All that is known of the mesh that `load` gives these ranks, once it is partitioned, or else its refusal."""
    try:
        share, notices = load()
    except InputError as error:
        return str(error)
    mesh = distribute(comm, share, "", is_ordered=True)
    local = mesh.local
    cells = {}
    for cell, number in enumerate(local.cell_ids.tolist()):
        faces = local.cells[cell]
        loops = local.faces.take(faces)
        arrays = [
            loops.offsets,
            local.point_ids[loops.values],
            local.points[loops.values],
            local.boundaries.codes[faces],
        ]
        arrays += [local.signs[local.cells.offsets[cell] : local.cells.offsets[cell + 1]], local.regions.codes[cell]]
        arrays += [values[cell] for values in local.cell_data.values()]
        if local.curves:
            arrays.append(local.curves.nodes[local.curves.offsets[cell] : local.curves.offsets[cell + 1]])
        cells[number] = [array.tobytes() for array in arrays]
    sets = [(list(labels.groups.items()), labels.aliases) for labels in (local.regions, local.boundaries)]
    all_cells = {number: cell for part in comm.allgather(cells) for number, cell in part.items()}
    return notices, mesh.cell_count, mesh.face_count, sets, list(local.cell_data), all_cells


def load_on(comm, source, *mending):
    if isinstance(source, Path):
        return read_mesh(source, *mending or [Mending()], comm)
    return import_mesh(handed_out(comm, lambda: source), *mending)


class Comparison:
    def __init__(self):
        self.is_due = False

    def watching(self, function):
        def watched(source, *arguments):
            if self.is_due:
                self.is_due = False
                request = world().bcast((source if function is read_mesh else None, *arguments[:1]))
                together = contents(world(), lambda: load_on(world(), source, *request[1:]))
                alone = contents(SerialComm(), lambda: function(source, *arguments[:1]))
                assert together == alone
                try:
                    return function(source, *arguments)
                finally:
                    self.is_due = True
            return function(source, *arguments)

        return watched

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection_modifyitems(self, items):
        for _, variants in groupby(items, lambda item: item.nodeid.partition("[")[0]):
            variants = list(variants)
            for item in variants[:: len(variants) // MOST_VARIANTS + 1]:
                is_collective = any(item.iter_markers("mpi")) or {"cli", "launch"} & set(item.fixturenames)
                if item.nodeid.startswith(COMPARED) and not is_collective:
                    item.add_marker("mpi")
                    item.is_compared = True

    @pytest.hookimpl(tryfirst=True)
    def pytest_pyfunc_call(self, pyfuncitem):
        from mpi4py import MPI

        if not hasattr(pyfuncitem, "is_compared"):
            return None
        while world().rank and (request := world().bcast(None)):
            contents(world(), lambda: load_on(world(), *request))
        if world().rank == 0:
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(loading, "communicator", lambda comm: MPI.COMM_SELF)
                self.is_due = True
                try:
                    pyfuncitem.obj(
                        **{name: pyfuncitem.funcargs[name] for name in inspect.signature(pyfuncitem.obj).parameters}
                    )
                finally:
                    self.is_due = False
            world().bcast(None)
        return True


def start(config):
    comparison = Comparison()
    reading.read_mesh = comparison.watching(read_mesh)
    importing.import_mesh = comparison.watching(import_mesh)
    config.pluginmanager.register(comparison)
