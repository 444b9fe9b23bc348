"""The derivatives of one number by all parameters and initial values."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from . import _native
from ._equations import Equations
from ._errors import public_errors
from ._layout import Array, Vector
from ._loss import Loss, Term, flat_term
from ._options import Options, count, given, output_times, settings, span

if TYPE_CHECKING:
    from typing_extensions import Unpack

FORWARD_ONLY = (
    "callback",
    "estimate_error",
    "integrand",
    "progress",
    "sensitivities",
    "time_limit",
)


@dataclass(frozen=True, eq=False)
class Gradient:
    """The result of `gradient`.

    Attributes
    ----------
    value : float
        The total loss.
    params : ndarray
        Its derivative by each parameter, at a fixed initial state.
    y0 : ndarray
        Its derivative by each component of the initial state.
    stats : dict
        Counts of the work, under ``"forward"`` and ``"backward"``.
    """

    value: float
    params: Vector
    y0: Array
    stats: dict[str, Any]


def gradient(
    fun: Any,
    t_span: ArrayLike,
    y0: ArrayLike,
    *,
    t_eval: ArrayLike | None = None,
    loss: Term | None = None,
    running_loss: Term | None = None,
    memory: int | None = None,
    **options: Unpack[Options],
) -> Gradient:
    """Differentiate a loss by `params` and `y0`, by the adjoint method.

    The loss is a sum of terms at given times, an integral over the run, or both. Functions are
    called out of order, so they must depend on their arguments alone.

    Parameters
    ----------
    fun, t_span, y0
        As for `Solver`.
    t_eval : array_like, optional
        The times of the terms, in the order of the run. The default is the end.
    loss : callable, optional
        ``loss(i, y)`` returns the term at ``t_eval[i]``, and its gradient by `y`. For a complex
        state, that is the derivative by the real part plus 1j times that by the imaginary part.
    running_loss : callable, optional
        ``running_loss(t, y)`` returns the integrand, and its gradient by `y`.
    memory : int, optional
        The bytes in which to store the run. What does not fit is computed again. The default is
        1 GiB.
    **options
        See `Options`. Those that watch a run or add to its outputs are refused, and so are a
        varying `mass`, `storage` and `implicit`.

    Raises
    ------
    IntegrationError
        If either run cannot go on, or a derivative that you give is wrong.
    """
    chosen, ends = given(options), span(t_span)
    for name in FORWARD_ONLY:
        if chosen.get(name, False) is not False:
            raise TypeError(f"gradient does not take {name}; use it with solve")
    if loss is None and (running_loss is None or t_eval is not None):
        raise TypeError("give loss for terms at t_eval, or running_loss for an integral")
    equations = Equations(fun, ends[0], y0, chosen, is_differentiated=True)
    if any(event.terminal > 1 for event in equations.events):
        raise ValueError("gradient cannot count events; give terminal as a boolean")
    layout = equations.layout
    terms = Loss(
        output_times(ends[1] if t_eval is None else t_eval, ends) if loss else [],
        loss and partial(flat_term, "loss", loss, layout),
        running_loss and partial(flat_term, "running_loss", running_loss, layout),
        None if memory is None else count("memory", memory),
    )
    with public_errors():
        found = _native.gradient(equations, ends, equations.y0, settings(chosen, layout), terms)
    params = found["parameters"].reshape(equations.parameters.shape)
    return Gradient(
        found["value"], params, layout.shaped(found["initial"]), json.loads(found["stats"])
    )
