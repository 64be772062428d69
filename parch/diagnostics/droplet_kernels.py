"""Connected-component labelling of one rank's block, by union-find on runs of points along x.

A run is an unbroken stretch of inside points in a row. The loops over points avoid branches, which
would be mispredicted: they first list the positions of interest, and then visit that list.
"""

import numpy as np

from parch.support.compiler.jit import inlined, kernel, subroutine


@kernel
def label_regions(
    inside: np.ndarray, labels: np.ndarray, parents: np.ndarray, places: np.ndarray
) -> int:
    """Label the connected regions of a block [z, y, x] from 1, the outside 0, and count them.

    `parents` and `places` are scratch arrays, one longer than the largest possible number of runs
    and than a row.
    """
    runs = parents[0] = 0
    for z in range(inside.shape[0]):
        for y in range(inside.shape[1]):
            row, numbers = inside[z, y], labels[z, y]
            first_run, previous = runs + 1, np.uint8(0)
            for x in range(len(row)):
                runs += row[x] > previous
                numbers[x], previous = runs * row[x], row[x]
            for run in range(first_run, runs + 1):
                parents[run] = run
            if y > 0:
                _join_rows(row, inside[z, y - 1], numbers, labels[z, y - 1], parents, places)
            if z > 0:
                _join_rows(row, inside[z - 1, y], numbers, labels[z - 1, y], parents, places)
    regions = 0
    for run in range(1, runs + 1):  # a parent precedes its children, so it is already relabelled
        is_root = parents[run] == run
        regions += is_root
        parents[run] = regions if is_root else parents[parents[run]]
    flat = labels.reshape(-1)
    for point in range(len(flat)):
        flat[point] = parents[np.uint32(flat[point])]
    return regions


@subroutine
def _join_rows(
    row: np.ndarray,
    other_row: np.ndarray,
    runs: np.ndarray,
    other_runs: np.ndarray,
    parents: np.ndarray,
    places: np.ndarray,
) -> None:
    """Unite the runs of two adjacent rows wherever they overlap. The lower root survives."""
    found, previous = np.uint64(0), np.uint8(0)
    for x in range(len(row)):
        both = np.uint8(row[x] & other_row[x])
        places[found] = x
        found, previous = found + np.uint64(both > previous), both
    for x in places[:found]:
        one, other = _root(parents, runs[x]), _root(parents, other_runs[x])
        parents[max(one, other)] = parents[np.uint32(runs[x])] = min(one, other)


@inlined
def _root(parents: np.ndarray, start: int) -> np.uint32:
    """The root of a run's tree in the union-find forest `parents`."""
    run = np.uint32(parents[np.uint32(parents[np.uint32(start)])])
    while parents[run] != run:
        parents[run] = parents[np.uint32(parents[run])]  # halves the path for the next search
        run = np.uint32(parents[run])
    return run


@kernel
def count_labels(rows: np.ndarray, sizes: np.ndarray, places: np.ndarray) -> None:
    """Add each label's number of points to `sizes`. `places` is scratch, one longer than a row."""
    for number in range(len(rows)):
        row = rows[number]
        found, previous = np.uint64(0), row[0]
        for x in range(len(row)):
            places[found] = x
            found, previous = found + np.uint64(row[x] != previous), row[x]
        places[found] = len(row)
        start = np.uint32(0)
        for end in places[: found + np.uint64(1)]:
            sizes[np.uint32(row[start])] += end - start
            start = end
