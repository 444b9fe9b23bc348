"""A run under the user's control, and a whole run in one call."""

from __future__ import annotations

import json
import math
import os
from collections import Counter
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._dense import Piece, require_within
from ._equations import Equations
from ._errors import IntegrationError, public_errors
from ._events import Occurrence
from ._layout import Array, Vector, reals, scalar
from ._native import Polynomial, Run
from ._options import Options, count, given, output_times, settings, span
from ._sensitivity import directions
from ._solution import Output, Record, Solution
from ._watch import Watch

if TYPE_CHECKING:
    from typing_extensions import Unpack

STOPS = ("event", "callback")
MAX_STEPS = 500_000


class Solver:
    """An integration of ``M y' = fun(t, y)`` that stands at a time `t` with a state `y`.

    The options `storage` and `implicit` choose other forms of the equations.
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
        self._time_limit = scalar("time_limit", chosen.get("time_limit", math.inf))
        if not self._time_limit >= 0:
            raise ValueError(f"time_limit is {self._time_limit}; it must be at least 0")
        wanted = chosen.get("sensitivities", False)
        equations = Equations(fun, start, y0, chosen, is_differentiated=wanted is not False)
        self._equations, self._layout = equations, equations.layout
        carried = directions(wanted, self._layout, equations.parameters.values.size)
        self._events: list[Occurrence] = []
        self._counts: Counter[int] = Counter()
        own = settings(chosen, self._layout, carried)
        self._max_steps = count("max_steps", chosen.get("max_steps", MAX_STEPS))
        with public_errors():
            self._run = run = Run(equations, (start, self._end), equations.y0, own)

        integrals, each = equations.integral_layout, (len(carried),)
        self._outputs = {"y": Output(lambda: run.y, self._layout)}
        if carried:
            self._outputs["sensitivities"] = Output(run.sensitivities, self._layout, each)
        if "integrand" in chosen:
            self._outputs["integrals"] = Output(run.integrals, integrals)
        if carried and "integrand" in chosen:
            self._outputs["integral_sensitivities"] = Output(
                run.integral_sensitivities, integrals, each
            )
        if own["estimate_error"]:
            self._outputs["errors"] = Output(run.estimate_error, self._layout)

    @property
    def t(self) -> float:
        """The present time."""
        return self._run.t

    @property
    def y(self) -> Array:
        """A copy of the present state. To change the state, call `set_state`."""
        return self._layout.shaped(self._run.y)

    @property
    def sensitivities(self) -> Array | None:
        """The derivative of the present state for each sensitivity, along the first axis."""
        return self._present("sensitivities")

    @property
    def integrals(self) -> Array | None:
        """The integral of `integrand` from the start to the present time."""
        return self._present("integrals")

    @property
    def integral_sensitivities(self) -> Array | None:
        """The derivative of `integrals` for each sensitivity, along the first axis."""
        return self._present("integral_sensitivities")

    @property
    def events(self) -> list[Occurrence]:
        """The events so far, in the order of the run."""
        return list(self._events)

    @property
    def stats(self) -> dict[str, Any]:
        """Counts of the work so far, such as ``"steps"`` and ``"rhs_evals"``."""
        return dict(json.loads(self._run.stats()))

    def estimate_error(self) -> Array:
        """Estimate the present state less the true one. The option `estimate_error` must be set.

        Call it before you change anything that `fun` reads, since a second run must catch up.
        """
        with public_errors():
            errors = self._present("errors")
        if errors is None:
            raise ValueError("the run keeps no estimate of its error; set estimate_error=True")
        return errors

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
        with public_errors(), Watch((self.t, target), self._time_limit, self._progress) as watch:
            return self._advance(target, watch)

    def solve(
        self, t_eval: ArrayLike | Literal["steps"] | None = None, *, dense_output: bool = False
    ) -> Solution:
        """Go on to the end, and keep the outputs on the way. The arguments are those of `solve`."""
        steps = isinstance(t_eval, str) and t_eval == "steps"
        asked = None if t_eval is None or steps else output_times(t_eval, (self.t, self._end))
        end = asked[-1] if asked and math.isinf(self._end) else self._end
        record, earlier = Record(self.t, self._outputs), len(self._events)
        dense = record if dense_output else None

        def follow(watch: Watch) -> str:
            for t in [self.t] if asked is None else asked:
                if (reached := self._advance(t, watch, dense)) in STOPS:
                    return reached
                record.keep_outputs(t)
            taken = 0
            while (reached := self._advance(end, watch, dense, one_step=steps)) == "step":
                record.keep_outputs(self.t)
                taken += 1
                self._check_steps(taken)
            return reached if reached in STOPS else "end"

        def finish(status: str, **known: Vector) -> Solution:
            if (status != "end" or asked is None) and not record.ends_at(self.t):
                record.keep_outputs(self.t, **known)
            return record.finish(status, self._events[earlier:], self.stats)

        try:
            with public_errors(), Watch((self.t, end), self._time_limit, self._progress) as watch:
                return finish(follow(watch))
        except IntegrationError as error:
            # One from a run within a callback already holds that run's solution.
            if error.solution is None:
                error.solution = finish("failed", errors=np.full(self._layout.size, np.nan))
            raise

    def interpolate(self, t: ArrayLike, derivative: int = 0) -> Array:
        """Give the state, or a derivative in time, within the latest step.

        The shape of `t` comes before that of the state.
        """
        polynomial = self._run.polynomial()
        require_within(reals("t", t), polynomial.span)
        return self._piece(polynomial)(t, derivative)

    def set_state(self, y: ArrayLike) -> None:
        """Go on from this state at the present time.

        A small change costs less than a fresh start. Call it also after changing anything that
        `fun` reads.
        """
        self._equations.forget()
        with public_errors():
            self._run.set_state(self._layout.flat("y", y))

    def restart(self, t_span: ArrayLike, y0: ArrayLike) -> None:
        """Begin another run with the same options, and keep what has been learnt of the equations.

        That makes many short runs cheaper than with a new solver for each. A result then depends on
        the earlier runs, within its tolerance. `stats`, `events`, `integrals` and `sensitivities`
        begin anew.
        """
        ends = span(t_span)
        self._equations.forget()
        with public_errors():
            self._run.restart(ends, self._layout.flat("y0", y0), lambda: self._begin(ends[1]))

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
        self._begin(self._end)

    def _begin(self, end: float) -> None:
        self._end = end
        self._events.clear()
        self._counts.clear()

    def _present(self, name: str) -> Array | None:
        output = self._outputs.get(name)
        return output.shaped(output.read()) if output else None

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

    def _check_steps(self, taken: int) -> None:
        if taken >= self._max_steps and self.t != self._end:
            message = f"at t = {self.t!r} the limit of {self._max_steps} steps is reached"
            remedy = "call again to go on, or raise max_steps"
            raise IntegrationError(f"{message}; {remedy}", "step_limit", self.t)

    def _advance(
        self, target: float, watch: Watch, dense: Record | None = None, *, one_step: bool = False
    ) -> str:
        """Go to `target`, or one step toward it. `dense` is given the interpolants."""
        stop = ""

        def observe(t: float, y: Vector, event: int | None, polynomial: Polynomial | None) -> str:
            nonlocal stop
            if dense and polynomial:
                dense.keep_piece(t, self._piece(polynomial))
            stop = self._notice(t, y, event) or ("step" if one_step else "")
            if not stop:
                watch.check(t)
            return stop

        if target != self.t:
            watch.check(self.t)
        interval = 0 if one_step or dense or self._callback else watch.interval
        reached, _ = self._run.advance(target, observe, interval, dense is not None)
        if dense:
            dense.keep_piece(self.t, self._piece(self._run.polynomial()))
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
