"""Recognise quickly an expander, a graph without small separators, which is slow even to order.

Connected clusters are grown from random seeds. In a mesh, a tree or a chain of blocks each touches a few others. In
a random graph each touches nearly all, and a separator must cut a fixed share of the disjoint links between them.
"""

import numpy as np
import scipy.sparse as sp

from sparsels.linalg.arrays import Indices, Sparse

_CLUSTERS = 128  # enough that a mesh's clusters touch few of the others, and a table of their links is tiny
_LEAST_CONTACTS = _CLUSTERS // 4  # other clusters; one in a 3-D mesh touches about 15
_EDGES_PER_NODE = 2.5  # a sample suffices, since dropping edges only lessens fill
_MATCHING_ROUNDS = 3  # of a greedy matching; later ones add little
_TESTED_LINKS = 200  # for a short cycle, in the interpreter


def dense_block_order(lower: Sparse, harmless: float, thinning: float = 1.0) -> float:
    """A low estimate of the order of the factor's last, dense block; 0 where none over `harmless` is evident.

    `lower` may be a sample of the matrix, which has `thinning` times as many entries.
    """
    size = lower.shape[0]
    if size <= max(harmless, 20 * _CLUSTERS):
        return 0.0
    rng = np.random.default_rng(0)
    sample = _sampled_edges(lower, rng)
    heads, tails = _without_hubs(*sample, size)
    edges_per_node = thinning * (lower.nnz / size - 1.0) * heads.size / max(1, sample[0].size)
    if np.count_nonzero(heads - tails > harmless) <= harmless:  # a band, but for a few edges
        return 0.0
    graph = _graph_with_source(heads, tails, size, np.unique(heads[rng.integers(heads.size, size=_CLUSTERS)]))
    cluster = _clusters(graph)
    between = cluster[heads] != cluster[tails]
    heads, tails = _disjoint(heads[between], tails[between], size)
    links = np.bincount(cluster[heads] * _CLUSTERS + cluster[tails], minlength=_CLUSTERS**2).reshape(_CLUSTERS, -1)
    core = _well_connected(links + links.T)
    if not core.size:
        return 0.0
    # A few pairs with many links are neighbours in a mesh, which a separator can go around.
    spread = np.minimum(core, 4.0 * np.median(core[core > 0])).sum() / 2 * min(1.0, 2.0 * np.mean(core > 0))
    tested = rng.choice(heads.size, min(_TESTED_LINKS, heads.size // 20), replace=False)
    spread *= _share_without_detour(graph, heads[tested], tails[tested])
    return float(spread * min(0.45 * edges_per_node**0.5, 1.5))  # below what minimum degree leaves of random graphs


def _sampled_edges(lower: Sparse, rng: np.random.Generator) -> tuple[Indices, Indices]:
    size = lower.shape[0]
    lengths = np.diff(lower.indptr) - 1
    share = min(1.0, _EDGES_PER_NODE * size / max(1, lower.nnz - size))
    taken = np.minimum((share * lengths + rng.random(size)).astype(np.int64), lengths)
    columns = np.repeat(np.arange(size, dtype=np.int32), taken)
    within = np.arange(columns.size) - np.repeat(np.cumsum(taken) - taken, taken)
    if share < 1:
        within = ((within + rng.random(columns.size)) * (lengths / np.maximum(taken, 1))[columns]).astype(np.int64)
    return lower.indices[lower.indptr[columns] + 1 + np.minimum(within, lengths[columns] - 1)], columns


def _without_hubs(heads: Indices, tails: Indices, size: int) -> tuple[Indices, Indices]:
    """Dense rows join everything to everything, yet cost little when eliminated last."""
    degrees = np.bincount(heads, minlength=size) + np.bincount(tails, minlength=size)
    ordinary = degrees <= 4 + 3 * degrees.mean()
    kept = ordinary[heads] & ordinary[tails]
    return heads[kept], tails[kept]


def _graph_with_source(heads: Indices, tails: Indices, size: int, seeds: Indices) -> Sparse:
    """The edges both ways, and a last node that leads to the seeds. `tails` is sorted."""
    starts = np.concatenate([[0], np.cumsum(np.bincount(tails, minlength=size)), [heads.size]]).astype(heads.dtype)
    one_way = sp.csr_array((np.ones(heads.size, bool), heads, starts), (size + 1, size + 1))
    both = one_way + one_way.T
    both.indptr[-1] += seeds.size
    return sp.csr_array((np.ones(both.indptr[-1]), np.concatenate([both.indices, seeds]), both.indptr), both.shape)


def _clusters(graph: Sparse) -> Indices:
    """The nearest seed of each node; 0 for nodes that no seed reaches."""
    from scipy.sparse.csgraph import breadth_first_order

    size, seeds = graph.shape[0] - 1, graph.indices[graph.indptr[-2] :]
    reached_from = breadth_first_order(graph, size)[1][:size]
    root = np.where((reached_from < 0) | (reached_from == size), np.arange(size, dtype=np.int32), reached_from)
    for _ in range(size.bit_length()):
        root, before = root[root], root
        if np.array_equal(root, before):
            break
    label = np.zeros(size, np.int32)
    label[seeds] = np.arange(seeds.size)
    return np.asarray(label[root])


def _disjoint(heads: Indices, tails: Indices, size: int) -> tuple[Indices, Indices]:
    """Edges of which no two share a node."""
    used, claim, chosen = np.zeros(size, bool), np.empty(size, np.int32), []
    edges = np.column_stack([heads, tails])
    for _ in range(_MATCHING_ROUNDS):
        numbers = np.arange(len(edges), dtype=np.int32)
        claim[edges.ravel()] = np.repeat(numbers, 2)
        chosen.append(edges[(claim[edges[:, 0]] == numbers) & (claim[edges[:, 1]] == numbers)])
        used[chosen[-1]] = True
        edges = edges[~(used[edges[:, 0]] | used[edges[:, 1]])]
    edges = np.concatenate(chosen)
    return edges[:, 0], edges[:, 1]


def _well_connected(links: Indices) -> Indices:
    """The links among the clusters that each touch many of the others."""
    for _ in range(_CLUSTERS):
        kept = np.count_nonzero(links, axis=1) >= _LEAST_CONTACTS
        if kept.all():
            break
        links = links[kept][:, kept]
    return links


def _share_without_detour(graph: Sparse, heads: Indices, tails: Indices) -> float:
    """The share of these links on no cycle of up to six edges. The others belong to a mesh, even one with shortcuts."""

    def around(nodes: set[int], barred: int) -> set[int]:
        lists = (graph.indices[graph.indptr[node] : graph.indptr[node + 1]].tolist() for node in nodes)
        return nodes.union(*lists) - {barred}

    alone = 0
    for head, tail in zip(heads.tolist(), tails.tolist(), strict=True):
        near_head = around(around(around({head}, tail), tail), tail)
        alone += near_head.isdisjoint(around(around({tail}, head), head))
    return alone / max(1, heads.size)
