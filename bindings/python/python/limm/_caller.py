"""Calling the user's functions with a shaped state, the parameters and `args`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ._layout import Array, Layout, Vector, reals

RHS = "the result of fun"


class Caller:
    """What every function of the model is called with."""

    def __init__(self, layout: Layout, options: Mapping[str, Any]) -> None:
        self.layout = layout
        try:
            self.extra = self.args = tuple(options.get("args", ()))
        except TypeError:
            raise TypeError(f"args is {options['args']!r:.60}; it must be a tuple") from None
        self.params: Vector = np.empty(0)
        if "params" in options:
            self.params = reals("params", options["params"])
            self.set_params(self.params.flatten())

    def set_params(self, flat: Vector) -> None:
        """Pass these parameters from now on."""
        self.params = flat.reshape(self.params.shape)
        self.extra = (self.params, *self.args)

    def __call__(self, function: Callable[..., Any], t: float, y: Vector, *more: object) -> Any:
        """Call a function of t, y and more."""
        state = y if self.layout.is_flat else self.layout.shaped(y)
        return function(t, state, *more, *self.extra)

    def slope_argument(self, slope: Vector | None) -> tuple[Array, ...]:
        """Give what follows y in the arguments: y' in the implicit form, and else nothing."""
        return () if slope is None else (self.layout.shaped(slope),)

    def rhs(self, fun: Callable[..., Any], t: float, y: Vector, *slope: Vector) -> object:
        """Call fun. The extension module checks a result for a flat state itself, and faster."""
        if self.layout.is_flat:
            return fun(t, y, *slope, *self.extra)
        return self.layout.flat(RHS, self(fun, t, y, *map(self.layout.shaped, slope)))


class Latest:
    """A function of t and y that gives a matrix. It is asked once for all products at a point."""

    def __init__(self, call: Caller, function: Any, check: Callable[[Any], Any]) -> None:
        self._call, self._function, self._check = call, function, check
        self._point = np.empty(0)
        self._matrix: Any = None

    def forget(self) -> None:
        """Drop the matrix, since what it was made from may have changed."""
        self._point, self._matrix = np.empty(0), None

    def at(self, t: float, y: Vector, slope: Vector | None = None) -> Any:
        """Give the checked matrix."""
        point = np.concatenate([[t], y, [] if slope is None else slope, self._call.params.flat])
        if not np.array_equal(point, self._point):
            self.forget()
            more = self._call.slope_argument(slope)
            self._matrix = self._check(self._call(self._function, t, y, *more))
            self._point = point
        return self._matrix
