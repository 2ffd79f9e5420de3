"""Cut the cells of a mesh along lines or flat polygons, so that faces cover these.

The shapes are taken one after another. Split edges, faces and cells only record their parts, and whoever reads them
later follows these records. So a cut needs no table of neighbours, and its cost does not grow with the mesh.
"""
