"""The user's loss, as functions of flat vectors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from ._layout import Layout, Vector, scalar

Term = Callable[[Any, Any], tuple[ArrayLike, ArrayLike]]
FlatTerm = Callable[[Any, Vector], tuple[float, Vector]]


@dataclass(frozen=True)
class Loss:
    """The terms as functions of flat vectors. The extension module reads the attributes."""

    times: list[float]
    datum: FlatTerm | None
    integrand: FlatTerm | None
    memory: int | None


def flat_term(name: str, term: Term, layout: Layout, at: Any, y: Vector) -> tuple[float, Vector]:
    """Call a term, and check its value and its gradient."""
    result = term(at, layout.shaped(y))
    if not isinstance(result, tuple) or len(result) != 2:
        raise TypeError(f"{name} returns {result!r:.60}; it must return (value, gradient)")
    value = scalar(f"the value of {name}", result[0])
    return value, layout.flat(f"the gradient of {name}", result[1])
