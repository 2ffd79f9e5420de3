"""Layers too thin to mesh: where they lie, how their faces are joined, and the method on them."""
