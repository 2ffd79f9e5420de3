import numpy as np
import pytest
import scipy.sparse as sparse

from partition import Graph, collective, deliver, find_links, number_shared
from partition.balance import assign_ranks
from partition.borders import smooth_borders
from partition.comm import together
from partition.curve import curve_order
from partition.metis import cut_graph, mend
from partition.routes import Slices, holders, numbered_in_order


def chain(count):
    return sparse.csr_array(sparse.diags([1, 1], [-1, 1], (count, count), dtype=int))


def grid(world, rows, columns, strengths=None):
    """Make a grid whose nodes, numbered row by row, all lie on rank 0. Its vertical edges come first."""
    nodes = np.arange(rows * columns * (world.rank == 0)).reshape(-1, columns)
    ends = np.hstack([np.stack([a[:-1].ravel(), a[1:].ravel()]) for a in (nodes, nodes.T)])
    nothing = np.empty((0, 1), int)
    return Graph(nodes.size, ends, find_links(world, nothing[:, 0], nothing), strengths and strengths(*ends))


def test_the_package_stands_alone(launch):
    assert launch("-c", "import sys, partition.balance; sys.exit('parskel' in sys.modules)").status == 0


@pytest.mark.parametrize("count, parts", [(100, 4), (9, 8), (40, 33), (3, 5)])
def test_parts_are_balanced_and_not_empty(count, parts):
    sizes = np.bincount(cut_graph(chain(count), np.ones(count), parts))
    assert np.count_nonzero(sizes) == min(count, parts) and sizes.max() <= count / parts + 1


def test_strays_and_empty_parts_are_mended():
    part = np.repeat([0, 1], 20)
    part[5] = 1
    assert mend(chain(40), np.ones(40), part, 2).tolist() == [0] * 20 + [1] * 20
    assert np.bincount(mend(chain(40), np.ones(40), part, 3)).tolist() == [10, 20, 10]


def test_the_curve_fills_one_quadrant_after_another():
    points = np.indices((8, 8)).reshape(2, -1) * 1.0
    quadrants = (points[:, curve_order(points)] // 4).reshape(2, 4, 16)
    assert (quadrants == quadrants[:, :, :1]).all()


@pytest.mark.mpi
def test_a_failure_on_one_rank_reaches_all(world):
    with pytest.raises(KeyError, match="last"), collective(world):
        if world.rank == world.size - 1:
            raise KeyError("last")


@pytest.mark.mpi
def test_parcels_arrive(world):
    assert deliver(world, {(world.rank + 1) % world.size: world.rank}) == {
        (before := (world.rank - 1) % world.size): before
    }


@pytest.mark.mpi
def test_shared_items_get_one_owner_and_one_number(world):
    keys = np.array([world.rank + 1, -7, world.rank])  # Two are shared with a neighbour, and one with every rank.
    new, halo = number_shared(find_links(world, np.arange(3), keys[:, None]), np.ones(3, bool))
    pairs = {pair for part in world.allgather(zip(keys, halo.numbers[new], strict=True)) for pair in part}
    assert sorted(number for _, number in pairs) == list(range(halo.total)) == list(range(world.size + 2))
    assert (np.diff(halo.numbers) > 0).all()
    assert halo.links.accumulate(np.ones(3))[new[1]] == world.size


@pytest.mark.mpi
def test_a_large_graph_on_one_rank_is_spread_by_weight(world):
    graph = grid(world, 30_000, 1)
    nodes = np.arange(graph.count)
    weights = 1.0 + 4 * (nodes < 5000)
    ranks = assign_ranks(graph, nodes[None] * 1.0, weights)
    assert graph.cut(ranks) <= 2 * world.size and graph.pieces()[0] == 1
    loads = world.bcast(np.bincount(ranks, weights, world.size))
    assert loads.max() < 1.05 * loads.mean()


@pytest.mark.mpi
def test_ragged_borders_become_straight_unless_that_upsets_the_balance(world):
    graph = grid(world, 10 * world.size, 40)
    row, column = divmod(np.arange(graph.count), 40)
    ragged = np.minimum((row + (column % 5 == 2)) // 10, world.size - 1)
    weights = np.ones(graph.count)
    assert graph.cut(ragged) == (40 + 2 * 8) * (world.size - 1)  # A border crosses 40 columns, and has 8 teeth.
    assert (smooth_borders(graph, ragged, weights, 1.03) == row // 10).all()
    weights[(row == 0) & (column == 0)] = 400
    assert (smooth_borders(graph, ragged, weights, 1.03)[row == 9] == ragged[row == 9]).all()


@pytest.mark.mpi
def test_weak_edges_are_cut_first(world):
    def strengths(one, other):
        return np.where((one + 1 == other) & (other % 4 == 0), 1, 1000)

    graph = grid(world, 12, 4 * world.size, strengths)
    positions = np.stack(divmod(np.arange(graph.count), 4 * world.size)) * 1.0
    one, other = assign_ranks(graph, positions, np.ones(graph.count))[graph.ends]
    assert ((one != other) == (graph.strengths == 1)).all()


@pytest.mark.mpi
@pytest.mark.parametrize("calls", [0, 1, 2])
def test_a_failure_between_collective_calls_reaches_all(world, calls):
    def work(comm):
        for call in range(3):
            if call == calls and comm.rank == comm.size - 1:
                raise KeyError("last")
            if call < 2:
                deliver(comm, {0: comm.allreduce(1)})

    with pytest.raises(KeyError, match="last"):
        together(world, work)
    assert together(world, lambda comm: comm.allreduce(1)) == world.size


@pytest.mark.mpi
def test_rows_are_looked_up_on_other_ranks(world):
    slices = Slices(world, world.rank)  # Rank 0 has none.
    wanted = np.arange(slices.total)[::-1]
    assert (slices.fetch(10 * (slices.start + np.arange(world.rank)), wanted) == 10 * wanted).all()
    numbers, count = numbered_in_order(world, np.array([1000 - 7 * world.rank, 5]))
    assert numbers.tolist() == [world.size - world.rank, 0] and count == world.size + 1
    positions, ranks = holders(world, np.array([world.rank, 99]), np.array([50, 99, 0]))
    assert sorted(zip(positions, ranks, strict=True)) == [*((1, rank) for rank in range(world.size)), (2, 0)]
