"""The matrix M, in the forms that the core takes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import coo_array, issparse
from scipy.sparse.linalg import LinearOperator

from . import _matrices as matrices
from ._layout import Layout, Vector, numbers
from ._matrices import Entries


class Mass:
    """The keyword `mass`. The extension module reads the attributes."""

    def __init__(
        self, mass: Any, layout: Layout, call: Callable[..., Any], start: tuple[float, Vector]
    ) -> None:
        self._mass, self._layout, self._call = mass, layout, call
        self.kind = "identity"
        self.diagonal: Vector | None = None
        self.entries: Entries | None = None
        self.operator: matrices.LatestOperator | None = None
        if matrices.is_function(mass):
            first = self._at(start[0], start[1].copy())
            if isinstance(first, LinearOperator):
                self.kind = "varying operator"
                self.operator = matrices.LatestOperator("mass", self._at, layout)
                return
            self.kind = "varying"
            if issparse(first) and layout.size > matrices.SMALL:
                self.entries = matrices.union([matrices.entries("mass", first, layout)], layout)
        elif isinstance(mass, LinearOperator):
            self.kind = "operator"
            matrices.square("mass", mass, layout)
        elif mass is not None:
            self.kind = "constant"
            listed = matrices.entries("mass", self._matrix("mass", mass), layout)
            nonzero = listed.values != 0
            self.entries = rows, columns, values = Entries(*(part[nonzero] for part in listed))
            if np.array_equal(rows, columns):
                self.diagonal = np.zeros(layout.size)
                np.add.at(self.diagonal, rows, values)

    def _matrix(self, name: str, value: Any) -> Any:
        layout = self._layout
        if matrices.is_sparse_or_operator(value):
            return matrices.square(name, value, layout)
        array, expected = numbers(name, value), (layout.count, layout.count)
        if array.shape == expected:
            return array
        try:
            diagonal = np.broadcast_to(array, layout.shape).reshape(-1)
        except ValueError:
            raise ValueError(
                f"{name} has shape {array.shape}; it must have shape {expected}, or be a diagonal "
                f"of shape {layout.shape}"
            ) from None
        places = np.arange(layout.count)
        return coo_array((layout.cast(name, diagonal), (places, places)), shape=expected)

    def _at(self, t: float, y: Vector) -> Any:
        return self._matrix("the result of mass", self._call(self._mass, t, y))

    def values(self, t: float, y: Vector) -> Entries | Vector:
        """Give the entries of a varying matrix if it has a pattern, and else all values."""
        convert = matrices.entries if self.entries else matrices.dense
        return convert("the result of mass", self._at(t, y), self._layout)

    def product(self, v: Vector) -> Vector:
        """Give a constant operator times v."""
        return matrices.apply("mass", self._mass.matvec, v, self._layout)

    def varying_product(self, t: float, y: Vector, v: Vector) -> Vector:
        """Give a varying operator times v."""
        assert self.operator
        return self.operator.product(t, y, v)
