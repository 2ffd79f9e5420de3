PRODUCT = """
import numpy as np
from parskel.kernels import dense
assert dense.mul(np.ones((2, 3, 8)), np.ones((3, 2, 8)))[0, 0, 0] == 3
print("loaded" if dense._product.compiled.stats.cache_hits else "compiled")
"""


def test_ranks_that_start_together_compile_once(launch, tmp_path):
    first = launch("-c", PRODUCT, ranks=4, PARSKEL_CACHE=str(tmp_path / "cache"))
    assert (first.printed.count("compiled"), first.printed.count("loaded")) == (1, 3), first.printed


def test_a_cache_that_cannot_be_made_is_passed_over(launch, tmp_path):
    (tmp_path / "file").touch()
    done = launch("-c", PRODUCT, PARSKEL_CACHE="file/a", XDG_CACHE_HOME="file/b", TMPDIR=str(tmp_path))
    assert done.status == 0 and list(tmp_path.glob("parskel-*/*/*/*.nbc")), done.printed
