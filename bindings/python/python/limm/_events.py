"""Sign changes of functions of the state."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any

import numpy as np

from ._layout import Array


@dataclass(frozen=True)
class Event:
    """A sign change of ``fun(t, y)``, and what follows it.

    Attributes
    ----------
    fun : callable
        Returns a float.
    direction : float
        Positive if only rising counts, negative if only falling does, and zero for both.
    terminal : bool or int
        Whether the run ends there. A number ends it at that occurrence.
    reset : callable or None
        ``reset(t, y)`` returns the state to go on from, or changes `y` and returns None.
    """

    fun: Callable[..., Any]
    _: KW_ONLY
    direction: float = 0
    terminal: bool | int = False
    reset: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        if not callable(self.fun) or not (self.reset is None or callable(self.reset)):
            raise TypeError("the function and the reset of an event must be callable")
        if not isinstance(self.terminal, Integral | np.bool_) or self.terminal < 0:
            raise ValueError(f"terminal is {self.terminal!r}; it must be a boolean or a count")
        if math.isnan(self.direction):
            raise ValueError("direction is NaN; it must be positive, negative or zero")
        if isinstance(self.terminal, np.bool_):
            object.__setattr__(self, "terminal", bool(self.terminal))


@dataclass(frozen=True, eq=False)
class Occurrence:
    """An event that has happened.

    Attributes
    ----------
    event : int
        Its place in the `events` that were given.
    t : float
        Its time.
    y : ndarray
        The state there, after any reset.
    """

    event: int
    t: float
    y: Array


EventLike = Event | Callable[..., Any]


def listed(events: EventLike | Iterable[EventLike]) -> list[Event]:
    """Accept one event or several, also as functions with the attributes that scipy reads."""
    return [
        event
        if isinstance(event, Event)
        else Event(
            event,
            direction=getattr(event, "direction", 0),
            terminal=getattr(event, "terminal", None) or False,
        )
        for event in (events if isinstance(events, Iterable) else [events])
    ]
