"""A lower bound on the spectrum of a diagonally dominant matrix, for about the price of a hundred products.

Gershgorin's discs give a Laplacian the bound 0, though its boundary rows make it positive definite. Read the matrix as
an electric network instead: |A_ij| is the conductance between rows i and j, and what a row's diagonal has to spare is
its conductance to the ground. Then x·A·x is at least the power that the voltages |x| dissipate. If R_i is the
resistance of one path from row i to the ground, |x_i|² is at most R_i times that path's power, by Cauchy and Schwarz.
The shortest paths form trees that share no edge, so the smallest eigenvalue is at least 1/max Σ R_i, with each sum over
one tree.
"""

import numpy as np
from scipy.sparse import csr_array

from cvqpe.operators.definiteness import eigenvalue_error
from cvqpe.operators.matrices import SparseOperator


def path_bound(operator: SparseOperator) -> float:
    """A number at or below every eigenvalue. It is Gershgorin's bound if some row has no path to the ground."""
    from scipy.sparse.csgraph import dijkstra

    matrix, n, diagonal = operator.matrix, operator.n, operator.diagonal()
    spare = diagonal + np.abs(diagonal) - operator.row_sums
    least = float(spare.min())
    rounding = (operator.sparsity + 2) * eigenvalue_error(operator, float(operator.row_sums.max())) / n**0.5
    grounded = np.flatnonzero(spare > least + rounding)
    # The ground is one more row, with edges that lead out of it.
    with np.errstate(divide="ignore", over="ignore"):
        resistances = 1 / np.append(np.abs(matrix.data), spare[grounded] - least)
    indices, starts = np.append(matrix.indices, grounded), np.append(matrix.indptr, len(resistances))
    network = csr_array((resistances, indices.astype(np.int32), starts.astype(np.int32)), shape=(n + 1, n + 1))
    distances, parents = dijkstra(network, indices=n, return_predecessors=True)
    if not np.isfinite(distances).all():
        return least - rounding
    roots = np.where(parents[:n] == n, np.arange(n), parents[:n])
    while not np.array_equal(higher := roots[roots], roots):
        roots = higher
    return least - rounding + (1 - 1e-6) / float(np.bincount(roots, distances[:n]).max())
