"""Solve with a positive definite matrix, by the method that suits it.

In a plane SuperLU is as quick as any. A solid's factors are far denser, and take CHOLMOD's
supernodes after a nested dissection by METIS. Where either has no wheel, the rest still work.
A flow's matrices are not symmetric, and always take SuperLU.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fem_source._base import memory, progress
from fem_source._base.guest import environment_kept
from fem_source._base.threads import notice_new_libraries
from fem_source._base.trust import warn
from fem_source._base.types import Array

# Unknowns in a solid: from which CHOLMOD wins, from which METIS repays its time, and worth a word.
_SMALL, _DISSECTED, _SLOW = 1500, 9000, 30_000
_OPTIONS = threading.Lock()

Solve = Callable[[Array], Array]


class Factor:
    """Pickles as the matrix."""

    def __init__(
        self, matrix: sparse.csr_array, order: Array | None = None, is_symmetric: bool = True
    ) -> None:
        """`order` is that of `ordering`, for a solid."""
        self._arguments = matrix, order, is_symmetric
        if order is not None and matrix.shape[0] > _SLOW:
            memory.require(solid_size(matrix.shape[0]), "One more factorisation", memory.COARSEN)
            progress.say(f"Factorising {matrix.shape[0]:,} unknowns")
        if not is_symmetric:
            self.solve = _by_superlu(sparse.csr_array(matrix.T), order)
            return
        try:
            self.solve = _by_superlu(matrix, None) if order is None else _by_cholmod(matrix, order)
        except ImportError:
            if matrix.shape[0] > _SLOW:
                warn(
                    "CVXOPT is not installed, so this large solid takes several times the time and "
                    "memory. Run 'pip install cvxopt' if it has a wheel here; on macOS, from 15."
                )
            self.solve = _by_superlu(matrix, order)

    def __reduce__(self) -> tuple[type, tuple[sparse.csr_array, Array | None, bool]]:
        return Factor, self._arguments


def solid_size(unknowns: int) -> float:
    """Bytes, roughly, for the factor of a compact solid."""
    return 90 * unknowns ** (4 / 3)


def ordering(pattern: sparse.csr_array) -> Array | None:
    """Of a solid's unknowns: None if they are few, and empty if the solver must find its own."""
    if pattern.shape[0] < _SMALL:
        return None
    if pattern.shape[0] < _DISSECTED:
        return np.zeros(0, dtype=int)
    try:
        import pymetis
    except ImportError:
        return np.zeros(0, dtype=int)
    size = pattern.shape[0]
    is_edge = pattern.indices != np.repeat(np.arange(size), np.diff(pattern.indptr))
    graph = pymetis.CSRAdjacency(pattern.indptr - np.arange(size + 1), pattern.indices[is_edge])
    return np.array(pymetis.nested_dissection(graph)[0])


def _by_superlu(matrix: sparse.csr_array, order: Array | None) -> Solve:
    """With its transpose, which is stored by columns."""
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    if order is None or len(order) == 0:
        return splu(matrix.T, permc_spec="MMD_AT_PLUS_A", **options).solve
    solve, back = (
        splu(matrix[order][:, order].T, permc_spec="NATURAL", **options).solve,
        np.argsort(order),
    )
    return lambda right: solve(right[order])[back]


_notice_cvxopt = cache(notice_new_libraries)  # once is enough


@contextmanager
def _usual_options(cholmod: Any) -> Iterator[None]:
    """They are global, and the user may have set them for their own work."""
    with _OPTIONS:
        theirs, cholmod.options = cholmod.options, {}
        try:
            yield
        finally:
            cholmod.options = theirs


def _by_cholmod(matrix: sparse.csr_array, order: Array) -> Solve:
    with environment_kept():
        import cvxopt
        from cvxopt import cholmod

        _notice_cvxopt()
    upper = sparse.triu(
        matrix, format="csr"
    ).tocoo()  # as columns, in the order that it stores them
    lower = cvxopt.spmatrix(upper.data, upper.col.astype(int), upper.row.astype(int), matrix.shape)
    given = {"p": cvxopt.matrix(order.astype(int))} if len(order) else {}
    with _usual_options(cholmod):
        factor = cholmod.symbolic(lower, **given)
        cholmod.numeric(lower, factor)

    def solve(right: Array) -> Array:
        if right.size == 0:
            return right.copy()
        columns = cvxopt.matrix(np.asarray(right, dtype=float).reshape(len(right), -1))
        cholmod.solve(factor, columns)
        return np.array(columns).reshape(right.shape)

    return solve
