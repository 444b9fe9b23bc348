"""The user's functions, as functions of flat vectors."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from . import _events as events
from . import _matrices as matrices
from ._compiled import recognise
from ._jacobian import Jacobian
from ._layout import Layout, Vector, reals
from ._mass import Mass
from ._options import times

# The seconds that a NumPy function is taken to need for a call, and for each unknown. They are not
# measured, so that a run repeats to the last bit.
CALL_SECONDS = 2e-5
UNKNOWN_SECONDS = 2e-8

RHS = "the result of fun"


class Caller:
    """Calls a function of the model with a shaped state, the parameters and `args`."""

    def __init__(self, layout: Layout, options: Mapping[str, Any]) -> None:
        self._layout = layout
        try:
            self.extra = self.args = tuple(options.get("args", ()))
        except TypeError:
            raise TypeError(f"args is {options['args']!r:.60}; it must be a tuple") from None
        self.params: Vector | None = None
        if "params" in options:
            self.params = reals("params", options["params"]).copy()
            self.extra = (self.params, *self.args)

    def __call__(self, function: Callable[..., Any], t: float, y: Vector, *more: object) -> Any:
        state = y if self._layout.is_flat else self._layout.shaped(y)
        return function(t, state, *more, *self.extra)

    def rhs(self, fun: Callable[..., Any], t: float, y: Vector) -> object:
        """Call fun. The extension module checks a result for a flat state itself, and faster."""
        if self._layout.is_flat:
            return fun(t, y, *self.extra)
        return self._layout.flat(RHS, self(fun, t, y))


class Equations:
    """All that is known of ``M y' = f``. The extension module reads the attributes."""

    def __init__(self, fun: Any, t0: float, y0: ArrayLike, options: Mapping[str, Any]) -> None:
        self.layout = layout = Layout(y0)
        self.y0, self.size = layout.flat("y0", y0), layout.size
        self._call = call = Caller(layout, options)
        self.parameters = np.empty(0) if call.params is None else call.params.reshape(-1)

        self.compiled = recognise(fun)
        if self.compiled and call.args:
            raise TypeError("a compiled fun takes no args; give params, or a LowLevelCallable")
        if not (self.compiled or callable(fun)):
            raise TypeError(f"fun is {fun!r:.60}; it must be a function")
        self.rhs = fun if layout.is_flat and not call.extra else partial(call.rhs, fun)
        self.callback_cost = CALL_SECONDS + UNKNOWN_SECONDS * layout.size
        self.rhs_cost = None if self.compiled else self.callback_cost
        if "fun_cost" in options:
            self.rhs_cost = float(options["fun_cost"])
            self.callback_cost = max(self.callback_cost, self.rhs_cost)

        self.jacobian = Jacobian(options, layout, call, (t0, self.y0))
        self.mass = Mass(options.get("mass"), layout, call, (t0, self.y0))
        self.events = events.listed(options.get("events", ()))
        self.discontinuities = times("discontinuities", options.get("discontinuities", ()))
        self.non_negative = layout.select("non_negative", options.get("non_negative", False))

        roles = options.keys() & {"preconditioner", "shifted_solver"}
        if len(roles) > 1:
            raise ValueError("give either preconditioner or shifted_solver")
        self.shifted_role = roles.pop() if roles else ""
        self._shifted: Any = options.get(self.shifted_role)
        if isinstance(self._shifted, LinearOperator):
            raise TypeError(
                f"{self.shifted_role} is a LinearOperator; give a function of t, y and gamma that "
                "returns one"
            )
        self._inverse: Any = None

    def forget(self) -> None:
        """Drop what was computed from the model, since the user may have changed that."""
        for operator in (self.jacobian.operator, self.mass.operator):
            if operator:
                operator.forget()

    def flat_rhs(self, value: object) -> Vector:
        """Convert a result of `rhs` that is not yet a flat vector."""
        return self.layout.flat(RHS, value)

    def prepare_shifted(self, t: float, y: Vector, gamma: float) -> None:
        """Set up the user's inverse of M - gamma A."""
        inverse = self._call(self._shifted, t, y, gamma)
        if not (matrices.is_function(inverse) or hasattr(inverse, "solve")):
            inverse = matrices.square(f"the result of {self.shifted_role}", inverse, self.layout)
        self._inverse = inverse

    def solve_shifted(self, b: Vector) -> Vector:
        """Apply that inverse."""
        name, inverse, layout = self.shifted_role, self._inverse, self.layout
        if isinstance(inverse, np.ndarray) or matrices.is_sparse_or_operator(inverse):
            return matrices.apply(name, inverse.dot, b, layout)
        if hasattr(inverse, "solve"):
            return matrices.apply(name, inverse.solve, b, layout)
        return layout.flat(f"the result of {name}", inverse(layout.shaped(b)))

    def event_value(self, event: int, t: float, y: Vector) -> float:
        """Evaluate the function of one event."""
        name = f"the result of event {event}"
        value = reals(name, self._call(self.events[event].fun, t, y))
        if value.size != 1:
            raise ValueError(f"{name} has shape {value.shape}; it must have shape ()")
        return float(value.item())

    def event_reset(self, event: int, t: float, y: Vector) -> Vector:
        """Give the state after an event."""
        reset = self.events[event].reset
        state = self._call(reset, t, y) if reset else None
        return y if state is None else self.layout.flat(f"the reset of event {event}", state)
