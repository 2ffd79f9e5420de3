import json
import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve
from scipy.special import exp1
from support import EXAMPLES
from well_references import layered_well


def run(cli, name, *flags):
    return cli("run", EXAMPLES / f"{name}.toml", *flags, "--set", "output.vtk=false").summary


@pytest.mark.parametrize(
    "name, error",
    [("fvca5_anisotropy", 1e-6), ("fvca6_anisotropy", 5e-5), ("fvca6_heterogeneous", 1e-3), ("l_shape", 2e-3)],
)
def test_known_solutions(cli, name, error):
    summary = run(cli, name)
    assert summary["errors"]["l2"] < error and not summary["notices"]


def bilinear_energy_of_the_fault(n):
    """Solve FVCA5 test 4 with conforming bilinear elements on n by n squares, without parskel."""
    x, y = (np.indices((n, n)) + 0.5) / n
    layer = np.floor(10 * y - np.where(x < 0.5, 0.5, 0))
    K_xx = np.where(layer % 2 == 0, 100, 0.01).ravel()
    difference = sparse.diags([-1.0, 1.0], [0, 1], (n, n + 1))
    matrix = 0
    for gauss_point in 0.5 - 12**-0.5, 0.5 + 12**-0.5:
        value = sparse.diags([1 - gauss_point, gauss_point], [0, 1], (n, n + 1))
        for derivative, K in (sparse.kron(difference, value), K_xx), (sparse.kron(value, difference), K_xx / 10):
            matrix = matrix + (derivative.T @ sparse.diags(K / 2) @ derivative).tocsr()
    u = np.repeat(1 - np.arange(n + 1) / n, n + 1)
    inner = np.pad(np.ones((n - 1, n - 1), bool), 1).ravel()
    u[inner] -= spsolve(matrix[inner][:, inner], (matrix @ u)[inner])
    return u @ matrix @ u


def extrapolated(coarse, middle, fine):
    """Aitken's limit of values whose errors shrink by a constant factor."""
    return fine - (fine - middle) ** 2 / (fine - 2 * middle + coarse)


def test_the_vertical_fault(cli):
    """The corners of the layers are singular, so both methods converge slowly, from either side, to about 43.23."""
    energies = [run(cli, "fvca5_vertical_fault", "--mesh", f"quad:{n}")["energy"] for n in (20, 40, 80)]
    conforming = [bilinear_energy_of_the_fault(n) for n in (40, 80, 160)]
    assert extrapolated(*energies) == pytest.approx(extrapolated(*conforming), rel=2e-4)
    # The separate transcription behind `support.TRANSCRIBED` gives this on the example's own mesh.
    assert energies[0] == pytest.approx(42.936694, rel=1e-6)


def test_the_heat_sink_sheds_what_the_chip_gives(cli):
    summary = run(cli, "heat_sink")
    # The chip is a disc of radius 8 mm, meshed as a polygon, on a base of 40 by 30 mm: see heat_sink.geo.
    assert summary["outflow"]["chip"] == pytest.approx(-1e5 * np.pi * 0.008**2, rel=0.02)
    cooled = summary["boundary_measure"] - 0.04 * 0.03
    lumped = 25 - summary["outflow"]["chip"] / (80 * cooled)
    assert lumped < summary["integral"] / summary["volume"] < lumped + 1.5


def test_the_lagged_pipe_loses_what_its_resistances_in_series_let_through(cli):
    films = 1 / (5000 * 0.050) + 1 / (12 * 0.107)
    walls = np.log(57 / 50) / 45 + np.log(107 / 57) / 0.04
    assert run(cli, "lagged_pipe")["outflow"]["air"] == pytest.approx(2 * np.pi * 160 / (films + walls), rel=1e-5)


def test_the_nafems_cylinder(cli):
    summary = run(cli, "nafems_cylinder")
    assert summary["probes"]["A"] == pytest.approx(332.97, abs=0.005)
    assert summary["outflow"]["heater"] == pytest.approx(-5e5 * 2 * np.pi * 0.02 * 0.06)


def test_the_fault_lets_flow_through_where_the_sands_meet(cli):
    """The reference is a plane section of the same blocks, on matching squares of 0.5 m near the fault, with k = 3."""
    summary = run(cli, "fault")
    assert summary["outflow"]["xmax"] == pytest.approx(523.4, rel=0.005) and len(summary["notices"]) == 1
    assert summary["boundary_measure"] == pytest.approx(2 * (600 * 100 + 600 * 30 + 100 * 30 + 100 * 14))


def test_nafems_t3(cli):
    """The reference is the sum of the sine series of the wall, whose modes each follow the driven side."""
    n = np.arange(1, 2000)
    rates = 35 / 3171600 * (n * np.pi / 0.1) ** 2
    w = np.pi / 40
    lags = (rates * (np.cos(32 * w) - np.exp(-32 * rates)) + w * np.sin(32 * w)) * w / (rates**2 + w**2)
    series = 100 * (0.8 * np.sin(32 * w) + np.sum(2 * (-1.0) ** n / (n * np.pi) * lags * np.sin(0.8 * n * np.pi)))
    assert series == pytest.approx(36.6031, abs=5e-5)
    assert run(cli, "nafems_t3")["probes"]["B"] == pytest.approx(series, abs=2e-4)


def test_the_thermal_bridge_meets_its_standard(cli):
    summary = run(cli, "thermal_bridge")
    assert summary["outflow"]["ymax"] == pytest.approx(9.5, abs=0.1)
    assert list(summary["probes"].values()) == pytest.approx([7.1, 0.8, 7.9, 6.3, 0.8, 16.4, 16.3, 16.8, 18.3], abs=0.1)


def test_the_pumping_test_follows_theis(cli):
    drawdown = 0.01 / (4 * np.pi * 0.005) * exp1(100**2 * 0.0002 / (4 * 0.005 * 1000))
    assert run(cli, "theis")["probes"]["well"] == pytest.approx(-drawdown, rel=0.005)


def test_the_step_test_in_layers(cli):
    """The cone does not reach the sides, so the aquifer may as well be round."""
    layers = [[6, 4e-4, 4e-5, 1e-4], [6, 1e-7, 1e-7, 1e-4], [6, 1e-4, 1e-5, 1e-4]]
    drawdown = 0.004 * sum(layered_well(layers, (0, 18), 0.15, 486, time) for time in (7200, 3600))
    assert run(cli, "pumping_test")["wells"]["pump"]["level"] == pytest.approx(-drawdown, rel=0.002)


def test_the_doublet_follows_gringarten_and_sauty(cli):
    """The streamlines that leave the injector within some angle of the straight one have arrived."""
    first = np.pi / 3 * 2.5 / 4.2 * 30 * 1000**2 / 1e6
    angle = brentq(lambda a: 3 * (np.sin(a) - a * np.cos(a)) / np.sin(a) ** 3 - 40 / first, 0.1, 3)
    fields = run(cli, "doublet")["fields"]
    assert fields["T"]["wells"]["producer"]["level"] == pytest.approx(80 - 50 * angle / np.pi, abs=0.25)
    assert fields["h"]["wells"]["injector"]["level"] == pytest.approx(1e6 / (2 * np.pi * 3e4) * np.log(1e4), rel=0.001)


def test_the_composite(cli):
    """Rayleigh's series for a square array of discs gives 2.415467, for a contrast of 10 and a fraction of 0.5."""
    assert run(cli, "composite")["outflow"]["xmax"] == pytest.approx(2.415467, rel=1e-5)
    assert "2.4154" in cli("homogenize", EXAMPLES / "composite.toml").output
    found = json.loads(Path("results/effective.json").read_text())
    assert np.array(found["tensor"]) == pytest.approx(2.415467 * np.eye(2), abs=2e-5)
    assert [found[bound][0][0] for bound in ("wiener_lower", "wiener_upper")] == pytest.approx(
        [1 / 0.55, 5.5], rel=1e-5
    )


def test_the_radiating_bar(cli):
    end = brentq(lambda u: 55.6 * (1000 - u) / 0.1 - 0.98 * 5.670374419e-8 * (u**4 - 300**4), 300, 1000)
    summary = run(cli, "nafems_t2")
    assert summary["boundaries"]["xmax"]["mean"] == pytest.approx(end) == pytest.approx(927, abs=0.005)


def test_the_tracer_breaks_through_layer_by_layer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(EXAMPLES / "tracer.py"))["deviation"] < 0.01


def test_the_fuse_meets_kohlrauschs_relation(cli):
    fields = run(cli, "fuse")["fields"]
    assert fields["T"]["range"]["max"] == pytest.approx((300**2 + 0.1**2 / (4 * 2.44e-8)) ** 0.5, rel=1e-5)
    heat = sum(fields["T"]["outflow_by_condition"].values())
    assert heat == pytest.approx(0.1 * fields["V"]["outflow"]["xmax"], rel=1e-6)


def test_convection_in_porous_rock(cli):
    assert run(cli, "convection")["fields"]["T"]["outflow"]["xmax"] == pytest.approx(3.11135, rel=1e-4)


def test_celias_sand(cli):
    """The example's own cells and steps take ten times as long."""
    summary = run(cli, "celia", "--mesh", "quad:1x20", "--set", "time.tolerance=0.03")
    assert summary["time"]["gained"] == pytest.approx(4.11, rel=0.01) and summary["time"]["balance"] < 1e-6
    assert summary["probes"]["upper"] == pytest.approx(-86.7, rel=0.01)


def henrys_toe(n):
    """Solve for the stream function and c by central differences on 2n by n squares, without parskel."""

    def along(count):
        slope = sparse.diags([-n / 2, n / 2], [-1, 1], (count, count)).tolil()
        bend = sparse.diags([n**2, -2.0 * n**2, n**2], [-1, 0, 1], (count, count)).tolil()
        slope[[0, -1]] = 0
        bend[0, 1] = bend[-1, -2] = 2 * n**2  # Beyond an end, the values are mirrored.
        return slope, bend

    (d_x, dd_x), (d_y, dd_y) = along(2 * n + 1), along(n + 1)
    d_x, d_y, laplace = sparse.kron(d_x, np.eye(n + 1)), sparse.kron(np.eye(2 * n + 1), d_y), sparse.kronsum(dd_y, dd_x)
    x, y = np.indices((2 * n + 1, n + 1)).reshape(2, -1) / n

    def solved(matrix, load, fixed, values):
        return spsolve(
            (sparse.diags(1.0 * ~fixed) @ matrix + sparse.diags(1.0 * fixed)).tocsc(), np.where(fixed, values, load)
        )

    c = x / 2
    for _ in range(30):
        c_x = np.gradient(c.reshape(-1, n + 1), 1 / n, axis=0, edge_order=2).ravel()
        psi = solved(laplace, 0.01 * 0.025 * c_x, (y == 0) | (y == 1) | (x == 0), 6.6e-5 * y)
        carried = sparse.diags(np.gradient(psi.reshape(-1, n + 1), 1 / n, axis=1, edge_order=2).ravel()) @ d_x
        carried -= sparse.diags(d_x @ psi) @ d_y
        c = (c + solved(carried - 0.35 * 18.86e-6 * laplace, 0, (x == 0) | (x == 2), x / 2)) / 2
    return np.interp(0.5, c[y == 0], x[y == 0])


def test_henrys_wedge(cli):
    coarse, fine = henrys_toe(32), henrys_toe(64)
    assert fine + (fine - coarse) / 3 == pytest.approx(1.376, abs=2e-3)
    assert run(cli, "henry")["fields"]["c"]["probes"]["toe"] == pytest.approx(0.5, abs=1e-3)


def test_the_decay_chain_follows_bateman(cli):
    parent, daughter = np.exp(-0.2 * 15), 0.2 / 0.15 * (np.exp(-0.05 * 15) - np.exp(-0.2 * 15))
    stored = [field["time"]["stored"] for field in run(cli, "decay_chain")["fields"].values()]
    assert stored == pytest.approx([parent, daughter, 1 - parent - daughter], rel=1e-4)


def test_the_rock(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rock = runpy.run_path(EXAMPLES / "rock.py")
    assert rock["harmonic"] < rock["effective"] < rock["arithmetic"] and rock["solution"].conservation < 1e-6
    assert (tmp_path / "results/solution.png").read_bytes().startswith(b"\x89PNG")
    # Cutting the links between the rows lowers the flow, and short-circuiting each column raises it.
    cells = rock["permeability"].reshape(rock["CELLS"], -1)
    assert np.mean(1 / np.mean(1 / cells, axis=1)) < rock["effective"] < 1 / np.mean(1 / np.mean(cells, axis=0))


def test_an_own_method():
    assert runpy.run_path(EXAMPLES / "own_method.py", run_name="__main__")["solution"].errors.l2 < 1e-6
