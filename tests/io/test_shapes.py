"""Networks of sheets from CSV files."""

import numpy as np
import pytest

import parskel
from parskel import InputError

LINES = [[[0, 0.25], [1, 0.25]], [[0.5, 0], [0.5, 1.5]]]


def loaded(folder, text, encoding="utf-8"):
    (folder / "net.csv").write_bytes(text.encode(encoding))
    return parskel.load_sheets(folder / "net.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("x0,y0,x1,y1\n0,0.25,1,0.25\n0.5,0,0.5,1.5\n", "utf-8"),
        ("FID, START_X, START_Y, END_X, END_Y\r\n0,0,0.25,1,0.25\r\n1,0.5,0,0.5,1.5\r\n", "utf-8-sig"),
        ("Name;X1 [m];X2 [m];Y1 [m];Y2 [m]\nStörung;0;1;0,25;0,25\nKluft;0,5;0,5;0;1,5\n;;;;\n", "cp1252"),
        ("# a survey\n# x1 y1 x2 y2\n0 0.25 1 0.25\n\n0.5 0 0.5 1.5", "utf-16"),
        (",x0,y0,x1,y1,x2,y2\n0,0,0.25,1,0.25,,\n1,0.5,0,0.5,1.5,,\n", "utf-8"),
    ],
)
def test_lines_as_people_save_them(text, encoding, tmp_path):
    assert loaded(tmp_path, text, encoding).along == LINES


def test_polygons_may_differ_in_their_corners(tmp_path):
    headings = ",".join(f"{axis}{corner}" for corner in range(4) for axis in "xyz")
    sheet = loaded(tmp_path, f"aperture,{headings}\n0.1,0,0,0,1,0,0,0,1,0\n0.2,0,0,1,1,0,1,1,1,1,0,1,1\n")
    assert list(map(len, sheet.along)) == [3, 4] and sheet.thickness == [0.1, 0.2]


def test_a_disc_keeps_its_area_and_dips_towards_its_direction(tmp_path):
    (corners,) = np.array(loaded(tmp_path, "x,y,z,radius,dip,dip direction\n1,2,3,2,45,90\n").along) - [1, 2, 3]
    area = np.cross(corners, np.roll(corners, -1, axis=0)).sum(axis=0) / 2
    assert area == pytest.approx(4 * np.pi * np.array([0.5**0.5, 0, 0.5**0.5]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0,1,1\n0,1,1,0\n", "needs headings"),
        ("x0,y0,x1,y1,thikness\n0,0,1,1,2\n", "thikness is not known"),
        ("x0,y0,x1,y1\n0,0,1,1\n0,1,,0\n", "line 3 lacks a coordinate"),
        ("x0,y0,x1,y1\n0,0,1,1\nnan,1,1,0\n", "line 3"),
        ("x0,y0,x1,y1\n,0,1,1\n0,1,1,0\n", "line 2"),
        ("x0,y0,x1,y1\nn/a,0,1,1\n0,1,1,0\n", "line 2"),
        ("x0,y0,x1,y1\n0,0,1,1,5\n", "more entries"),
        ("x,y,z,radius,nx,ny\n0,0,0,1,1,0\n", "no column nz"),
    ],
)
def test_a_faulty_file_is_refused(text, message, tmp_path):
    with pytest.raises(InputError, match=f"net.csv.*{message}"):
        loaded(tmp_path, text)


def test_a_case_names_a_file_beside_it(cli, tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/net.csv").write_text("x0,y0,x1,y1,thickness\n0,0.2,1,0.2,0.01\n0,0.7,1,0.7,0.03\n")
    (tmp_path / "site/case.toml").write_text(
        'mesh = "quad:4"\nsheets.net = { file = "net.csv", diffusion = "file" }\nparameters.file = "10^2"\n'
        "[boundary]\nxmin.dirichlet = 0\nxmax.total = 10\ndefault.neumann = 0\n"
    )
    finished = cli("run", "site/case.toml")
    assert finished.summary["boundaries"]["xmax"]["mean"] == pytest.approx(2)
    assert "sheets" in finished.output
    cli("run", "site/case.toml", "--set", "sheets.net.thickness=1").refused("sheets.net.file", "thickness")
