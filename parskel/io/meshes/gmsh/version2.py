"""The nodes and elements of MSH 2.2."""

import numpy as np

from parskel.base.errors import InputError
from parskel.io.meshes.gmsh.file import MshBlock, MshFile, NodeBlock
from parskel.io.meshes.slicing import NotSliceableError
from parskel.kernels.compile import kernel
from partition.comm import distinct_everywhere
from partition.exchange import groups

_HEADER = 3  # integers before the labels of an element in a text file, or before a block in a binary one
_PROBES = 8  # Several ranks guess at the runs of a binary file, and each checks the guess on its own part.


def read_nodes(file: MshFile) -> None:
    count = file.stream.count("nodes")
    file.stream.line()
    file.nodes.append(NodeBlock(*file.tagged_reals(count, 3, "the nodes")))


def read_parametric_nodes(file: MshFile) -> None:
    """After its coordinates, a node has its entity's dimension and tag, and its place on a curve or surface."""
    stream = file.stream
    count = stream.count("nodes")
    stream.line()
    if file.is_binary:
        if stream.comm.size > 1:
            raise NotSliceableError("only a walk through all its nodes shows where each starts")
        words = stream.remaining(file.dtypes["int"])
        starts = _parametric_starts(words.astype(np.int32), min(count, len(words)))
        if len(starts) <= count:
            stream.fail("the nodes are cut short or damaged")
        stream.position += 4 * int(starts[-1])
        tags = words[starts[:-1]].astype(np.int64)
        points = words[starts[:-1, None] + np.arange(1, 7)].view(file.dtypes["real"])
    else:
        rows = file.own_rows(count)
        stream.skip_lines(rows.start)
        numbers, offsets = stream.rows(rows.stop - rows.start, "the nodes")
        stream.skip_lines(count - rows.stop)
        if (np.diff(offsets) < 4).any():
            stream.fail("this line of the nodes, or an earlier one, has too few numbers")
        tags = stream.as_integers(numbers[offsets[:-1]], "the nodes")
        points = numbers[offsets[:-1, None] + np.arange(1, 4)]
    file.nodes.append(NodeBlock(tags, points))


def read_elements(file: MshFile) -> None:
    count = file.stream.count("elements")
    file.stream.line()
    if file.is_binary:
        _read_binary_elements(file, count)
    else:
        _read_text_elements(file, count)


def _read_text_elements(file: MshFile, count: int) -> None:
    """A line holds a tag, a type, a number of labels, the labels and the nodes. The first label is the group."""
    rows = file.own_rows(count)
    file.stream.skip_lines(rows.start)
    values, offsets = file.stream.integer_rows(rows.stop - rows.start, "the elements")
    file.stream.skip_lines(count - rows.stop)
    numbers = file.next_elements(count, rows)
    lengths = np.diff(offsets)
    if (lengths <= _HEADER).any():
        file.stream.fail("this line of the elements, or an earlier one, has too few numbers")
    lines_of = dict(groups(values[offsets[:-1] + 1]))
    for number in distinct_everywhere(file.stream.comm, np.array(list(lines_of), np.int64)).tolist():
        lines = lines_of.get(number, numbers[:0])
        shape, node_count = file.element_type(number)
        starts = offsets[lines]
        tags = values[starts]
        label_counts = np.maximum(values[starts + 2], 0)
        wrong = lengths[lines] != _HEADER + label_counts + node_count
        if wrong.any():
            raise InputError(f"element {tags[wrong.argmax()]} does not have the {node_count} nodes of its type")
        physical = np.where(label_counts > 0, values[starts + _HEADER], 0)
        nodes = values.take(offsets[lines + 1, None] + np.arange(-node_count, 0))
        file.blocks.append(MshBlock(shape, tags, nodes, numbers[lines], physical=physical))


def _read_binary_elements(file: MshFile, count: int) -> None:
    """Gmsh gives every element a block of its own, so take a whole run of blocks with equal headers at a time."""
    stream = file.stream
    done = 0
    while done < count:
        rest = stream.remaining(file.dtypes["int"])
        if len(rest) < _HEADER or rest[1] < 1 or rest[2] < 0:
            stream.fail("the elements are cut short or damaged")
        number, block_size, label_count = rest[:_HEADER].tolist()
        shape, node_count = file.element_type(number)
        width = _HEADER + block_size * (1 + label_count + node_count)
        most = min((count - done) // block_size, len(rest) // width)
        run = _run_length(rest, width, most, _PROBES if stream.comm.size > 1 else most)
        blocks = stream.binary(file.dtypes["int"], run * width, "the elements").reshape(run, width)
        rows = file.own_rows(run * block_size, done, count)
        first, skipped = divmod(rows.start, block_size)
        blocks = blocks[first : -(-rows.stop // block_size)]
        if (blocks[:, :_HEADER] != rest[:_HEADER]).any():
            raise NotSliceableError("its types of element alternate")
        table = blocks[:, _HEADER:].reshape(-1, 1 + label_count + node_count)[
            skipped : skipped + rows.stop - rows.start
        ]
        table = table.astype(np.int64)
        physical = table[:, 1] if label_count else np.zeros(len(table), np.int64)
        numbers = file.next_elements(run * block_size, rows)
        file.blocks.append(MshBlock(shape, table[:, 0], table[:, -node_count:], numbers, physical=physical))
        done += run * block_size


def _run_length(words: np.ndarray, width: int, most: int, probes: int) -> int:
    """Count the leading blocks, up to `most`, that have the first one's header.

    Looking twice as far each time keeps this linear. Of each stretch only a number of `probes` are looked at.
    """
    run = 1
    while run < most:
        stop = min(2 * run, most)
        tried = np.arange(stop - 1, run - 1, -((stop - run - 1) // probes + 1))[::-1]
        same = (words[tried[:, None] * width + np.arange(_HEADER)] == words[:_HEADER]).all(axis=1)
        if not same.all():
            most = int(tried[same.argmin()])
        run = int(tried[tried < most].max(initial=run - 1)) + 1
    return run


@kernel("i8[::1](i4[::1], i8)")
def _parametric_starts(words: np.ndarray, count: int) -> np.ndarray:
    """Return where each binary node starts and the last ends, in words of four bytes, or nothing if they overrun."""
    starts = np.zeros(count + 1, np.int64)
    for node in range(count):
        if starts[node] + 9 > len(words):
            return starts[:0]
        dimension = words[starts[node] + 7]
        starts[node + 1] = starts[node] + 9 + (2 * dimension if 1 <= dimension <= 2 else 0)
    return starts
