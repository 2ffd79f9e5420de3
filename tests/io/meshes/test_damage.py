"""A damaged file gives a mesh that holds together, or one clear error. Never anything else."""

import re
import tracemalloc

import numpy as np
import pytest
import samples
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

import parskel


def by_vtk(writer, *settings):
    return lambda folder: samples.vtk_file(writer(), folder / "original", *settings).read_bytes()


FILES = {
    **{
        f"gmsh {v} {b}": lambda _, v=v, b=b: samples.gmsh(v, b, sections="PENDL")
        for v in ("2.2", "4.1")
        for b in (False, True)
    },
    **{
        name: lambda _, name=name: getattr(samples, name)()
        for name in ("medit", "off", "typ2", "fvca6", "rf", "tetgen", "openfoam")
    },
    "binary openfoam": lambda _: samples.openfoam(binary=True),
    "zipped openfoam": lambda _: samples.openfoam(zipped=True),
    "text vtu": by_vtk(vtkXMLUnstructuredGridWriter, "SetDataModeToAscii"),
    "zlib vtu": by_vtk(vtkXMLUnstructuredGridWriter),
    "lz4 vtu": by_vtk(vtkXMLUnstructuredGridWriter, "SetDataModeToBinary", "SetCompressorTypeToLZ4"),
    "raw vtu": by_vtk(vtkXMLUnstructuredGridWriter, "EncodeAppendedDataOff", "SetCompressorTypeToNone"),
    "text vtk": by_vtk(vtkUnstructuredGridWriter, ("SetFileVersion", 42)),
    "binary vtk": by_vtk(vtkUnstructuredGridWriter, "SetFileTypeToBinary"),
}
WORDS = [b"-1", b"0", b"1", b"2", b"99", b"4000000000", b"99999999999999999", b"1e400", b"nan", b"0.5", b"x", b""]


def damage(raw, random):
    place = random.integers(len(raw))
    numbers = list(re.finditer(rb"\d[\d.]*", raw))
    match random.integers(5):
        case 0:
            return raw[:place]
        case 1:
            return raw[:place] + random.bytes(1) + raw[place + 1 :]
        case 2:
            return raw[:place] + raw[place + random.integers(1, 30) :]
        case _ if numbers:
            start, stop = numbers[random.integers(len(numbers))].span()
            return raw[:start] + WORDS[random.integers(len(WORDS))] + raw[stop:]
    return b""


def files_of(name, folder):
    made = FILES[name](folder)
    return made if isinstance(made, dict) else {"sample.msh": made}


@pytest.mark.parametrize("name", FILES)
def test_random_damage(tmp_path, world, name):
    trials = 120 if world.size == 1 else 24
    random = np.random.default_rng(0)
    files = files_of(name, tmp_path)
    refusals = 0
    for _ in range(trials):
        victim = random.choice(list(files))
        path = samples.save(tmp_path, files | {victim: damage(files[victim], random)})
        try:
            assert parskel.load_mesh(path).local.geometry.volumes.min() > 0
        except parskel.InputError as error:
            assert str(path) in str(error) and "\n" not in str(error)
            refusals += 1
    assert refusals > trials / 4


@pytest.mark.parametrize("name", FILES)
def test_a_file_cut_in_half_is_refused(tmp_path, name):
    files = files_of(name, tmp_path)
    first = next(iter(files))
    assert parskel.load_mesh(samples.save(tmp_path, files)).cell_count > 0
    with pytest.raises(parskel.InputError):
        parskel.load_mesh(samples.save(tmp_path, files | {first: files[first][: len(files[first]) // 2]}))


@pytest.mark.parametrize(
    "name", ["gmsh 2.2 True", "gmsh 4.1 False", "medit", "off", "typ2", "rf", "openfoam", "text vtu", "binary vtk"]
)
def test_a_count_does_not_drive_an_allocation(tmp_path, name):
    files = files_of(name, tmp_path)
    parskel.load_mesh(samples.save(tmp_path, files))
    swollen = {
        key: re.sub(rb"(?<![\d.])(17|8(?=\s\d\s\d\n0|\n0))(?![\d.])", b"900000000", raw) for key, raw in files.items()
    }
    tracemalloc.start()
    with pytest.raises(parskel.InputError):
        parskel.load_mesh(samples.save(tmp_path, swollen))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_a_bad_number_is_shown_with_its_line(tmp_path):
    with pytest.raises(
        parskel.InputError, match=r"sample.msh: line 5: expected a number in the vertices, but found '2,0'"
    ):
        parskel.load_mesh(samples.save(tmp_path, samples.typ2().replace(b"2.0", b"2,0")))
