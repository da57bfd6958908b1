"""Pieces and bridges of a graph. `ends` is [2, edge]."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from gridseam.core.arrays import Bools, Ints


def incidence(count: int, ends: Ints) -> sparse.csr_array:
    """[edge, node]: 1 at an edge's start, and -1 at its end."""
    edges = np.arange(ends.shape[1])
    entries = np.repeat([1.0, -1.0], len(edges)), (np.tile(edges, 2), ends.ravel())
    return sparse.csr_array(entries, shape=(len(edges), count))


def piece_labels(count: int, ends: Ints) -> Ints:
    """For each node, a number from 0 that it shares with all that it reaches."""
    return connected_components(adjacency(count, ends), directed=False)[1].astype(np.int64)


def roots(count: int, ends: Ints, preferred: Ints | None = None) -> Ints:
    """For each node, one node of its piece: the first preferred one there, if any."""
    piece = piece_labels(count, ends)
    candidates = np.arange(count) if preferred is None else np.concatenate([preferred, np.arange(count)])
    return np.asarray(candidates[np.unique(piece[candidates], return_index=True)[1]][piece])


def bridges(count: int, ends: Ints) -> Bools:
    """The edges that are in no loop.

    Each edge outside a spanning tree gets a random word. A tree edge is in no loop just if the words of
    all the edges that end below it cancel.
    """
    tops = np.unique(roots(count, ends))
    joined = np.hstack([ends, [np.full(len(tops), count), tops]])
    order, parent = breadth_first_order(adjacency(count + 1, joined), count, directed=False)
    child = np.where(parent[ends[0]] == ends[1], ends[0], np.where(parent[ends[1]] == ends[0], ends[1], -1))
    children, tree = np.unique(child, return_index=True)
    children, tree = children[children >= 0], tree[children >= 0]
    words = np.random.default_rng(0).integers(1, 2**63, len(child))
    words[tree] = 0
    at_node = np.zeros(count + 1, dtype=np.int64)
    np.bitwise_xor.at(at_node, ends.ravel(), np.tile(words, 2))
    below, above = at_node.tolist(), parent.tolist()
    for node in order[:0:-1].tolist():
        below[above[node]] ^= below[node]
    found = np.zeros(ends.shape[1], dtype=bool)
    found[tree] = np.array(below)[children] == 0
    return found


def adjacency(count: int, ends: Ints) -> sparse.csr_array:
    """Parallel edges stay entries of their own."""
    starts = np.zeros(count + 1, np.int32)
    np.cumsum(np.bincount(ends[0], minlength=count), out=starts[1:])
    targets = ends[1][np.argsort(ends[0] * count + ends[1])].astype(np.int32)
    return sparse.csr_array((np.ones(len(targets)), targets, starts), (count, count))
