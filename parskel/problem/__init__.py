"""The equation: formulas, coefficients and boundary conditions, and their values on a mesh."""
