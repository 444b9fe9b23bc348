"""The keywords of a run."""

from __future__ import annotations

import difflib
import math
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, TypedDict, cast

import numpy as np
from numpy.typing import ArrayLike

from ._events import EventLike
from ._form import initial_slope
from ._layout import Layout, reals, scalar
from ._sensitivity import Direction, SensitivitiesLike

LinearSolver = Literal["auto", "lu", "gmres", "block-jacobi", "ilu", "multigrid"]

FUNCTIONS = {
    "callback",
    "integrand",
    "jac_params",
    "jvp",
    "preconditioner",
    "shifted_solver",
    "storage",
    "vjp",
}


class Options(TypedDict, total=False):
    """The keywords of `solve`, `Solver` and `gradient`. One that is None keeps its default.

    Every function gets arrays of its own, in the shape of the state. A matrix is an array, a
    `scipy.sparse` matrix or a `LinearOperator`, and acts on ``y.ravel()``.

    Attributes
    ----------
    rtol, atol : array_like
        Each step keeps its error below ``atol + rtol * abs(y)``, in the root mean square. They
        broadcast to the state. The defaults are 1e-6 and 1e-9. An infinite `atol` leaves its
        component out of that test.
    params : array_like
        Real parameters to differentiate by. A copy is passed to every function of the model, before
        `args`.
    args : tuple
        Further arguments for every function of the model.
    jac : matrix or callable
        The constant ``df/dy``, or ``jac(t, y)``, which returns a matrix.
    jac_sparsity : matrix
        Nonzero where ``df/dy`` may be.
    approximate_jac : bool
        Whether `jac` or `jac_sparsity` leaves out some terms. It should hold the stiff ones.
    jvp : callable
        ``jvp(t, y, v)`` returns ``df/dy`` times `v`.
    vjp : callable
        ``vjp(t, y, w)`` returns the conjugate transpose of ``df/dy`` times `w`, for `gradient`.
    jac_params : callable
        ``jac_params(t, y, params)`` returns ``df/dparams``: an array of shape
        ``y.shape + params.shape``, or a matrix with a column for each parameter.
    mass : matrix, array_like or callable
        The matrix ``M``, or its diagonal as an array that broadcasts to the state, or
        ``mass(t, y)``, which returns either. It may be singular if the DAE has index 1 or 2.
    storage : callable
        ``storage(t, y)`` returns the amounts ``q``, and the equations are ``dq/dt = fun(t, y)``.
        `mass` is then ``dq/dy``, and may be left out.
    implicit : bool
        Whether the equations are ``fun(t, y, yp) = 0``, where `yp` is ``y'``. Then `jac`, `jvp`,
        `preconditioner` and `shifted_solver` also get `yp`, after `y`. Derivatives of `fun` are
        taken at a fixed `yp`, and the matrix to invert is ``dfun/dyp + gamma * dfun/dy``. `mass`
        is ``dfun/dyp``, and may be left out.
    yp0 : array_like
        With `implicit`, a guess of ``y'`` at the start, which the solver corrects. It broadcasts
        to the state. The default is zero.
    index_two : mask or indices
        The unknowns of index 2, such as a pressure. By default the solver looks for them.
    preconditioner : callable
        ``preconditioner(t, y, gamma)`` returns an approximate inverse of ``M - gamma * df/dy``:
        a function of a state, a matrix, or a factorisation such as `spilu` returns.
    shifted_solver : callable
        The same for an exact inverse of ``M - gamma * A``, where ``A`` holds all the stiffness.
    events : Event, callable or a list of them
        A plain function may have the attributes `terminal` and `direction`, as in scipy.
    non_negative : bool, mask or indices
        The components that must not fall below zero.
    discontinuities : array_like or callable
        Times at which `fun` jumps. The run starts afresh at each. If they depend on the parameters,
        give ``discontinuities(params)``.
    kinks : array_like
        Times at which `fun` is continuous but its slope in time jumps, such as the samples of an
        input that is interpolated linearly. The run passes them without rejecting steps.
    stops : array_like
        Times on which a step must end.
    first_step, min_step, max_step : float
        Step sizes, which are positive in either direction.
    max_steps : int
        The most steps in one call, or from one time in `t_eval` to the next. The default is
        500,000.
    max_order : int
        From 1 to 6. Orders 1 and 2 are A-stable.
    linear_solver : {"auto", "lu", "gmres", "block-jacobi", "ilu", "multigrid"}
        The default chooses as the run goes.
    family : {"limm-w", "limm"}
        LIMM-W may keep an old Jacobian. LIMM needs the exact one on every step.
    fun_cost : float
        The seconds that a call of `fun` takes, roughly. The default suits NumPy.
    sensitivities : bool or list
        The derivatives of the state to carry along. True means those by all `params`. A list holds
        indices into ``params.ravel()``, or `Sensitivity` objects.
    param_scales : array_like
        The typical size of each parameter. The default is its magnitude, or 1 for zero.
    integrand : callable
        ``integrand(t, y)`` returns an array of any shape, which is integrated over time.
    error_control : {"all", "state"}
        Whether the errors of the sensitivities and the integrals limit the steps too.
    estimate_error : bool
        Whether to estimate the true error, by a second run. That more than doubles the work.
    callback : callable
        ``callback(t, y)`` follows every step and event. If it returns True, the run stops.
    time_limit : float
        The seconds after which a call of `solve` or `advance` raises `IntegrationError`.
    progress : bool
        Whether to show a progress bar. It needs tqdm.
    """

    rtol: ArrayLike | None
    atol: ArrayLike | None
    params: ArrayLike | None
    args: Iterable[Any] | None
    jac: Any
    jac_sparsity: Any
    approximate_jac: bool | None
    jvp: Callable[..., ArrayLike] | None
    vjp: Callable[..., ArrayLike] | None
    jac_params: Callable[..., Any] | None
    mass: Any
    storage: Callable[..., ArrayLike] | None
    implicit: bool | None
    yp0: ArrayLike | None
    index_two: ArrayLike | None
    preconditioner: Callable[..., Any] | None
    shifted_solver: Callable[..., Any] | None
    events: EventLike | Iterable[EventLike] | None
    non_negative: ArrayLike | None
    discontinuities: ArrayLike | Callable[..., ArrayLike] | None
    kinks: ArrayLike | None
    stops: ArrayLike | None
    first_step: float | None
    min_step: float | None
    max_step: float | None
    max_steps: int | None
    max_order: int | None
    linear_solver: LinearSolver | None
    family: Literal["limm-w", "limm"] | None
    fun_cost: float | None
    sensitivities: SensitivitiesLike | None
    param_scales: ArrayLike | None
    integrand: Callable[..., ArrayLike] | None
    error_control: Literal["all", "state"] | None
    estimate_error: bool | None
    callback: Callable[[float, Any], object] | None
    time_limit: float | None
    progress: bool | None


def given(options: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse unknown keywords and functions that are none, and drop the keywords that are None."""
    for name in options.keys() - Options.__annotations__:
        similar = difflib.get_close_matches(name, Options.__annotations__, n=1)
        hint = f"did you mean {similar[0]!r}?" if similar else "see limm.Options"
        raise TypeError(f"unexpected keyword {name!r}; {hint}")
    present = {name: value for name, value in options.items() if value is not None}
    for name in present.keys() & FUNCTIONS:
        if not callable(present[name]):
            raise TypeError(f"{name} is {present[name]!r:.60}; it must be a function")
    return present


def times(name: str, value: object) -> list[float]:
    """Accept one time or a list of them."""
    array = np.atleast_1d(reals(name, value))
    if array.ndim != 1:
        raise ValueError(f"{name} has shape {array.shape}; it must be 1-D")
    return cast("list[float]", array.tolist())


def span(t_span: ArrayLike) -> tuple[float, float]:
    """Read the start and the end."""
    ends = times("t_span", t_span)
    if len(ends) != 2:
        raise ValueError(f"t_span has length {len(ends)}; give the start and the end")
    return ends[0], ends[1]


def output_times(t_eval: object, ends: tuple[float, float]) -> list[float]:
    """Check all the output times before the run spends any work."""
    asked, (start, end) = times("t_eval", t_eval), ends
    # Only rounding puts a sum of intervals this far beyond the end.
    within = [end if math.isclose(t, end, rel_tol=1e-13) else t for t in asked]
    way = [start, *within, end]
    if not all(map(math.isfinite, asked)) or way != sorted(way, reverse=end < start):
        raise ValueError(f"t_eval must be finite and in order from {start} to {end}")
    return asked


def settings(
    options: Mapping[str, Any], layout: Layout, sensitivities: Iterable[Direction] = ()
) -> dict[str, object]:
    """Pick out what the extension module makes the core's options from."""
    readers: dict[str, Callable[[str, Any], object]] = {
        **dict.fromkeys(["first_step", "min_step", "max_step"], scalar),
        **dict.fromkeys(["max_steps", "max_order"], count),
        **dict.fromkeys(["linear_solver", "family", "error_control"], lambda _, name: str(name)),
    }
    return {
        "rtol": layout.tolerance("rtol", options.get("rtol", 1e-6)),
        "atol": layout.tolerance("atol", options.get("atol", 1e-9)),
        "stops": times("stops", options.get("stops", ())),
        "initial_slope": initial_slope(options, layout),
        "sensitivities": list(sensitivities),
        "estimate_error": bool(options.get("estimate_error")),
        **dict.fromkeys(readers),
        **{name: read(name, options[name]) for name, read in readers.items() if name in options},
    }


def count(name: str, value: object) -> int:
    """Read a positive integer, which may be written as 1e6, or be infinite."""
    number = min(scalar(name, value), float(sys.maxsize))
    if not (number >= 1 and number.is_integer()):
        raise ValueError(f"{name} is {value!r}; it must be a whole number from 1 up")
    return int(number)
