"""The methods of Boffi and Di Pietro, on batches of cells. docs/methods.md has the notation.

An operator is a stack of matrices `(rows, unknowns, cells)`, and a bilinear form is one `(unknowns, unknowns, cells)`.
"""
