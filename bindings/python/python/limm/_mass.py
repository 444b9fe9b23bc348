"""The matrix M, in the forms that the core takes."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import coo_array, issparse
from scipy.sparse.linalg import LinearOperator

from . import _matrices as matrices
from ._caller import Caller, Latest
from ._layout import Layout, Vector, numbers
from ._matrices import Entries

RESULT = "the result of mass"


class Mass:
    """The keyword `mass`. The extension module reads the attributes."""

    def __init__(self, mass: Any, call: Caller, t0: float, y0: Vector) -> None:
        self._mass, self._call, layout = mass, call, call.layout
        self.kind = "identity"
        self.diagonal: Vector | None = None
        self.entries: Entries | None = None
        self.latest = Latest(call, mass, partial(as_matrix, RESULT, layout=layout))
        if matrices.is_function(mass):
            first = self.latest.at(t0, y0.copy())
            if isinstance(first, LinearOperator):
                self.kind = "varying operator"
                return
            self.kind = "varying"
            if issparse(first) and layout.size > matrices.SMALL:
                self.entries = matrices.union([matrices.entries("mass", first, layout)], layout)
        elif isinstance(mass, LinearOperator):
            self.kind = "operator"
            matrices.square("mass", mass, layout)
        elif mass is not None:
            self.kind = "constant"
            listed = matrices.entries("mass", as_matrix("mass", mass, layout), layout)
            nonzero = listed.values != 0
            self.entries = rows, columns, values = Entries(*(part[nonzero] for part in listed))
            if np.array_equal(rows, columns):
                self.diagonal = np.zeros(layout.size)
                np.add.at(self.diagonal, rows, values)

    def values(self, t: float, y: Vector) -> Entries | Vector:
        """Give the entries of a varying matrix if it has a pattern, and else all values."""
        convert, layout = matrices.entries if self.entries else matrices.dense, self._call.layout
        return convert(RESULT, as_matrix(RESULT, self._call(self._mass, t, y), layout), layout)

    def product(self, v: Vector) -> Vector:
        """Give a constant operator times v."""
        return matrices.apply("mass", self._mass.dot, v, self._call.layout)

    def varying_product(self, t: float, y: Vector, v: Vector) -> Vector:
        """Give a varying operator times v."""
        return matrices.apply("mass", self.latest.at(t, y).dot, v, self._call.layout)


def as_matrix(name: str, value: Any, layout: Layout) -> Any:
    """Check a matrix, or make one from a diagonal."""
    if matrices.is_sparse_or_operator(value):
        return matrices.square(name, value, layout)
    array, expected = numbers(name, value), (layout.count, layout.count)
    if array.shape == expected:
        return array
    try:
        diagonal = np.broadcast_to(array, layout.shape).reshape(-1)
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape}; it must have shape {expected}, or be a diagonal of "
            f"shape {layout.shape}"
        ) from None
    if layout.size <= matrices.SMALL:
        return np.diag(diagonal)
    places = np.arange(layout.count)
    return coo_array((layout.cast(name, diagonal), (places, places)), shape=expected)
