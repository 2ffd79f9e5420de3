from dataclasses import replace

import numpy as np
import pytest

import parskel
from parskel.kernels import dense, recorder
from parskel.kernels.recorder import Recorder
from parskel.methods.catalogue import CATALOGUE


def algebra(A, weights, shift):
    M = dense.gram(A, weights) + shift * dense.identity(A.shape[1])
    Q = dense.transpose(dense.forward(dense.cholesky(dense.gram(A)), dense.transpose(A)))
    rest = dense.complement(Q)
    return dense.solve(M, dense.transpose(A)), -np.trace(M) / weights.max(axis=0), dense.gram(dense.transpose(rest))


@pytest.mark.parametrize("rows, columns", [(2, 1), (5, 3), (13, 9)])
def test_a_replay_gives_what_the_function_gives_without_calling_it(rows, columns):
    random, run, calls = np.random.default_rng(0), Recorder(), []

    def counted(*arguments):
        calls.append(None)
        return algebra(*arguments)

    for cells, shift in (8, 1.0), (400, 1.0), (40, 1.0), (8, 2.0), (8, 1.0):
        arguments = random.normal(size=(rows, columns, cells)), random.uniform(1, 2, (rows, cells)), shift
        for replayed, direct in zip(run(counted, *arguments), algebra(*arguments), strict=True):
            assert replayed.shape == direct.shape and np.allclose(replayed, direct, rtol=1e-10, atol=1e-12)
    assert len(calls) == 3  # one for each shift, and one to record


@pytest.mark.parametrize("function", [np.sin, lambda x: x if x[0] > 0 else -x, lambda x: np.ones(x.shape).__iadd__(x)])
def test_what_cannot_be_recorded_raises(function):
    run = Recorder()
    assert len(run(function, np.ones(8))) == 8
    with pytest.raises(TypeError):
        run(function, np.ones(400))


PROBLEMS = {
    "constant": {"diffusion": 2, "reaction": 3, "source": 1, "exact": "x + y"},
    "varying": {"diffusion": "2 + x*y", "reaction": "1 + x", "exact": "sin(x) + y"},
}


@pytest.mark.parametrize("name", CATALOGUE)
@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("mesh", ["jittered-tri:6", "jittered-tet:2", "hex:4", "voronoi2d:9"])
def test_every_method_solves_alike_when_replayed(monkeypatch, name, problem, mesh):
    mesh = mesh if name not in ("cr", "rt0") or "jittered" in mesh else "tet:2"
    arguments = parskel.load_mesh(mesh), parskel.Problem(**PROBLEMS[problem]), name, parskel.Solver("direct", 1e-13)
    monkeypatch.setattr(recorder, "_WORTHWHILE", 0)
    replayed = parskel.solve(*arguments)
    monkeypatch.setattr(recorder, "_WORTHWHILE", np.inf)
    direct = parskel.solve(*arguments)
    assert replayed.energy == pytest.approx(direct.energy, rel=1e-11)
    assert vars(replayed.errors) == pytest.approx(vars(direct.errors), rel=1e-7)
    for key, values in direct.fields.cell_arrays().items():
        assert np.allclose(replayed.fields.cell_arrays()[key], values, rtol=1e-9, atol=1e-10), key
    assert np.allclose(replayed.fields.outflows, direct.fields.outflows, atol=1e-10)


def test_a_users_stabilisation_gets_real_arrays_on_a_large_mesh():
    hho, seen = parskel.method("hho"), []

    def own(T):
        seen.extend(T.cell_ids.tolist())
        return np.einsum("ijc->ijc", hho.stabilization(T))

    parskel.solve(parskel.load_mesh("quad:20"), parskel.Problem(source=1), replace(hho, stabilization=own))
    assert sorted(seen) == list(range(400))
