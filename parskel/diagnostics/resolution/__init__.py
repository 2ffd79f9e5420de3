"""Find data that the mesh cannot see."""
