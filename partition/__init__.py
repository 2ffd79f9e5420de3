"""Split a graph over MPI ranks with METIS, and keep what the ranks share consistent.

This package knows nothing of meshes or equations. A function is collective if its docstring says so.
"""

from partition.comm import Comm, SerialComm, collective, first_rank, from_root, global_max, global_sum, offset, on_node
from partition.exchange import Links, deliver, find_links
from partition.graph import Graph
from partition.halo import Halo, number_shared

__all__ = [
    "Comm",
    "Graph",
    "Halo",
    "Links",
    "SerialComm",
    "collective",
    "deliver",
    "find_links",
    "first_rank",
    "from_root",
    "global_max",
    "global_sum",
    "number_shared",
    "offset",
    "on_node",
]
