"""Load a mesh from its text, and measure its regions and boundaries."""

from typing import NamedTuple

from parskel.io.meshes.reading import read_mesh
from parskel.mesh.local import LocalMesh


class Loaded(NamedTuple):
    mesh: LocalMesh
    notices: str

    @property
    def volumes(self):
        return _totals(self.mesh.regions, self.mesh.geometry.volumes)

    @property
    def areas(self):
        return _totals(self.mesh.boundaries, self.mesh.geometry.areas)

    @property
    def outer_area(self):
        return round(self.mesh.geometry.areas[self.mesh.face_cells[1] < 0].sum(), 10)

    def center(self, boundary):
        return (
            self.mesh.geometry.face_centers[:, self.mesh.boundaries.members(boundary)].mean(axis=1).round(10).tolist()
        )


def _totals(labels, measures):
    return {name: round(measures[labels.members(name)].sum(), 10) for name in [*labels.groups, *labels.aliases]}


def load(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    mesh, notices = read_mesh(path)
    return Loaded(mesh.take(mesh.cell_ids.argsort()), "\n".join(notices))
