"""An order of pivots by approximate minimum fill, on the quotient graph of Amestoy, Davis and Duff.

An eliminated unknown becomes an *element*: the clique of its remaining neighbours. Unknowns with the same neighbours
merge into one *variable*, of a greater weight. The next pivot is the variable that adds the least fill, as far as its
degree and its newest element tell, over the root of its weight. On most meshes that saves 5 to 35% of the operations
that minimum degree leaves.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sparsels.linalg.arrays import Indices
from sparsels.linalg.factors.local_graph import LocalGraph
from sparsels.linalg.factors.native import at
from sparsels.linalg.jit import kernel

_LONGEST_ROUND = 20_000_000  # list entries read between looks at the clock: a tenth of a second
_HASHES = 1 << 12  # buckets for one pivot's neighbours, which stay in the first-level cache
_NEARBY = 256  # nodes that are hashed together at the start, so that few share a bucket by chance
_NONE = -1

# One record for each node, so that a visit costs one cache line.
_NODE = np.dtype(
    [
        ("start", np.int64),  # of its list: a variable's elements and then its neighbours, or an element's variables
        ("mark", np.int64),  # of an element: zero once absorbed, else the pivot's flag plus its weight outside that
        ("length", np.int32),
        ("elements", np.int32),
        ("weight", np.int32),  # zero once merged or eliminated; negative while it is a neighbour of the pivot
        ("degree", np.int32),  # a bound on the weight of a variable's neighbours; the weight of an element
        ("bucket", np.int32),  # its score, or for a while its hash
        ("next", np.int32),  # in that bucket
        ("previous", np.int32),
        ("member", np.int32),  # the next in the ring of merged unknowns; an element's last place in the order
    ]
)


def minimum_fill(graph: LocalGraph, size: int, check_time: Callable[[], None]) -> tuple[Indices, Indices, Indices]:
    """The order of the graph's nodes; and in it, each column's parent and its entries in the factor.

    Nodes from `size` on are passed over: they stay last, and the tree and the counts know nothing of them.
    """
    nodes, order = np.zeros(graph.unknowns.size, _NODE), np.arange(graph.unknowns.size, dtype=np.int32)
    nodes["start"], nodes["length"], nodes["member"] = graph.starts[:-1], np.diff(graph.starts), order
    nodes["weight"][:size] = 1
    by_score, by_hash = np.full(nodes.size, _NONE, np.int32), np.full(_HASHES, _NONE, np.int32)
    lists, used, done = _with_room(graph.neighbours, size), graph.neighbours.size, 0
    parent, counts = np.full(size, size, np.int32), np.empty(size, np.int32)
    while done < size:  # each round takes a pivot at least
        if lists.size < used + size:
            lists, used = _compacted(nodes, lists)
        check_time()
        done, used = _eliminate(nodes, lists, by_score, by_hash, order, parent, counts, done, used, _LONGEST_ROUND)
    return order, parent, counts


def _with_room(lists: Indices, size: int) -> Indices:
    roomy = np.empty(2 * lists.size + 4 * size, np.int32)
    roomy[: lists.size] = lists
    return roomy


def _compacted(nodes: Any, lists: Indices) -> tuple[Indices, int]:
    lengths = nodes["length"].astype(np.int64)
    starts, used = np.cumsum(lengths) - lengths, int(lengths.sum())
    kept = lists[np.repeat(nodes["start"] - starts, lengths) + np.arange(used)]
    nodes["start"] = starts
    return _with_room(kept, nodes.size), used


@kernel()
def _eliminate(
    nodes: Any,
    lists: Indices,
    by_score: Indices,
    by_hash: Indices,
    order: Indices,
    parent: Indices,
    counts: Indices,
    done: int,
    used: int,
    most: int,
) -> tuple[int, int]:
    """Go on until a round is over or room is short. Returns the unknowns in `order`, and the entries in `lists`."""
    size, least, work = counts.size, 0, 0
    if not done:
        _begin(nodes, lists, by_score, by_hash, size)
    while done < size and used + size - done <= lists.size and work < most:
        while by_score[least] == _NONE:
            least += 1
        chosen, flag = by_score[least], 2 * (size + 1) * (done + 1)
        pivot, clique = nodes[chosen], at(lists, used)
        _delist(nodes, by_score, chosen)
        pivot.weight, begin, done = 0, done, _emit(nodes, chosen, order, done)

        # The new element joins the pivot's elements, which it absorbs, and its neighbours.
        count = weight = 0
        own = at(lists, pivot.start)
        for turn in range(pivot.elements + 1):
            members, length = at(own, turn), pivot.length - turn
            if turn < pivot.elements:
                element = nodes[np.uint32(own[turn])]
                members, length, element.mark, element.length = at(lists, element.start), element.length, 0, 0
                parent[element.member] = begin
            for k in range(length):
                node = nodes[np.uint32(members[k])]
                if node.weight > 0:
                    clique[count], count, weight = members[k], count + 1, weight + node.weight
                    node.weight = -node.weight
                    _delist(nodes, by_score, members[k])

        # The weight of each adjoining element outside the new one.
        for k in range(count):
            node = nodes[np.uint32(clique[k])]
            own = at(lists, node.start)
            for turn in range(node.elements):
                element = nodes[np.uint32(own[turn])]
                if element.mark:
                    element.mark = (element.mark if element.mark >= flag else flag + element.degree) + node.weight

        # Prune each variable's list, and bound its degree.
        for k in range(count):
            node = nodes[np.uint32(clique[k])]
            own, kept, outside, code = at(lists, node.start), 0, 0, 0
            work += node.length
            for turn in range(node.elements):
                element = nodes[np.uint32(own[turn])]
                if element.mark > flag:
                    own[kept], kept = own[turn], kept + 1
                    outside, code = outside + element.mark - flag, code + own[turn]
                elif element.mark:  # it lies within the new element
                    element.mark, element.length, parent[element.member] = 0, 0, begin
            elements = kept
            for turn in range(node.elements, node.length):
                other = nodes[np.uint32(own[turn])]
                if other.weight > 0:
                    own[kept], kept, outside, code = own[turn], kept + 1, outside + other.weight, code + own[turn]
            if kept:
                own[kept] = own[elements]
                own[elements] = own[0]
                own[0] = chosen
                node.elements, node.length, node.degree = elements + 1, kept + 1, min(node.degree, outside)
                node.bucket = code & (by_hash.size - 1)
                node.next, by_hash[node.bucket] = by_hash[node.bucket], clique[k]
            else:  # it has no other neighbours, and goes with the pivot
                weight, done = weight + node.weight, _emit(nodes, clique[k], order, done)
                node.weight = node.length = 0

        stamp = flag + size + 1
        for k in range(count):
            node = nodes[np.uint32(clique[k])]
            if node.weight and by_hash[node.bucket] != _NONE:
                stamp = _merge_twins(nodes, lists, by_hash[node.bucket], stamp)
                by_hash[node.bucket] = _NONE

        kept = 0
        for k in range(count):
            node = nodes[np.uint32(clique[k])]
            if node.weight:
                node.weight = -node.weight
                joined = weight - node.weight
                node.degree = min(node.degree + joined, size - done - node.weight)
                score = _enlist(nodes, by_score, clique[k], joined)
                clique[kept], kept, least = clique[k], kept + 1, min(least, score)
        pivot.start, pivot.length, pivot.degree, pivot.mark, used = used, kept, weight, 1, used + kept
        pivot.member, counts[done - 1] = done - 1, weight + 1
        for column in range(begin, done - 1):
            parent[column], counts[column] = column + 1, weight + done - column
    return done, used


@kernel()
def _begin(nodes: Any, lists: Indices, by_score: Indices, by_hash: Indices, size: int) -> None:
    """Merge the components of a vector at one point, which the search has numbered closely, and score what remains."""
    stamp = 0
    for begin in range(0, size, _NEARBY):
        for index in range(begin, min(begin + _NEARBY, size)):
            node, code = nodes[index], 0
            for turn in range(node.length):
                code += at(lists, node.start)[turn]
            node.bucket = code & (by_hash.size - 1)
            node.next, by_hash[node.bucket] = by_hash[node.bucket], index
        for index in range(begin, min(begin + _NEARBY, size)):
            node = nodes[index]
            stamp, by_hash[node.bucket] = _merge_twins(nodes, lists, by_hash[node.bucket], stamp), _NONE
            if node.weight:
                node.degree = -node.weight
                for turn in range(node.length):  # as in later degrees, the nodes that are passed over do not count
                    node.degree += at(lists, node.start)[turn] < size
                _enlist(nodes, by_score, index, 0)


@kernel()
def _merge_twins(nodes: Any, lists: Indices, first: int, stamp: int) -> int:
    """Merge the variables of one hash bucket that have the same list. Returns the next stamp."""
    while first != _NONE and nodes[first].next != _NONE:
        node, stamp = nodes[first], stamp + 1
        own, before = at(lists, node.start), node
        for turn in range(node.length):
            nodes[np.uint32(own[turn])].mark = stamp
        while before.next != _NONE:
            twin = nodes[before.next]
            other, turn = at(lists, twin.start), 0
            if twin.length == node.length and twin.elements == node.elements:
                while turn < twin.length and nodes[np.uint32(other[turn])].mark == stamp:
                    turn += 1
            if turn == node.length:
                node.weight, node.member, twin.member = node.weight + twin.weight, twin.member, node.member
                twin.weight, twin.length, before.next = 0, 0, twin.next
            else:
                before = twin
        first = node.next
    return stamp


@kernel(inline=True)
def _emit(nodes: Any, first: int, order: Indices, done: int) -> int:
    order[done], member = first, nodes[first].member
    while member != first:
        done += 1
        order[done], member = member, nodes[member].member
    return done + 1


@kernel(inline=True)
def _enlist(nodes: Any, by_score: Indices, index: int, joined: int) -> int:
    """Score a variable whose neighbours of weight `joined` are a clique, and put it at the back of that score's ring.

    Ties thus go to variables that recent pivots left alone, which saves a third of the operations on a grid.
    """
    node = nodes[np.uint32(index)]
    score = int(math.sqrt(max(float(node.degree) ** 2 - float(joined) ** 2, 0.0) / math.sqrt(node.weight)))
    node.bucket, first = score, by_score[np.uint32(score)]
    if first == _NONE:
        node.next = node.previous = by_score[np.uint32(score)] = index
    else:
        node.next, node.previous = first, nodes[np.uint32(first)].previous
        nodes[np.uint32(node.previous)].next = nodes[np.uint32(first)].previous = index
    return score


@kernel(inline=True)
def _delist(nodes: Any, by_score: Indices, index: int) -> None:
    node = nodes[np.uint32(index)]
    nodes[np.uint32(node.next)].previous, nodes[np.uint32(node.previous)].next = node.previous, node.next
    if by_score[np.uint32(node.bucket)] == index:
        by_score[np.uint32(node.bucket)] = _NONE if node.next == index else node.next
