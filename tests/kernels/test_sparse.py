import numpy as np
import pytest

import parskel
from parskel.system.faces.blocks import zero_matrix


@pytest.mark.parametrize("block, symmetric", [(1, True), (2, False), (3, True), (4, True), (6, False), (10, True)])
def test_sums_and_products_are_those_of_the_dense_matrix(block, symmetric):
    random = np.random.default_rng(0)
    mesh = parskel.load_mesh("tet:2")
    faces = mesh.local.cells.values.reshape(-1, 4).T
    rows = random.permutation(len(mesh.local.faces))
    local = random.normal(size=(4 * block, 4 * block, mesh.cell_count))
    local += symmetric * local.swapaxes(0, 1)
    unknowns = (block * rows[faces] + np.arange(block)[:, None, None]).reshape(4 * block, -1)
    dense = np.zeros((block * len(rows),) * 2)
    np.add.at(dense, (unknowns[:, None], unknowns), local)

    matrix = zero_matrix(mesh, rows, block, symmetric)
    matrix.add(rows[faces], local)
    assert np.allclose(matrix.to_scipy().toarray(), dense, rtol=0, atol=1e-13)

    x = random.normal(size=(len(rows), block))
    product = (dense @ x.ravel()).reshape(x.shape)
    assert np.allclose(matrix.multiply(x, np.ones_like(x)), product, rtol=0, atol=1e-12)
    on_constant = dense[:, ::block].sum(axis=1).reshape(x.shape)
    differences = matrix.times_differences(x, np.zeros((len(x), 1)))
    assert np.allclose(differences, product - on_constant * x[:, :1], rtol=0, atol=1e-12)
