"""Notices about the data, and about what the mesh and the steps resolve of them."""
