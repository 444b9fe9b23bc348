"""A run under the user's control, and a whole run in one call."""

from __future__ import annotations

import json
import math
import os
from collections import Counter
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from ._dense import Piece, require_within
from ._equations import Equations
from ._errors import IntegrationError, public_errors
from ._events import Occurrence
from ._layout import Array, Vector, reals
from ._native import Polynomial, Run
from ._options import Options, given, output_times, settings, span
from ._solution import Record, Solution
from ._watch import Watch

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Solver:
    """An integration of ``M y' = fun(t, y)`` that stands at a time `t` with a state `y`.

    After an exception it keeps its last good state, and a later call goes on from there.

    Parameters
    ----------
    fun : callable
        ``fun(t, y)`` returns an array of the shape of `y`. It may also be a numba `cfunc`, a ctypes
        or cffi pointer, or a `scipy.LowLevelCallable`, with the signature
        ``int (double t, const double *y, double *f, void *data)``.
    t_span : pair of floats
        The start and the end. The end may be the earlier time, or infinite.
    y0 : array_like
        The state at the start. It may have any shape, and be complex.
    **options
        See `Options`.

    Raises
    ------
    IntegrationError
        If `fun` is not finite at the start, or a DAE has no consistent state nearby.
    """

    def __init__(
        self, fun: Any, t_span: ArrayLike, y0: ArrayLike, **options: Unpack[Options]
    ) -> None:
        chosen = given(options)
        start, self._end = span(t_span)
        self._callback = chosen.get("callback")
        self._progress = bool(chosen.get("progress"))
        self._time_limit = float(chosen.get("time_limit", math.inf))
        if not self._time_limit >= 0:
            raise ValueError(f"time_limit is {self._time_limit}; it must be at least 0")
        self._equations = equations = Equations(fun, start, y0, chosen)
        self._layout = layout = equations.layout
        self._events: list[Occurrence] = []
        self._counts: Counter[int] = Counter()
        with public_errors():
            self._run = Run(equations, (start, self._end), equations.y0, settings(chosen, layout))

    @property
    def t(self) -> float:
        """The present time."""
        return self._run.t

    @property
    def y(self) -> Array:
        """A copy of the present state. To change the state, call `set_state`."""
        return self._layout.shaped(self._run.y)

    @property
    def events(self) -> list[Occurrence]:
        """The events so far, in the order of the run."""
        return list(self._events)

    @property
    def stats(self) -> dict[str, Any]:
        """Counts of the work so far, such as ``"steps"`` and ``"rhs_evals"``."""
        return dict(json.loads(self._run.stats()))

    def report(self) -> str:
        """Tell which linear solvers the run has chosen, and where its work has gone."""
        return self._run.report()

    def step(self) -> str:
        """Go on to the end of the next step, or to anything that happens before it.

        Returns
        -------
        str
            ``"step"``, ``"event"``, ``"stop"``, ``"discontinuity"`` or ``"end"``. It is
            ``"callback"`` if that has asked to stop.
        """
        with public_errors():
            reached, event = self._run.step()
        if reached == "event" or (reached == "step" and self._callback):
            stop = self._notice(self._run.t, self._run.y, event)
            return "callback" if stop == "callback" else reached
        return reached

    def advance(self, t: float | None = None) -> str:
        """Go on to `t`, or by default to the end. The state there is interpolated.

        Returns
        -------
        str
            ``"time"`` or ``"end"`` on arrival. ``"event"`` or ``"callback"`` if a terminal event or
            the callback has stopped the run first.
        """
        target = self._end if t is None else float(t)
        with Watch((self.t, target), self._time_limit, self._progress) as watch:
            return self._advance(target, watch)

    def solve(
        self, t_eval: ArrayLike | Literal["steps"] | None = None, *, dense_output: bool = False
    ) -> Solution:
        """Go on to the end, and keep the outputs on the way. The arguments are those of `solve`."""
        steps = isinstance(t_eval, str) and t_eval == "steps"
        asked = None if t_eval is None or steps else output_times(t_eval, (self.t, self._end))
        outputs = [self.t] if asked is None else asked
        end = asked[-1] if asked and math.isinf(self._end) else self._end
        record, earlier = Record(self.t, self._layout), len(self._events)

        def finish(status: str) -> Solution:
            if (status != "end" or asked is None) and not record.ends_at(self.t):
                record.keep_state(self.t, self._run.y)
            return record.finish(status, self._events[earlier:], self.stats)

        try:
            with Watch((self.t, end), self._time_limit, self._progress) as watch:
                for t in outputs:
                    status = self._advance(t, watch, record, steps=steps, dense=dense_output)
                    if status in ("event", "callback"):
                        return finish(status)
                    record.keep_state(t, self._run.y)
                status = self._advance(end, watch, record, steps=steps, dense=dense_output)
        except IntegrationError as error:
            # One from a run within a callback already holds that run's solution.
            error.solution = error.solution or finish("failed")
            raise
        return finish("end" if status == "time" else status)

    def interpolate(self, t: ArrayLike, derivative: int = 0) -> Array:
        """Give the state, or a derivative in time, within the latest step.

        The shape of `t` comes before that of the state.
        """
        polynomial = self._run.polynomial()
        require_within(reals("t", t), polynomial.span)
        return self._piece(polynomial)(t, derivative)

    def set_state(self, y: ArrayLike) -> None:
        """Start afresh from this state at the present time.

        Call it also after changing anything that `fun` reads.
        """
        self._equations.forget()
        with public_errors():
            self._run.set_state(self._layout.flat("y", y))

    def set_tolerances(self, rtol: ArrayLike, atol: ArrayLike) -> None:
        """Change the tolerances from the present time on."""
        tolerance = self._layout.tolerance
        with public_errors():
            self._run.set_tolerances(tolerance("rtol", rtol), tolerance("atol", atol))

    def save_checkpoint(self, path: str | os.PathLike[str]) -> None:
        """Write all that the run needs to go on. The file is replaced atomically."""
        with public_errors():
            self._run.save_checkpoint(path)

    def restore_checkpoint(self, path: str | os.PathLike[str]) -> None:
        """Go on from a checkpoint of a run with the same equations and tolerances.

        The file holds no past events, so `events` starts empty.

        Raises
        ------
        OSError
            If the file cannot be read.
        ValueError
            If it is damaged, or from another run. The solver then stays as it was.
        """
        with public_errors():
            self._run.restore_checkpoint(path)
        self._events.clear()
        self._counts.clear()

    def _piece(self, polynomial: Polynomial) -> Piece:
        return Piece(polynomial, self._layout, self._equations.non_negative)

    def _notice(self, t: float, y: Vector, event: int | None) -> str:
        """Take note of a step or an event, and give the reason to stop if there is one."""
        stop = ""
        if event is not None:
            self._events.append(Occurrence(event, t, self._layout.shaped(y.copy())))
            self._counts[event] += 1
            if 0 < self._equations.events[event].terminal <= self._counts[event]:
                stop = "event"
        if self._callback and self._callback(t, self._layout.shaped(y)):
            stop = stop or "callback"
        return stop

    def _advance(
        self,
        target: float,
        watch: Watch,
        record: Record | None = None,
        *,
        steps: bool = False,
        dense: bool = False,
    ) -> str:
        stop = ""

        def observe(t: float, y: Vector, event: int | None, polynomial: Polynomial | None) -> str:
            nonlocal stop
            if record and steps:
                record.keep_state(t, y)
            if record and polynomial:
                record.keep_piece(t, self._piece(polynomial))
            stop = self._notice(t, y, event)
            if not stop:
                watch.check(t)
            return stop

        if watch.interval < math.inf and record and target != self.t:
            watch.check(self.t)
        interval = 0 if steps or dense or self._callback else watch.interval
        with public_errors():
            reached, _ = self._run.advance(target, observe, interval, dense)
        if record and dense:
            record.keep_piece(self.t, self._piece(self._run.polynomial()))
        watch.show(self.t)
        return stop or reached


def solve(
    fun: Any,
    t_span: ArrayLike,
    y0: ArrayLike,
    *,
    t_eval: ArrayLike | Literal["steps"] | None = None,
    dense_output: bool = False,
    **options: Unpack[Options],
) -> Solution:
    """Integrate ``M y' = fun(t, y)`` over a span, or to a terminal event.

    Parameters
    ----------
    fun, t_span, y0
        As for `Solver`.
    t_eval : array_like or "steps", optional
        The times at which to keep the state, in the order of the run. ``"steps"`` keeps it after
        every step and event. By default only the first and the last state are kept. A run without
        an end stops at the last of these times.
    dense_output : bool
        Whether to keep what `Solution.interpolate` needs. That is up to seven states a step.
    **options
        See `Options`.

    Raises
    ------
    IntegrationError
        If the run cannot go on. The error holds what had been computed.
    """
    return Solver(fun, t_span, y0, **options).solve(t_eval, dense_output=dense_output)
