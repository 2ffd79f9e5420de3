"""An MPI message counts its bytes in 31 bits."""

import os

import pytest

STREAM = """
import numpy as np
from mpi4py import MPI
from partition.exchange import stream_to_root

item = np.zeros(2**31 + 8 if MPI.COMM_WORLD.rank else 1, np.uint8)
item[-1] = 7
with stream_to_root(MPI.COMM_WORLD, [("name", item)]) as items:
    for name, array in items:
        print(name, len(array), array[-1])
"""


@pytest.mark.skipif(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") < 6e9, reason="needs 2 GiB to spare")
def test_an_item_above_2_gib_reaches_rank_0(launch):
    assert launch("-m", "mpi4py", "-c", STREAM, ranks=2).output == f"name 1 7\nname {2**31 + 8} 7\n"
