"""The examples with sheets, against solutions that owe nothing to parskel."""

from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sparse
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import cg
from support import EXAMPLES


def conforming(name, d, n):
    """Solve a network's example with multilinear elements on n cells a side, whose faces hold the fractures."""
    x = np.linspace(0, 1, n + 1)
    difference, mean = (sparse.diags(values, [0, 1], (n, n + 1)) for values in ([-1.0, 1.0], [0.5, 0.5]))

    def along(low, high):
        """The stiffness and the mass of an interval, or of a point."""
        if low == high:
            return 0, sparse.diags(1.0 * (x == low))
        lengths = sparse.diags(((low <= x[:-1]) & (x[1:] <= high)) / n)
        stiffness = n**2 * difference.T @ lengths @ difference
        return stiffness, mean.T @ lengths @ mean + stiffness / (12 * n**2)

    shapes = np.loadtxt(EXAMPLES / f"{name}.csv", delimiter=",", skiprows=1).reshape(-1, 2 ** (d - 1), d)
    A, load = 0, 0
    for corners in [np.array([[0] * d, [1] * d]), *shapes]:
        factors = list(map(along, corners.min(axis=0), corners.max(axis=0)))
        for axis in np.flatnonzero(np.ptp(corners, axis=0)):
            A = A + reduce(sparse.kron, [pair[int(other != axis)] for other, pair in enumerate(factors)]).tocsr()
        if not corners[:, 0].min() and corners[:, 0].max():
            widths = [np.eye(n + 1)[0], *(mass @ np.ones(n + 1) for _, mass in factors[1:])]
            load = load + reduce(np.kron, widths) * (1 if np.ptp(corners, axis=0).all() else 1e-4)
    free = n * (n + 1) ** (d - 1)
    u, failed = cg(A[:free, :free], load[:free], M=sparse.diags(1 / A.diagonal()[:free]), atol=0, rtol=1e-9)
    assert not failed
    return RegularGridInterpolator([x] * d, 1 + np.append(u, np.zeros(free // n)).reshape([n + 1] * d))


def solved(cli, name, *flags):
    return cli("run", EXAMPLES / f"{name}.toml", "--set", "output.vtk=false", *flags).summary


def test_geigers_network(cli):
    reference = conforming("geiger", 2, 128)
    expected = reference([[0.2, 0.7], [0.55, 0.7], [0.7, 0.2]])
    assert list(solved(cli, "geiger")["probes"].values()) == pytest.approx(expected, abs=2e-4)


def test_the_network_in_space(cli):
    expected = conforming("network", 3, 32)([[0.25, 0.75, 0.25], [0.625, 0.625, 0.625]])
    assert list(solved(cli, "network")["probes"].values()) == pytest.approx(expected, abs=5e-4)


def test_the_board(cli):
    """Each term of a cosine series passes through the layers by a product of 2 × 2 matrices."""
    a, b = np.arange(1000)[:, None] * np.pi / 0.1, np.arange(600) * np.pi / 0.06
    load = 5000 * np.prod(
        np.broadcast_arrays(
            *(
                np.where(w, 2, 1) * 0.02 / side * np.sinc(0.01 * w / np.pi) * np.cos(0.03 * w)
                for w, side in [(a, 0.1), (b, 0.06)]
            )
        ),
        axis=0,
    )
    squares = a**2 + b**2 + 1e-20
    decay = np.sqrt(squares * 0.8 / 0.3)
    u, flux = 1, 10  # at the bottom, where the flux is downwards
    for depth, copper in (0.0002, 1), (0.0012, 1), (0.0002, 0):
        cosh, sinh = np.cosh(decay * depth), np.sinh(decay * depth)
        u, flux = u * cosh + flux * sinh / (0.3 * decay), flux * cosh + u * sinh * 0.3 * decay
        flux = flux + copper * 390 * 35e-6 * squares * u
    bottom = load / (flux + 10 * u)
    chip, corner = 25 + (bottom * u * np.cos(0.03 * a) * np.cos(0.03 * b)).sum(), 25 + (bottom * np.cos(0.1 * a)).sum()
    assert solved(cli, "board")["probes"] == pytest.approx({"chip": chip, "corner": corner}, abs=0.01)
