"""Dense and sparse matrices as the entries of a real matrix over the flat state."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from ._layout import Array, Indices, Layout, Vector, numbers

# Up to this size a full matrix costs less than a call into scipy.sparse.
SMALL = 64


class Entries(NamedTuple):
    """The entries of a matrix, in any order. Repeated ones add up."""

    rows: Indices
    columns: Indices
    values: Vector


def is_function(value: object) -> bool:
    """Tell a function that gives a matrix from an operator, which is callable too."""
    return callable(value) and not isinstance(value, LinearOperator)


def is_sparse_or_operator(value: object) -> bool:
    """Tell the matrices that NumPy cannot convert."""
    return issparse(value) or isinstance(value, LinearOperator)


def square(name: str, value: Any, layout: Layout) -> Any:
    """Check the shape of an array, a sparse matrix or a linear operator."""
    matrix = value if is_sparse_or_operator(value) else numbers(name, value)
    expected = (layout.count, layout.count)
    if layout.count == 1 and isinstance(matrix, np.ndarray) and matrix.size == 1:
        return matrix.reshape(expected)
    if matrix.shape != expected:
        raise ValueError(f"{name} has shape {matrix.shape}; it must have shape {expected}")
    return matrix


def stored(name: str, value: Any, layout: Layout) -> Any:
    """Check a matrix whose entries are needed."""
    if isinstance(value, LinearOperator):
        raise TypeError(f"{name} is a LinearOperator, but a dense or sparse matrix is needed here")
    return square(name, value, layout)


def entries(name: str, value: Any, layout: Layout) -> Entries:
    """List what a sparse matrix stores, or what is nonzero in a dense one."""
    matrix = stored(name, value, layout)
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(matrix)
        values = matrix[rows, columns]
    else:
        listed = matrix.tocoo()
        rows, columns, values = listed.row, listed.col, listed.data
    values = layout.cast(name, values)
    if layout.is_complex:
        rows, columns = 2 * rows.astype(np.int64), 2 * columns.astype(np.int64)
        rows = np.concatenate([rows, rows, rows + 1, rows + 1])
        columns = np.concatenate([columns, columns + 1, columns, columns + 1])
        values = np.concatenate([values.real, -values.imag, values.imag, values.real])
    return Entries(rows.astype(np.uintp), columns.astype(np.uintp), values)


def dense(name: str, value: Any, layout: Layout) -> Vector:
    """Give all the values, row by row."""
    matrix = stored(name, value, layout)
    values = layout.cast(name, matrix if isinstance(matrix, np.ndarray) else matrix.toarray())
    if layout.is_complex:
        values = np.kron(values.real, [[1, 0], [0, 1]]) + np.kron(values.imag, [[0, -1], [1, 0]])
    return values.reshape(-1)


def union(patterns: list[Entries], layout: Layout) -> Entries:
    """Join patterns with each other and with the diagonal."""
    diagonal = np.arange(layout.size, dtype=np.uintp)
    every = [*patterns, Entries(diagonal, diagonal, np.ones(layout.size))]
    return Entries(*(np.concatenate(part) for part in zip(*every, strict=True)))


def apply(name: str, product: Callable[[Array], Any], v: Vector, layout: Layout) -> Vector:
    """Call a function of scipy's kind, which takes and returns a 1-D array."""
    return layout.flat(f"the result of {name}", product(v.view(layout.dtype)), (layout.count,))
