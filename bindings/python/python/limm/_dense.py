"""The interpolant of one step."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from numpy.typing import ArrayLike

from ._layout import Array, Indices, Layout, Vector, reals
from ._native import Polynomial


class Taylor:
    """A step's polynomial in plain arrays, as it is pickled."""

    def __init__(self, polynomial: Polynomial) -> None:
        self._origin = polynomial.span[1]
        self._coefficients = np.concatenate(
            [
                polynomial.derivative(order, np.array([self._origin])) / math.factorial(order)
                for order in range(polynomial.degree + 1)
            ]
        )

    def derivative(self, order: int, times: Vector) -> Vector:
        """Give the derivative of this order, with a row for each time."""
        values = polyval(times - self._origin, polyder(self._coefficients, order))
        return np.ascontiguousarray(np.transpose(values), float)


class Piece:
    """A step's polynomial, with the state's shape and bounds."""

    def __init__(self, polynomial: Polynomial, layout: Layout, non_negative: Indices) -> None:
        self._polynomial: Polynomial | Taylor = polynomial
        self._layout, self._non_negative = layout, non_negative

    def __getstate__(self) -> dict[str, Any]:
        own = self._polynomial
        return {**vars(self), "_polynomial": Taylor(own) if isinstance(own, Polynomial) else own}

    def __call__(self, t: ArrayLike, derivative: int = 0) -> Array:
        """Evaluate at times of any shape, which comes before the state's."""
        if derivative < 0:
            raise ValueError(f"derivative is {derivative}; it must be at least 0")
        times = reals("t", t)
        rows = self._polynomial.derivative(derivative, times.flatten())
        if derivative == 0 and self._non_negative.size:
            rows[:, self._non_negative] = rows[:, self._non_negative].clip(min=0)
        return self._layout.shaped(rows.reshape(*times.shape, self._layout.size))


def require_within(times: Vector, ends: tuple[float, float]) -> None:
    """Refuse to extrapolate."""
    outside = times[~((min(ends) <= times) & (times <= max(ends)))]
    if outside.size:
        raise ValueError(
            f"the time {outside[0]} is out of reach; give a time from {ends[0]} to {ends[1]}"
        )
