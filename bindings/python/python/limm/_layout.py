"""Between the user's arrays and the flat vectors of doubles that the solver works on."""

from __future__ import annotations

from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Vector = NDArray[np.float64]
Indices = NDArray[np.uintp]


def numbers(name: str, value: object) -> Array:
    """Convert to an array of numbers. NumPy alone would take None for NaN, and parse strings."""
    array = np.asarray(value)
    if array.dtype == object and all(isinstance(item, Number) for item in array.flat):
        is_complex = any(isinstance(item, complex | np.complexfloating) for item in array.flat)
        return array.astype(complex if is_complex else float)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} is {value!r:.60}; it must be an array of numbers")
    return array


def reals(name: str, value: object) -> Vector:
    """Convert to an array of doubles of any shape."""
    array = numbers(name, value)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex; it must be real")
    return array.astype(float, copy=False)


def scalar(name: str, value: object) -> float:
    """Convert a number, which may come as an array of one."""
    array = reals(name, value)
    if array.size != 1:
        raise ValueError(f"{name} has shape {array.shape}; it must have shape ()")
    return float(array.item())


class Layout:
    """The shape and type of a state. A complex number is stored as two reals in a row."""

    def __init__(self, example: Array) -> None:
        self.shape = example.shape
        self.is_complex = example.dtype.kind == "c"
        self.dtype = np.dtype(complex if self.is_complex else float)
        self.count = example.size
        self.size = example.size * (2 if self.is_complex else 1)
        self.is_flat = len(self.shape) == 1 and not self.is_complex

    def shaped(self, flat: Vector) -> Array:
        """View the last axis as a state."""
        return flat.view(self.dtype).reshape(flat.shape[:-1] + self.shape)

    def cast(self, name: str, array: Array) -> Array:
        """Make a contiguous and aligned array of the state's type."""
        if array.dtype.kind == "c" and not self.is_complex:
            raise TypeError(f"{name} is complex, but y0 is real; give a complex y0")
        cast = np.ascontiguousarray(array, self.dtype)
        return cast if cast.flags.aligned else cast.copy()

    def flat(self, name: str, value: object, shape: tuple[int, ...] | None = None) -> Vector:
        """Flatten an array that must have the state's shape, or else the given one."""
        array, expected = numbers(name, value), self.shape if shape is None else shape
        if array.shape != expected and not array.size == self.count == 1:
            raise ValueError(f"{name} has shape {array.shape}; it must have shape {expected}")
        return self.cast(name, array).reshape(-1).view(np.float64)

    def broadcast(self, name: str, array: Array) -> Array:
        """View an array in the state's shape."""
        try:
            return np.broadcast_to(array, self.shape)
        except ValueError:
            raise ValueError(
                f"{name} has shape {array.shape}, which does not broadcast to the state's "
                f"shape {self.shape}"
            ) from None

    def spread(self, name: str, array: Array) -> Array:
        """Broadcast to the state's shape, and give the value for each real unknown."""
        return self.broadcast(name, array).repeat(2 if self.is_complex else 1)

    def tolerance(self, name: str, value: ArrayLike) -> Vector:
        """Give one tolerance for all real unknowns, or one for each."""
        array = reals(name, value)
        return array.flatten() if array.ndim == 0 else self.spread(name, array)

    def select(self, name: str, value: ArrayLike) -> Indices:
        """Find the unknowns that a mask selects, or a list of indices into a 1-D state."""
        mask = numbers(name, value)
        if mask.size == 0:
            mask = np.array(False)
        elif mask.dtype != bool:
            if mask.dtype.kind not in "iu" or mask.ndim != 1 or len(self.shape) != 1:
                raise TypeError(f"{name} must be a boolean mask, or indices into a 1-D state")
            if mask.min() < -self.count or mask.max() >= self.count:
                raise ValueError(f"{name} has an index beyond the state's shape {self.shape}")
            mask = np.isin(np.arange(self.count), mask.astype(np.intp) % self.count)
        return np.flatnonzero(self.spread(name, mask)).astype(np.uintp)
