"""Well indices, which tie the level in a bore to the potential in the cells that it passes through."""
