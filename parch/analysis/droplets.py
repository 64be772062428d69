"""Connected regions, joined across the boundaries of ranks and of the box."""

import numpy as np

from parch.model.fields import chunks
from parch.spectral.transform import Transform


def droplet_sizes(transform: Transform, inside: np.ndarray) -> np.ndarray:
    """The number of points in each droplet, with every droplet listed on exactly one rank.

    Each rank labels its block. Only the pieces that touch a face go to rank 0, to be joined.
    """
    from scipy import ndimage

    comm, labels = transform.comm, transform.borrow_buffer(np.dtype(np.int32))
    count = ndimage.label(inside, output=labels)
    sizes = np.zeros(count + 1, np.int64)
    for part in chunks(labels.shape):
        np.add.at(sizes, labels[part].ravel(), 1)
    offset = comm.scan(count) - count
    on_a_face, links = np.zeros(count + 1, bool), []
    for axis in range(labels.ndim):
        first, last = (np.moveaxis(labels, axis, 0)[end].astype(np.int64) for end in (0, -1))
        on_a_face[first] = on_a_face[last] = True
        following = transform.from_next_block(np.where(first > 0, first + offset, 0), axis)
        touching = (last > 0) & (following > 0)
        links.append(np.unique([last[touching] + offset, following[touching]], axis=1))
    pieces = np.flatnonzero(on_a_face[1:]) + 1
    gathered = comm.gather((pieces + offset, sizes[pieces], np.hstack(links)))
    whole = sizes[1:][~on_a_face[1:]]
    if gathered is None:
        return whole
    return np.append(whole, _join(*(np.hstack(part) for part in zip(*gathered, strict=True))))


def _join(names: np.ndarray, sizes: np.ndarray, links: np.ndarray) -> np.ndarray:
    from scipy.sparse import coo_array, csgraph

    ends = tuple(np.searchsorted(names, links).astype(np.int32))
    graph = coo_array((np.ones(links.shape[1], bool), ends), shape=(len(names),) * 2)
    return np.bincount(csgraph.connected_components(graph, directed=False)[1], sizes)
