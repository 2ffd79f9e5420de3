import os
import sys

import numpy as np
import pytest

from parskel.kernels import cache, notice, vectorized
from parskel.mesh.local import number_by_first_use

PRODUCT = """
import sys
import numpy as np
from parskel.kernels import dense, vectorized
vectorized.allocate = lambda *shape: np.empty(shape)
assert dense.mul(np.ones((2, 3, 8)), np.ones((3, 2, 8)))[0, 0, 0] == 3
print("compiled" if "numba" in sys.modules else "loaded with LLVM" if "llvmlite" in sys.modules else "loaded")
"""


def test_ranks_that_start_together_compile_once(launch, tmp_path):
    first = launch("-c", PRODUCT, ranks=4, PARSKEL_CACHE=str(tmp_path / "cache"), XDG_CACHE_HOME="none")
    assert (first.output.count("compiled"), first.printed.count("loaded")) == (1, 3), first.printed
    assert first.printed.count("parskel: compiling") == 1 and str(tmp_path / "cache") in first.printed


def test_a_cache_that_cannot_be_made_is_passed_over(launch, tmp_path):
    (tmp_path / "file").touch()
    done = launch("-c", PRODUCT, PARSKEL_CACHE="file/a", XDG_CACHE_HOME="file/b", TMPDIR=str(tmp_path))
    assert done.status == 0 and list(tmp_path.glob("parskel-*/*/*.kernel")), done.printed


def test_a_kernel_is_cached_without_a_linker_and_compiled_again_if_its_file_is_damaged(launch, tmp_path):
    def run(**variables):
        return launch("-c", PRODUCT, PARSKEL_CACHE="cache", XDG_CACHE_HOME="none", **variables).output.splitlines()

    assert "compiled" in run(PATH=str(tmp_path)) and "loaded with LLVM" in run()
    for file in tmp_path.glob("cache/*/*.kernel"):
        file.write_bytes(file.read_bytes()[:-9])
    assert "compiled" in run() and "loaded" in run()


def test_a_new_folder_is_filled_from_an_old_one(tmp_path):
    vectorized.allocate.store_in(tmp_path)
    assert [file.name.split(".")[3] for file in tmp_path.iterdir()] == ["allocate"]


@pytest.mark.parametrize("named, mode, is_used", [(True, 0o555, True), (True, 0o777, False), (False, 0o555, False)])
def test_the_cache_of_another_user_is_read_if_it_is_named_and_closed(monkeypatch, tmp_path, named, mode, is_used):
    (tmp_path / "parskel").mkdir()
    (tmp_path / "parskel").chmod(mode)
    monkeypatch.setenv("PARSKEL_CACHE", str(tmp_path / "parskel") if named else "")
    monkeypatch.setattr(cache, "_user", lambda: os.getuid() + 1)
    assert cache._is_trusted(tmp_path / "parskel" / "kernels") == is_used


@pytest.mark.parametrize("variable, mode", [("PARSKEL_CACHE", 0o755), ("XDG_CACHE_HOME", 0o700), ("TMPDIR", 0o700)])
def test_only_a_named_cache_is_made_readable_for_others(monkeypatch, tmp_path, variable, mode):
    (tmp_path / "file").touch()
    for name in "PARSKEL_CACHE", "XDG_CACHE_HOME", "TMPDIR":
        monkeypatch.setenv(name, str(tmp_path / ("new" if name == variable else "file/blocked")))
    umask = os.umask(0o022)
    try:
        folder = cache.cache_folder()
    finally:
        os.umask(umask)
    assert [each.stat().st_mode & 0o777 for each in (folder.parent, folder)] == [mode, mode]


@pytest.mark.parametrize("items", [np.zeros(4, np.int32), np.zeros((2, 2), np.int64), np.zeros(8, np.int64)[::2]])
def test_a_kernel_refuses_an_array_that_it_was_not_compiled_for(items):
    with pytest.raises(TypeError, match="argument 0 of the kernel"):
        number_by_first_use(items, 1)


def test_a_kernel_raises_its_exceptions_and_frees_its_results():
    with pytest.raises(MemoryError):
        vectorized.allocate(2**20, 2**20, 2**10)
    blocks = sys.getallocatedblocks()
    for _ in range(1000):
        vectorized.allocate(1, 1, 8)
    assert sys.getallocatedblocks() - blocks < 100


FULL_DISK = """
import errno, os, sys

def refuse_to_write(event, arguments):
    is_writing = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    is_writing = is_writing or (event == "os.mkdir" and not os.path.exists(arguments[0]))
    if is_writing and not str(arguments[0]).startswith(os.environ["TMPDIR"]):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

sys.addaudithook(refuse_to_write)
"""


def test_a_full_disk_is_read_and_new_kernels_go_elsewhere(launch, tmp_path):
    def run(script):
        return launch("-c", script, PARSKEL_CACHE="", XDG_CACHE_HOME="home", TMPDIR=str(tmp_path / "tmp")).output

    (tmp_path / "tmp").mkdir()
    (tmp_path / "innermost.py").write_text(INNERMOST.format(2))
    (tmp_path / "outer.py").write_text(OUTER)
    (tmp_path / "inner.py").write_text("SHIFT = 10")
    (tmp_path / "main.py").write_text(KERNEL)
    assert "cached in home" in run("import main")
    assert run(FULL_DISK + "import main") == "result 12\n"
    (tmp_path / "inner.py").write_text("SHIFT = 100")
    assert f"cached in {tmp_path / 'tmp'}" in run(FULL_DISK + "import main")
    assert run(FULL_DISK + "import main") == "result 102\n"


KERNEL = """
import outer
from inner import SHIFT
from parskel.kernels.compile import kernel

@kernel("i8(i8)")
def compute(x):
    return outer.helper(x) + SHIFT

print("result", compute(1))
"""
OUTER = """
from innermost import scale
from parskel.kernels.compile import inline

@inline
def helper(x):
    return scale(x)
"""
INNERMOST = """
from parskel.kernels.compile import inline

@inline
def scale(x):
    return {} * x
"""


def test_a_kernel_is_compiled_and_announced_only_when_something_in_it_has_changed(launch, tmp_path):
    def run(factor, shift):
        (tmp_path / "innermost.py").write_text(INNERMOST.format(factor))
        (tmp_path / "inner.py").write_text(f"SHIFT = {shift}")
        printed = launch("-B", "main.py", PARSKEL_CACHE=str(tmp_path / "cache"), XDG_CACHE_HOME="none").output
        assert f"result {factor + shift}" in printed
        return printed.count("parskel: compiling")

    (tmp_path / "main.py").write_text(KERNEL)
    (tmp_path / "outer.py").write_text(OUTER)
    assert [run(2, 10), run(2, 10), run(3, 10), run(3, 20)] == [1, 0, 1, 1]


def test_a_helper_that_is_edited_during_a_run_leaves_no_stale_kernel_behind(launch, tmp_path):
    edit = f"open('innermost.py', 'w').write({INNERMOST.format(3)!r})\n"
    (tmp_path / "main.py").write_text(KERNEL.replace("print(", edit + "print("))
    (tmp_path / "outer.py").write_text(OUTER)
    (tmp_path / "inner.py").write_text("SHIFT = 10")
    (tmp_path / "innermost.py").write_text(INNERMOST.format(2))
    for result in 12, 13:
        assert (
            f"result {result}"
            in launch("-B", "main.py", PARSKEL_CACHE=str(tmp_path / "cache"), XDG_CACHE_HOME="none").output
        )


@pytest.mark.parametrize("rank", [0, 1])
@pytest.mark.parametrize("folder, words", [("somewhere", "cached in somewhere"), (None, "Set PARSKEL_CACHE")])
def test_the_notice_goes_to_the_error_stream_of_rank_zero(monkeypatch, capsys, rank, folder, words):
    monkeypatch.delitem(sys.modules, "mpi4py.MPI", raising=False)
    monkeypatch.setattr(notice, "launched", lambda: (rank, 2))
    notice.announce.__wrapped__(folder)
    printed = capsys.readouterr()
    assert printed.out == ""
    assert words in printed.err if rank == 0 else printed.err == ""
