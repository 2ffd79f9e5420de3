"""What a rank asks of the file system, and what it imports, in a run whose kernels are cached."""

import re

WATCHED_RUN = """
import os, sys

touched = []

def watch(event, arguments):
    if event in ("open", "os.mkdir", "os.listdir", "os.scandir") and "results" not in str(arguments[0]):
        writes = event == "os.mkdir" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
        touched.append("WRITE" if writes else str(arguments[0]))

sys.addaudithook(watch)
from parskel.base.launcher import launched
from parskel.cli.main import main

assert main(["run", "--mesh", "tet:3", "--degree", "0"]) == 0
counts = [sum(word in name for name in touched) for word in ("WRITE", ".kernel", "numpy/core", "/solution.", "/")]
heavy = {"numba", "llvmlite", "h5py", "matplotlib", "parskel.mesh.prepare.importing"} & set(sys.modules)
with open(f"results/rank-{launched()[0]}", "w") as file:
    print(*counts, *heavy, file=file)
"""


def test_only_rank_0_reads_modules_and_kernels_and_none_writes_or_loads_the_compiler(launch, tmp_path):
    for _ in "compiling", "cached":
        assert launch("-B", "-c", WATCHED_RUN, ranks=2).output
    first, further = ((tmp_path / f"results/rank-{rank}").read_text().split() for rank in (0, 1))
    assert first[0] == "0" and int(first[1]) > 10 and int(first[3]) > 0 and len(first) == 5
    assert further[:4] == ["0"] * 4 and int(further[4]) < int(first[4]) / 2 and len(further) == 5


DIFFERENT_IMPORTS = """
from parskel.base.imports import shared_imports
from parskel.base.launcher import launched

with shared_imports():
    for name in ("colorsys", "no_such_module", "wave") if launched()[0] else ("wave", "sched", "no_such_module"):
        try:
            print("found", __import__(name).__name__, flush=True)
        except ModuleNotFoundError:
            pass
"""


def test_ranks_may_import_different_modules(launch):
    found = re.findall(r"colorsys|wave|sched|no_such", launch("-c", DIFFERENT_IMPORTS, ranks=2).output)
    assert sorted(found) == ["colorsys", "sched", "wave", "wave"]
