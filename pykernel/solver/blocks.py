"""Orders equations in the smallest blocks such that each holds only its own variables and earlier ones."""

from graphlib import TopologicalSorter

import numpy as np

from .._arrays import Index


def triangular_blocks(equations: Index, variables: Index, n: int, singular: bool = False) -> Index | None:
    """(2, n): the block of each equation and of each variable, from the pairs in which one holds the other.

    None if the equations cannot each be given a variable of their own. If they may be `singular`, those that
    are left over are given the variables that are left over.
    """
    from scipy.sparse import csgraph, csr_array

    def graph(rows: Index, columns: Index) -> csr_array:
        edges = csr_array((np.ones(len(rows)), (rows.astype(np.intc), columns.astype(np.intc))), (n, n))
        edges.sum_duplicates()  # SciPy 1.13.0 does not, and then its search for components never ends
        return edges

    own = csgraph.maximum_bipartite_matching(graph(equations, variables), perm_type="column")
    if (own < 0).any():
        if not singular:
            return None
        own[own < 0] = np.setdiff1d(np.arange(n), own)
    count, labels = csgraph.connected_components(graph(own[equations], variables), connection="strong")
    order: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(count), ()))
    for later, earlier in zip(labels[own[equations]].tolist(), labels[variables].tolist(), strict=True):
        if later != earlier:
            order.add(later, earlier)
    rank = np.argsort(list(order.static_order()))
    return np.array([rank[labels[own]], rank[labels]])


def runs(blocks: Index, size: int) -> Index:
    """The same blocks, with neighbours joined as long as they have at most `size` variables together."""
    labels, label, total = [], 0, 0
    for count in np.bincount(blocks[0]).tolist():
        if total and total + count > size:
            label, total = label + 1, 0
        labels.append(label)
        total += count
    return np.array(labels)[blocks]
