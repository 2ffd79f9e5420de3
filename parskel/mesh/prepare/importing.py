"""Turn the elements of a file into a mesh: orient, connect, label, check and repair."""

import weakref
from dataclasses import replace

import numpy as np

from parskel.mesh.local import LocalMesh
from parskel.mesh.prepare import curve_checks, repair
from parskel.mesh.prepare.checks import check_cells, check_faces, check_overlap
from parskel.mesh.prepare.connecting import connect_elements
from parskel.mesh.prepare.interfaces.faults import join_faults
from parskel.mesh.prepare.interfaces.joining import join_interfaces
from parskel.mesh.prepare.mending import Mending
from parskel.mesh.prepare.raw import RawMesh


def import_mesh(raw_mesh: RawMesh, mending: Mending = Mending()) -> tuple[LocalMesh, list[str]]:
    """Make a mesh of the elements of the highest dimension. Collective over the raw mesh's ranks.

    Returns this rank's cells, in the order of a space-filling curve, and what the user should know of the mesh. The
    mesh, its numbering, its notices and its refusals do not depend on the number of ranks.
    """
    notices = list(raw_mesh.notices)
    with np.errstate(all="ignore"):
        draft, tied_sides, precision = connect_elements(raw_mesh, mending.curved, mending.merge_points, notices)
        tied_sides = tied_sides[repair.has_area(draft.mesh)[draft.mesh.cells.values]]
        draft = repair.drop_empty_faces(draft)  # This numbers the faces anew, but keeps the order of the sides.
        check_cells(draft)
        if notice := curve_checks.check_not_inverted(draft):
            mesh, notices = import_mesh(raw_mesh, replace(mending, curved=False))
            return mesh, [*notices, notice]
        check_faces(draft)
        checked = weakref.ref(draft.mesh)  # A large mesh must not be kept beside its mended copy.
        tied = draft.mesh.cells.values[tied_sides]
        if mending.join is False or mending.join:
            draft = draft.relabelled(columns=None)
        if draft.pillars is not None and mending.join is not False:
            draft = join_faults(draft, notices)
        is_tied = np.zeros(len(draft.mesh.faces), bool)
        is_tied[tied] = True
        draft = join_interfaces(draft, is_tied, raw_mesh.exact, mending.join, notices)
        curve_checks.check_continuous(draft, precision)
        notices += curve_checks.pyramid_notices(draft)
        draft, warped = repair.split_warped_faces(draft)
        if warped:
            notices.append(f"{warped:,} warped faces were split into triangles")
            notices += curve_checks.warp_notices(draft, precision)
        if draft.mesh is not checked():
            draft = repair.drop_empty_faces(draft)
            check_cells(draft)
            check_faces(draft)
        if not raw_mesh.exact:
            check_overlap(draft)
    return draft.mesh.tidied(), notices
