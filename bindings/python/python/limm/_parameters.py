"""The parameters, and the derivative of f by them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from . import _matrices as matrices
from ._caller import Caller, Latest
from ._layout import Layout, Vector, numbers, reals

NAME = "the result of jac_params"


class Parameters:
    """The keywords `params`, `param_scales` and `jac_params`.

    The extension module reads the attributes.
    """

    def __init__(self, options: Mapping[str, Any], call: Caller) -> None:
        self._layout, self.shape = call.layout, call.params.shape
        self.values = call.params.flatten()
        self.scales: Vector = np.empty(0)
        if "param_scales" in options:
            scales = reals("param_scales", options["param_scales"])
            self.scales = Layout(call.params).spread("param_scales", scales)
        self.has_derivative = "jac_params" in options
        check = partial(rectangle, layout=call.layout, shape=self.shape)
        self.latest = Latest(call, options.get("jac_params"), check)

    def derivative(self, t: float, y: Vector, number: int) -> Vector:
        """Give the derivative of f by one parameter."""
        unit = np.zeros(self.values.size)
        unit[number] = 1
        return self._layout.flat(NAME, self.latest.at(t, y).dot(unit), (self._layout.count,))

    def transposed_product(self, t: float, y: Vector, w: Vector) -> Vector:
        """Give the transpose of df/dp times w."""
        product = self.latest.at(t, y).T.dot(w.view(self._layout.dtype).conj())
        return np.array(self._layout.cast(NAME, product).real, float)


def rectangle(value: Any, layout: Layout, shape: tuple[int, ...]) -> Any:
    """Check df/dp, and give it with a row for each unknown and a column for each parameter."""
    matrix = value if matrices.is_sparse_or_operator(value) else numbers(NAME, value)
    flat = (layout.count, int(np.prod(shape)))
    if isinstance(matrix, np.ndarray) and matrix.shape == layout.shape + shape:
        return matrix.reshape(flat)
    if matrix.shape != flat:
        allowed = " or ".join(map(str, dict.fromkeys([layout.shape + shape, flat])))
        raise ValueError(f"{NAME} has shape {matrix.shape}; it must have shape {allowed}")
    return matrix
