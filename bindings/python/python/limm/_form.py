"""The three ways to write the equations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._caller import Caller
from ._compiled import is_compiled
from ._layout import Layout, Vector, numbers


class Form:
    """The keywords `storage`, `implicit` and `yp0`. The extension module reads `kind`."""

    def __init__(self, fun: Any, options: Mapping[str, Any], call: Caller) -> None:
        self._call = call
        self._storage: Any = options.get("storage")
        self.kind = "mass" if self._storage is None else "conservative"
        if is_compiled(self._storage):
            raise TypeError("storage is compiled; give it as a Python function")
        implicit = options.get("implicit", False)
        if not isinstance(implicit, bool | np.bool_):
            raise TypeError(f"implicit is {implicit!r:.60}; give True, and the residual as fun")
        if implicit:
            if self._storage is not None:
                raise ValueError("give either storage or implicit=True")
            if is_compiled(fun):
                raise TypeError("fun is compiled; with implicit=True give a Python function")
            self.kind = "implicit"
        elif "yp0" in options:
            raise TypeError("yp0 belongs to fun(t, y, yp) = 0; set implicit=True, or leave it out")

    def storage(self, t: float, y: Vector) -> Vector:
        """Give the stored amounts."""
        return self._call.layout.flat("the result of storage", self._call(self._storage, t, y))


def initial_slope(options: Mapping[str, Any], layout: Layout) -> Vector | None:
    """Give a new flat copy of the guess of y', if the equations are implicit."""
    if not options.get("implicit"):
        return None
    guess = numbers("yp0", options.get("yp0", 0))
    if not np.isfinite(guess).all():
        raise ValueError("yp0 holds NaN or infinity; give finite values")
    return layout.flat("yp0", layout.broadcast("yp0", guess)).copy()
