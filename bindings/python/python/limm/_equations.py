"""The user's functions, as functions of flat vectors."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from . import _events as events
from . import _matrices as matrices
from ._caller import RHS, Caller
from ._compiled import recognise
from ._form import Form
from ._jacobian import Jacobian
from ._layout import Layout, Vector, numbers, scalar
from ._mass import Mass
from ._options import times
from ._parameters import Parameters

# The seconds that a NumPy function is taken to need for a call, and for each unknown. They are not
# measured, so that a run repeats to the last bit.
CALL_SECONDS = 2e-5
UNKNOWN_SECONDS = 2e-8

# The same for machine code. A small model is seldom a stencil, and a large one mostly is.
MODEL_UNKNOWN_SECONDS = 3e-8
MODEL_SECONDS = 1e-5
STENCIL_UNKNOWN_SECONDS = 3e-9

INTEGRAND = "the result of integrand"


def compiled_cost(size: int) -> float:
    """Guess the seconds of one call of a compiled function."""
    return min(MODEL_UNKNOWN_SECONDS * size, MODEL_SECONDS + STENCIL_UNKNOWN_SECONDS * size)


class Equations:
    """All that is known of the equations. The extension module reads the attributes."""

    def __init__(
        self,
        fun: Any,
        t0: float,
        y0: ArrayLike,
        options: Mapping[str, Any],
        *,
        is_differentiated: bool = False,
    ) -> None:
        self.layout = layout = Layout(numbers("y0", y0))
        self.y0, self.size = layout.flat("y0", y0), layout.size
        self._call = call = Caller(layout, options)
        self.parameters = Parameters(options, call)

        self.form = Form(fun, options, call)
        self.compiled = recognise(fun)
        if self.compiled and call.args:
            raise TypeError("a compiled fun takes no args; give params, or a LowLevelCallable")
        if not (self.compiled or callable(fun)):
            raise TypeError(f"fun is {fun!r:.60}; it must be a function")
        self.rhs = fun if layout.is_flat and not call.extra else partial(call.rhs, fun)
        self.callback_cost = CALL_SECONDS + UNKNOWN_SECONDS * layout.size
        self.rhs_cost = compiled_cost(layout.size) if self.compiled else self.callback_cost
        if "fun_cost" in options:
            self.rhs_cost = scalar("fun_cost", options["fun_cost"])
            self.callback_cost = max(self.callback_cost, self.rhs_cost)

        self.jacobian = Jacobian(options, call, t0, self.y0, is_exact=is_differentiated)
        self.mass = Mass(options.get("mass"), call, t0, self.y0)
        self.events = events.listed(options.get("events", ()))
        self._discontinuities = options.get("discontinuities", ())
        self.has_moving_discontinuities = callable(self._discontinuities)
        self.discontinuities = self.find_discontinuities()
        self.kinks = times("kinks", options.get("kinks", ()))
        self.non_negative = layout.select("non_negative", options.get("non_negative", False))
        if layout.is_complex and self.non_negative.size:
            raise TypeError("non_negative needs a real y0")
        self.index_two = layout.select("index_two", options.get("index_two", False))

        self._integrand: Any = options.get("integrand")
        example = (
            np.empty(0) if self._integrand is None else call(self._integrand, t0, self.y0.copy())
        )
        self.integral_layout = Layout(numbers(INTEGRAND, example))
        self.integral_count = self.integral_layout.size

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
        for part in (self.jacobian, self.mass, self.parameters):
            part.latest.forget()

    def set_params(self, flat: Vector) -> None:
        """Move the parameters for a difference, or put them back."""
        self._call.set_params(flat)

    def find_discontinuities(self) -> list[float]:
        """Give the times of the jumps for the present parameters."""
        own = self._discontinuities
        return times("discontinuities", own(*self._call.extra) if callable(own) else own)

    def integrands(self, t: float, y: Vector) -> Vector:
        """Give the values to integrate."""
        return self.integral_layout.flat(INTEGRAND, self._call(self._integrand, t, y))

    def flat_rhs(self, value: object) -> Vector:
        """Convert a result of `rhs` that is not yet a flat vector."""
        return self.layout.flat(RHS, value)

    def prepare_shifted(self, t: float, y: Vector, slope: Vector | None, gamma: float) -> None:
        """Set up the user's inverse of M - gamma A."""
        inverse = self._call(self._shifted, t, y, *self._call.slope_argument(slope), gamma)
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
        return scalar(f"the result of event {event}", self._call(self.events[event].fun, t, y))

    def event_reset(self, event: int, t: float, y: Vector) -> Vector:
        """Give the state after an event."""
        reset = self.events[event].reset
        state = self._call(reset, t, y) if reset else None
        return y if state is None else self.layout.flat(f"the reset of event {event}", state)
