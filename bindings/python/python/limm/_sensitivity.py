"""The derivatives of the state that a run carries along."""

from __future__ import annotations

import operator
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass

from numpy.typing import ArrayLike

from ._layout import Layout, Vector


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """One derivative of the state to carry along.

    Attributes
    ----------
    param : int or None
        The parameter to differentiate by, as an index into ``params.ravel()``.
    y0 : array_like or None
        The derivative of the initial state by that parameter. Without a parameter, it is the change
        of the initial state to differentiate along.
    """

    param: int | None = None
    _: KW_ONLY
    y0: ArrayLike | None = None

    def __post_init__(self) -> None:
        if self.param is None and self.y0 is None:
            raise ValueError("a sensitivity needs a param, a y0, or both")


SensitivitiesLike = bool | Iterable[int | Sensitivity]

# A parameter's index, and a flat change of the initial state.
Direction = tuple[int | None, Vector | None]


def directions(wanted: SensitivitiesLike, layout: Layout, count: int) -> list[Direction]:
    """List the parameter and the initial change of each sensitivity, for `count` parameters."""
    if wanted is True and count == 0:
        raise ValueError("sensitivities=True needs params; give them, or list each Sensitivity")
    if isinstance(wanted, bool):
        wanted = range(count if wanted else 0)
    if not isinstance(wanted, Iterable):
        raise TypeError(f"sensitivities is {wanted!r:.60}; it must be True or a list")

    def direction(item: int | Sensitivity) -> Direction:
        if isinstance(item, bool):
            raise TypeError("sensitivities holds a boolean; list the indices of the parameters")
        own = item if isinstance(item, Sensitivity) else Sensitivity(item)
        param = None if own.param is None else operator.index(own.param)
        if param is not None and not -count <= param < count:
            raise ValueError(f"a sensitivity has param {param}, but there are {count} params")
        initial = None if own.y0 is None else layout.flat("the y0 of a sensitivity", own.y0)
        return None if param is None else param % count, initial

    return [direction(item) for item in wanted]
