"""The equations of a batch of cells, and their condensation."""
