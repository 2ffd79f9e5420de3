"""Monomials, quadrature, and orthonormal bases on faces and cells. The face or cell index is always last."""
