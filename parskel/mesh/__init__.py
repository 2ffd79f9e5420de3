"""Polygonal and polyhedral meshes as flat arrays: topology, geometry, checks, generators and distribution."""
