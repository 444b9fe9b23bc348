"""A method for scipy's `solve_ivp`."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import DenseOutput, OdeSolver

from ._compiled import recognise
from ._dense import Piece
from ._equations import Equations
from ._errors import warn
from ._layout import Array, reals
from ._native import Failure, Run
from ._options import LinearSolver, given, settings

SMALLEST_RTOL = 100 * sys.float_info.epsilon


class LIMM(OdeSolver):
    """Linearly implicit multistep methods of orders 1 to 6, for stiff problems.

    Pass the class as `method` to `scipy.integrate.solve_ivp`. It takes the options of
    `scipy.integrate.BDF`, with the same defaults, and a few more.

    Parameters
    ----------
    fun, t0, y0, t_bound, max_step, rtol, atol, jac, jac_sparsity, vectorized, first_step
        As for `scipy.integrate.BDF`. `fun` may also be compiled, as for `Solver`.
    mass, jvp, preconditioner, non_negative, linear_solver, fun_cost, storage, index_two, kinks
        See `Options`. `solve_ivp` does not pass its `args` to these functions.

    Attributes
    ----------
    nfev : int
        The calls of `fun`. Unlike scipy's count, it includes those for differences.
    njev, nlu : int
        The Jacobians and the factorisations. There are none while the problem is not stiff.
    """

    def __init__(
        self,
        fun: Any,
        t0: float,
        y0: ArrayLike,
        t_bound: float,
        max_step: float = math.inf,
        rtol: ArrayLike = 1e-3,
        atol: ArrayLike = 1e-6,
        jac: Any = None,
        jac_sparsity: Any = None,
        vectorized: bool = False,
        first_step: float | None = None,
        *,
        mass: Any = None,
        jvp: Callable[..., ArrayLike] | None = None,
        preconditioner: Callable[..., Any] | None = None,
        non_negative: ArrayLike | None = None,
        linear_solver: LinearSolver | None = None,
        fun_cost: float | None = None,
        storage: Callable[..., ArrayLike] | None = None,
        index_two: ArrayLike | None = None,
        kinks: ArrayLike | None = None,
        **extraneous: object,
    ) -> None:
        if extraneous.get("implicit"):
            raise TypeError("solve_ivp cannot pass yp to fun; use limm.solve for implicit=True")
        if extraneous:
            names = ", ".join(f"`{name}`" for name in extraneous)
            warn(f"The following arguments have no effect for a chosen solver: {names}.")
        super().__init__(fun, t0, np.asarray(y0), t_bound, vectorized, support_complex=True)
        if first_step is not None and first_step > abs(t_bound - t0):
            raise ValueError(f"first_step is {first_step}; it must not exceed the span")
        if np.any(reals("rtol", rtol) < SMALLEST_RTOL):
            warn(f"At least one element of `rtol` is too small; it is raised to {SMALLEST_RTOL}.")
            rtol = np.maximum(rtol, SMALLEST_RTOL)
        self.max_step, self.rtol, self.atol = max_step, rtol, atol
        if self.n == 0:
            return

        options = given(
            {
                "max_step": max_step,
                "rtol": rtol,
                "atol": atol,
                "jac": jac,
                "jac_sparsity": jac_sparsity,
                "first_step": first_step,
                "mass": mass,
                "jvp": jvp,
                "preconditioner": preconditioner,
                "non_negative": non_negative,
                "linear_solver": linear_solver,
                "fun_cost": fun_cost,
                "storage": storage,
                "index_two": index_two,
                "kinks": kinks,
            }
        )
        fun = self.fun_single if vectorized and not recognise(fun) else fun
        self._equations = equations = Equations(fun, t0, self.y, options)
        self._end = t_bound
        # scipy's solvers report a failure from a step, not from their constructor.
        self._run: Run | Failure
        try:
            self._run = Run(
                equations, (t0, t_bound), equations.y0, settings(options, equations.layout)
            )
        except Failure as failure:
            self._run = failure
        else:
            self._read(self._run)

    def _read(self, run: Run) -> None:
        layout, jacobian = self._equations.layout, self._equations.jacobian
        self.y = run.y if layout.is_flat else layout.shaped(run.y)
        self.nfev, jacobians, self.nlu = run.counts
        # A function was called once more, for its pattern.
        self.njev = 0 if jacobian.is_constant else jacobians + jacobian.has_values

    def _step_impl(self) -> tuple[bool, str | None]:
        run = self._run
        if isinstance(run, Failure):
            return False, run.args[0]
        # Some callers move the end between steps.
        if self.t_bound != self._end:
            run.set_end(self.t_bound)
            self._end = self.t_bound
        try:
            reached, _ = run.step()
        except Failure as failure:
            self._read(run)
            message, cause, _ = failure.args
            too_small = cause in ("StepUnderflow", "TimeResolution")
            return False, f"{self.TOO_SMALL_STEP} In detail: {message}" if too_small else message
        # A run without an end has arrived once t can grow no more.
        self.t = self.t_bound if reached == "end" else run.t
        self._read(run)
        return True, None

    def _dense_output_impl(self) -> DenseOutput:
        assert isinstance(self._run, Run)
        assert self.t_old is not None
        equations = self._equations
        piece = Piece(self._run.polynomial(), equations.layout, equations.non_negative)
        return StepOutput(self.t_old, self.t, piece)


class StepOutput(DenseOutput):
    """A step's interpolant, with time as the last axis."""

    def __init__(self, t_old: float, t: float, piece: Piece) -> None:
        super().__init__(t_old, t)
        self._piece = piece

    def _call_impl(self, t: Array) -> Array:
        return self._piece(t).T
