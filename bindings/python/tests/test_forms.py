"""The conservative and the implicit form."""

import ctypes

import numpy as np
import pytest
from problems import Counted, Rod, assert_close
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import aslinearoperator, splu

import limm

TIGHT = {"rtol": 1e-8, "atol": 1e-10}
PARAMS = np.array([2.0, 3.0])


def stored(t, y, params):
    """A tank holds c h^3 at the level h."""
    return [params[0] * y[0] ** 3, 0]


def drained(t, y, params):
    """Its outflow is k h^2, so that the level falls by k / 3c."""
    return [-y[1], y[1] - params[1] * y[0] ** 2]


def imbalance(t, y, yp, params):
    return np.subtract([3 * params[0] * y[0] ** 2 * yp[0], 0], drained(t, y, params))


def tank_at(t):
    level = 2 - np.asarray(t) / 2
    return np.stack([level, 3 * level**2], axis=-1)


def tank(form, params=PARAMS, **options):
    fun, chosen = {
        "conservative": (drained, {"storage": stored}),
        "implicit": (imbalance, {"implicit": True}),
    }[form]
    return limm.Solver(fun, (0, 3), tank_at(0), params=params, **TIGHT | chosen | options)


both_forms = pytest.mark.parametrize("form", ["conservative", "implicit"])


@both_forms
def test_outputs_and_dense_output(form):
    solution = tank(form).solve([1, 3], dense_output=True)
    assert_close(solution.y, tank_at([1, 3]), 1e-6)
    times = np.linspace(0, 3, 14)
    assert_close(solution.interpolate(times), tank_at(times), 1e-6)
    assert_close(solution.interpolate(2, derivative=1), [-0.5, -3])


@both_forms
def test_the_mass_may_be_given(form):
    mass = Counted(lambda t, y, params: [3 * params[0] * y[0] ** 2, 0])
    assert_close(tank(form, mass=mass).solve().y[-1], tank_at(3), 1e-6)
    assert mass.calls > 1


@both_forms
def test_an_event_resets_the_state_and_ends_the_run(form):
    refill = limm.Event(lambda t, y, p: y[0] - 1.5, reset=lambda t, y, p: tank_at(0), terminal=2)
    solution = tank(form, events=refill).solve()
    assert solution.status == "event"
    assert_close([found.t for found in solution.events], [1, 2], 1e-6)
    assert_close(solution.y[-1], tank_at(0), 1e-6)


@both_forms
def test_an_inconsistent_state_is_corrected(form):
    solver = tank(form)
    with pytest.warns(limm.SolverWarning, match="component 1"):
        solver.set_state([1, 0])
    assert_close(solver.y, [1, 3], 1e-6)


@both_forms
def test_a_restored_run_goes_on_with_the_same_bits(form, tmp_path):
    saver = tank(form, sensitivities=True)
    saver.advance(1.1)
    saver.save_checkpoint(tmp_path / "tank")
    restorer = tank(form, sensitivities=True)
    restorer.restore_checkpoint(tmp_path / "tank")
    first = saver.solve([2, 3])
    second = restorer.solve([2, 3])
    assert first.y.tobytes() == second.y.tobytes()
    assert first.sensitivities.tobytes() == second.sensitivities.tobytes()
    assert_close(second.y, tank_at([2, 3]), 1e-6)
    other = tank("implicit" if form == "conservative" else "conservative", sensitivities=True)
    with pytest.raises(ValueError, match="form of the equations"):
        other.restore_checkpoint(tmp_path / "tank")


@both_forms
def test_sensitivities_see_a_parameter_in_the_storage(form):
    solution = tank(form, sensitivities=True, integrand=lambda t, y, p: y[1]).solve([2])
    # At t = 2 the level is 2 - 2k / 3c = 1, and the outflow has carried off c (8 - 1).
    assert_close(solution.sensitivities[0], [[1 / 2, 3], [-1 / 3, -1]])
    assert_close(solution.integrals, [14])
    assert_close(solution.integral_sensitivities[0], [7 - 3, 2])


@pytest.mark.parametrize("implicit", [False, True])
def test_jac_params_is_the_derivative_of_fun_as_it_is_written(implicit):
    if implicit:
        form = {"fun": lambda t, y, yp, p: 2 * y * yp + p * y**2, "implicit": True}
    else:
        form = {"fun": lambda t, y, p: -p * y**2, "storage": lambda t, y, p: y**2}
    jac_params = Counted(lambda t, y, p: y**2 if implicit else -(y**2))
    solution = limm.solve(
        t_span=(0, 1), y0=[1.0], params=2.0, jac_params=jac_params, sensitivities=True, **form
    )
    assert_close(solution.sensitivities[-1], [[-np.exp(-1) / 2]])
    assert jac_params.calls > 5


@both_forms
def test_the_adjoint_refuses(form):
    fun, chosen = (imbalance, {"implicit": True})
    if form == "conservative":
        fun, chosen = (drained, {"storage": stored})
    with pytest.raises(ValueError, match="constant mass matrix"):
        limm.gradient(fun, (0, 1), tank_at(0), params=PARAMS, loss=lambda i, y: (0, y), **chosen)


@pytest.mark.parametrize("rate", [-1.0, -1 + 2j])
@pytest.mark.parametrize("shape", [(), (2, 3)])
def test_states_of_any_shape_and_type(shape, rate):
    y0 = np.linspace(1, 2, int(np.prod(shape))).reshape(shape).astype(type(rate))

    def residual(t, y, yp, factor):
        assert (y.shape, yp.shape, yp.dtype) == (shape, shape, y0.dtype)
        return (1 + t) * yp + y - factor * (1 + t) * y

    expected = y0 * np.exp(rate) / 2
    implicit = limm.solve(residual, (0, 1), y0, implicit=True, yp0=rate, args=(rate,))
    assert_close(implicit.y[-1], expected)
    conservative = limm.solve(
        lambda t, y, factor: factor * (1 + t) * y,
        (0, 1),
        y0,
        storage=lambda t, y, factor: (1 + t) * y,
        args=(rate,),
    )
    assert_close(conservative.y[-1], expected)


def test_a_total_drifts_far_less_than_with_a_mass_matrix():
    def exchange(t, y):
        return np.diff(np.diff(y, prepend=y[0], append=y[-1]))

    def drift(keyword):
        y0 = np.linspace(0, 3, 20)
        solution = limm.solve(exchange, (0, 20000), y0, **{keyword: lambda t, y: np.exp(y)})
        assert_close(solution.y[-1], np.full(20, np.log(np.exp(y0).mean())))
        first, last = np.exp(solution.y).sum(axis=1)
        return abs(last - first)

    assert drift("storage") < drift("mass") / 10


def test_solve_ivp_takes_a_storage():
    result = solve_ivp(
        lambda t, y: [1], (0, 7), [1], limm.LIMM, storage=lambda t, y: y**3, rtol=1e-7
    )
    assert_close(result.y[:, -1], [2])
    with pytest.raises(TypeError, match=r"use limm\.solve"):
        solve_ivp(lambda t, y, yp: yp, (0, 1), [1], limm.LIMM, implicit=True)


@pytest.mark.parametrize("sign", [1, -1])
def test_yp0_chooses_among_the_slopes_that_fit(sign):
    def residual(t, y, yp):
        return yp**2 - y**2

    solution = limm.solve(residual, (0, 1), [1.0], implicit=True, yp0=[0.7 * sign], **TIGHT)
    assert_close(solution.y[-1], [np.exp(sign)])


def test_a_far_guess_of_the_slope_is_corrected():
    def residual(t, y, yp):
        return np.exp(np.minimum(yp, 700)) - np.exp(10)

    assert_close(limm.solve(residual, (0, 1), [1.0], implicit=True).y[-1], [11])


def test_a_start_at_which_no_slope_fits_is_refused():
    with pytest.raises(limm.IntegrationError):
        limm.Solver(lambda t, y, yp: yp**2 + 1, (0, 1), [1.0], implicit=True).step()


class ImplicitRod(Rod):
    """The rod's equations, each times 1 + u^2. Their Jacobian holds the slope."""

    def residual(self, t, u, up):
        return (1 + u**2) * (up - self.matrix @ u)

    def jac(self, t, u, up):
        own = sparse.diags(2 * u * (up - self.matrix @ u))
        return sparse.csr_array(own - sparse.diags(1 + u**2) @ self.matrix)

    def factors(self, t, u, up, gamma):
        return splu(sparse.csc_array(sparse.diags(1 + u**2) + gamma * self.jac(t, u, up)))


ROD = ImplicitRod()
HELPS = {
    "sparse": ("jac", ROD.jac),
    "dense": ("jac", lambda t, u, up: ROD.jac(t, u, up).toarray()),
    "operator": ("jac", lambda t, u, up: aslinearoperator(ROD.jac(t, u, up))),
    "product": ("jvp", lambda t, u, up, v: ROD.jac(t, u, up) @ v),
    "preconditioner": ("preconditioner", ROD.factors),
    "shifted solver": ("shifted_solver", ROD.factors),
}


@pytest.mark.parametrize("kind", HELPS)
def test_derivatives_and_inverses_get_the_slope(kind):
    keyword, function = HELPS[kind]
    points = []

    def watched(t, u, up, *more):
        points.append((t, up))
        return function(t, u, up, *more)

    options = {keyword: watched, "linear_solver": "gmres" if kind == "product" else None}
    solution = limm.solve(ROD.residual, (0, 0.1), ROD.start, implicit=True, **options)
    assert_close(solution.y[-1], ROD.exact(0.1))
    assert solution.stats["steps"] < 200
    t, slope = points[-1]
    expected = ROD.matrix @ ROD.exact(t)
    assert np.linalg.norm(slope - expected) < 0.1 * np.linalg.norm(expected)


def test_a_pattern_and_constant_matrices_save_calls():
    def calls(**options):
        solution = limm.solve(
            lambda t, u, up: up - ROD(t, u), (0, 0.1), ROD.start, implicit=True, **options
        )
        assert_close(solution.y[-1], ROD.exact(0.1))
        return solution.stats["rhs_evals"]

    assert calls(jac=-ROD.matrix, mass=1) < calls(jac_sparsity=ROD.matrix) < calls()


def test_derivatives_are_checked_at_yp0():
    def check(**derivative):
        return limm.check_derivatives(
            lambda t, y, yp: y * yp + y, 0, [1.0, 2.0], implicit=True, yp0=[0, 3], **derivative
        )

    assert check(jac=lambda t, y, yp: np.diag(yp + 1), jvp=lambda t, y, yp, v: (yp + 1) * v) == []
    (complaint,) = check(jac=np.eye(2))
    assert "4" in complaint


def test_functions_may_change_the_slope_that_they_get():
    def residual(t, y, yp):
        yp += y
        return yp

    def jac(t, y, yp):
        yp[:] = np.nan
        return np.eye(1)

    yp0 = np.array([-1.0])
    solution = limm.solve(residual, (0, 1), [1.0], implicit=True, yp0=yp0, jac=jac)
    assert_close(solution.y[-1], [np.exp(-1)])
    assert yp0 == -1


def undefined_from(start):
    return lambda t, y: y if t < start else np.nan * y


POINTER = ctypes.CFUNCTYPE(ctypes.c_int)(lambda: 0)


@pytest.mark.parametrize(
    ("options", "kind", "words"),
    [
        ({"storage": [1, 1]}, TypeError, "storage .* must be a function"),
        ({"storage": lambda t, y: y[:1]}, ValueError, r"result of storage has shape \(1,\)"),
        ({"storage": lambda t, y: None}, TypeError, "result of storage is None"),
        ({"storage": lambda t, y: 1j * y}, TypeError, "give a complex y0"),
        ({"storage": lambda t, y: 1 // 0}, ZeroDivisionError, "zero"),
        ({"storage": undefined_from(0.5)}, limm.IntegrationError, "non-finite storage"),
        ({"storage": undefined_from(0)}, limm.IntegrationError, "non-finite storage"),
        ({"storage": POINTER}, TypeError, "Python function"),
        ({"storage": lambda t, y: y, "implicit": True}, ValueError, "either storage or implicit"),
        ({"yp0": [0, 0]}, TypeError, "set implicit=True"),
        ({"implicit": lambda t, y, yp: yp}, TypeError, "the residual as fun"),
        ({"implicit": True, "yp0": [0, 0, 0]}, ValueError, r"yp0 has shape \(3,\)"),
        ({"implicit": True, "yp0": np.nan}, ValueError, "yp0 holds NaN"),
        ({"implicit": True, "yp0": 1j}, TypeError, "yp0 is complex"),
        ({"implicit": True, "yp0": "0"}, TypeError, "yp0 .* must be an array of numbers"),
        ({"implicit": True, "jac": lambda t, y: np.eye(2)}, TypeError, "3 were given"),
    ],
)
def test_bad_options(options, kind, words):
    with pytest.raises(kind, match=words):
        limm.solve(lambda t, y, *yp: sum(yp) - y, (0, 1), [1.0, 2.0], **options)


@pytest.mark.parametrize(
    ("residual", "kind", "words"),
    [
        (POINTER, TypeError, "Python function"),
        (lambda t, y: y, TypeError, "3 were given"),
        (lambda t, y, yp: yp[:1], ValueError, r"result of fun has shape \(1,\)"),
        (lambda t, y, yp: np.nan * yp, limm.IntegrationError, "non-finite"),
    ],
)
def test_bad_residuals(residual, kind, words):
    with pytest.raises(kind, match=words):
        limm.solve(residual, (0, 1), [1.0, 2.0], implicit=True)
