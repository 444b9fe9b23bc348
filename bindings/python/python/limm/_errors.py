"""Failures and warnings."""

from __future__ import annotations

import inspect
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ._native import Failure

if TYPE_CHECKING:
    from ._solution import Solution


class IntegrationError(RuntimeError):
    """The integration cannot go on. The message gives the cause and a remedy.

    Attributes
    ----------
    cause : str
        A name for the cause, such as ``"step_underflow"``, ``"non_finite"`` or ``"time_limit"``.
    t : float
        The last time that was reached.
    solution : Solution or None
        What `solve` had computed by then, if the run had started.
    """

    def __init__(self, message: str, cause: str = "", t: float = math.nan) -> None:
        super().__init__(message)
        self.cause = cause
        self.t = t
        self.solution: Solution | None = None


class SolverWarning(UserWarning):
    """The run goes on, but has corrected its start, replaced a derivative, or become slow."""


@contextmanager
def public_errors() -> Iterator[None]:
    """Turn the extension module's failure into an `IntegrationError`."""
    try:
        yield
    except Failure as failure:
        message, cause, t = failure.args
        raise IntegrationError(message, re.sub("(?<=.)([A-Z])", r"_\1", cause).lower(), t) from None


def warn(message: str, category: type[Warning] = SolverWarning) -> None:
    """Issue a warning, and attribute it to the line that has called limm or scipy."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("limm.", "scipy.integrate.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
