"""Sensitivities, gradients, integrals and the estimate of the error."""

import pickle

import numpy as np
import pytest
from problems import Counted, Rod, assert_close, circle, decay, rotation
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import limm


def scaled_decay(t, y, rates):
    return -rates * y


def last_sum(i, y):
    return y.real.sum(), np.ones(y.shape)


def predation(t, y, p):
    return [p[0] * y[0] - p[1] * y[0] * y[1], p[3] * y[0] * y[1] - p[2] * y[1]]


def predation_jacobian(t, y, p):
    return np.array([[p[0] - p[1] * y[1], -p[1] * y[0]], [p[3] * y[1], p[3] * y[0] - p[2]]])


def predation_by_params(t, y, p):
    return np.array([[y[0], -y[0] * y[1], 0, 0], [0, 0, -y[1], y[0] * y[1]]])


@pytest.mark.parametrize(
    "supplied",
    [
        {},
        {"jac": predation_jacobian, "jac_params": predation_by_params},
        {
            "jac": lambda *at: aslinearoperator(predation_jacobian(*at)),
            "jac_params": lambda *at: aslinearoperator(predation_by_params(*at)),
        },
        {
            "jvp": lambda t, y, v, p: predation_jacobian(t, y, p) @ v,
            "vjp": lambda t, y, w, p: w @ predation_jacobian(t, y, p),
            "jac_params": lambda *at: sparse.csr_matrix(predation_by_params(*at)),
        },
    ],
)
def test_both_ways_meet_the_published_gradient_of_lotka_volterra(supplied):
    """The loss is that of cvsLotkaVolterra_ASA in SUNDIALS."""
    expected = [0.62196159, 0.06800140, 0.16917646, 0.27256069, 0.29959951, -0.01415182]
    problem, options = (predation, (0, 10), [1, 1]), {"params": [1.5, 1, 3, 1], **supplied}
    options |= {"rtol": 1e-8, "atol": 1e-8}

    found = limm.gradient(*problem, loss=lambda i, y: ((y - 1) @ (y - 1) / 2, y - 1), **options)
    assert_close([*found.params, *found.y0], expected)
    assert found.stats["backward"]["steps"] > 0

    wanted = [0, 1, 2, -1, limm.Sensitivity(y0=[1, 0]), limm.Sensitivity(y0=[0, 1])]
    solution = limm.solve(*problem, sensitivities=wanted, **options)
    assert_close(solution.sensitivities[-1] @ (solution.y[-1] - 1), expected)
    assert_close(found.value, np.sum((solution.y[-1] - 1) ** 2) / 2)


@pytest.mark.parametrize("unit", [1, 1 + 2j])
@pytest.mark.parametrize("exact", [False, True])
def test_states_and_parameters_keep_their_shapes(unit, exact):
    rates, start = np.array([[1], [2]]), np.full((2, 3), unit)
    end = start * np.exp(-unit * rates)
    rows = np.eye(2)[:, :, None]
    options = {"params": rates, "param_scales": 1}
    if exact:
        options["jac_params"] = lambda t, y, p: np.moveaxis(-unit * rows * y, 0, -1)[..., None]
        options["vjp"] = lambda t, y, w, p: -np.conj(unit) * p * w
    problem = (lambda t, y, p: -unit * p * y, (0, 1), start)

    solution = limm.solve(*problem, sensitivities=True, **options)
    assert_close(solution.sensitivities, [np.zeros((2, 2, 3)), -unit * rows * end])
    found = limm.gradient(*problem, loss=last_sum, **options)
    assert_close(found.params, (-unit * end).real.sum(axis=1, keepdims=True), 1e-4)
    assert_close(found.y0, np.conj(end / start))


def test_an_initial_state_that_depends_on_the_parameter():
    wanted = [limm.Sensitivity(0, y0=[1])]
    solver = limm.Solver(scaled_decay, (0, 2), [2], params=2, sensitivities=wanted)
    solver.advance(1)
    assert_close(solver.sensitivities, [[-np.exp(-2)]])
    assert solver.integrals is solver.integral_sensitivities is None


def test_integrals_and_their_derivatives():
    options = {"params": [2], "sensitivities": True, "integrand": lambda t, y, p: [y, y**2]}
    solution = limm.solve(scaled_decay, (0, 20), [1], t_eval=[0, 20], **options)
    assert_close(solution.integrals, [[[0], [0]], [[1 / 2], [1 / 4]]])
    assert_close(solution.integral_sensitivities[-1], [[[-1 / 4], [-1 / 8]]])
    assert np.array_equal(pickle.loads(pickle.dumps(solution)).integrals, solution.integrals)

    found = limm.gradient(
        scaled_decay, (0, 20), [1], params=[2], running_loss=lambda t, y: (y**2, 2 * y)
    )
    assert_close([found.value, *found.params, *found.y0], [1 / 4, -1 / 8, 1 / 2])


def test_error_control_can_leave_the_steps_to_the_state():
    def steps(**options):
        return limm.solve(decay, (0, 5), [1], **options).stats["steps"]

    wavy = {"integrand": lambda t, y: np.cos(30 * t)}
    assert steps(**wavy, error_control="state") == steps() < steps(**wavy)


def test_a_reset_and_a_jump_move_with_the_parameters():
    """y rises at rate 1 up to the level p0, and drops to 0. From t = p1 on it rises at rate 3."""
    options = {
        "params": [1, 1.5],
        "events": limm.Event(lambda t, y, p: y[0] - p[0], reset=lambda t, y, p: [0]),
        "discontinuities": lambda p: [p[1]],
    }
    problem = (lambda t, y, p: [1 if t < p[1] else 3], (0, 1.6), [0])
    solution = limm.solve(*problem, sensitivities=True, **options)
    assert_close(solution.y[-1], [0.8])
    assert_close(solution.sensitivities[-1], [[-1], [-2]])
    assert_close(limm.gradient(*problem, loss=last_sum, **options).params, [-1, -2])


def test_a_field_of_parameters_costs_few_calls_and_little_memory():
    rod = Rod(300)
    fun = Counted(lambda t, u, sink: rod(t, u) - sink * u)
    options = {
        "params": np.ones(300),
        "jac": rod.matrix - sparse.identity(300),
        "jac_params": lambda t, u, sink: sparse.diags(-u),
        "loss": lambda i, u: (u @ rod.modes[0], rod.modes[0]),
    }
    # Of the two modes in the state, only the first is in the adjoint.
    slow, fast = rod.rates + 1
    overlaps = np.array([0.1, (1 - np.exp(0.1 * (slow - fast))) / (fast - slow)])
    expected = -np.exp(-0.1 * slow) * rod.modes[0] * (overlaps @ rod.modes)

    whole = limm.gradient(fun, (0, 0.1), rod.start, **options)
    assert fun.calls < 1000
    tight = limm.gradient(fun, (0, 0.1), rod.start, memory=50 * rod.start.nbytes, **options)
    assert tight.stats["forward"]["steps"] > whole.stats["forward"]["steps"]
    assert_close(whole.params, expected, 1e-6)
    assert_close(tight.params, expected, 1e-6)


def test_a_sparse_jacobian_may_gain_entries_under_derivatives_too():
    """In each of 40 cells x' = -p x and z' = -1e4 (z - x^2 t). At first dz'/dx is zero."""

    def fun(t, y, p):
        x, z = y
        return [-p * x, 1e4 * (x**2 * t - z) + x**2 * (1 - 2 * p * t)]

    def jac(t, y, p):
        coupling = 2 * y[0] * (1e4 * t + 1 - 2 * p * t) * (t > 0)
        matrix = np.diag(np.repeat([-p, -1e4], 40)) + np.diag(coupling, -40)
        return sparse.csr_array(matrix)

    problem, options = (fun, (0, 1), np.outer([1, 0], np.ones(40))), {"params": 1, "jac": jac}
    expected = -np.outer([np.exp(-1), 2 * np.exp(-2)], np.ones(40))
    solution = limm.solve(
        *problem, t_eval="steps", sensitivities=True, estimate_error=True, **options
    )
    assert_close(solution.sensitivities[-1, 0], expected)
    assert np.abs(solution.errors).max() < 1e-5
    assert_close(limm.gradient(*problem, loss=last_sum, **options).params, expected.sum(), 1e-3)


def test_a_wrong_derivative_ends_the_run():
    options = {"params": [1], "jac_params": lambda t, y, p: [[1]]}
    with pytest.raises(limm.IntegrationError) as forward:
        limm.solve(scaled_decay, (0, 1), [1], sensitivities=True, **options)
    with pytest.raises(limm.IntegrationError) as backward:
        limm.gradient(scaled_decay, (0, 1), [1], loss=last_sum, **options)
    assert forward.value.cause == backward.value.cause == "wrong_derivative"
    assert len(forward.value.solution.sensitivities) == len(forward.value.solution.t)


@pytest.mark.parametrize("place", ["loss", "running_loss", "vjp", "jac_params", "discontinuities"])
def test_an_exception_comes_back_from_the_adjoint(place):
    error, calls = LookupError("mine"), []

    def culprit(*arguments):
        calls.append(arguments)
        if place != "discontinuities" or len(calls) > 1:
            raise error
        return [0.5]

    with pytest.raises(LookupError) as caught:
        limm.gradient(scaled_decay, (0, 1), [1], params=[1], **{"loss": last_sum, place: culprit})
    assert caught.value is error


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"loss": None}, TypeError, "give loss"),
        ({"loss": lambda i, y: 1.0}, TypeError, r"\(value, gradient\)"),
        ({"loss": lambda i, y: (y, y)}, ValueError, r"value of loss has shape \(2,\)"),
        ({"loss": lambda i, y: (1, [1])}, ValueError, r"gradient of loss has shape \(1,\).*\(2,\)"),
        ({"jac_params": lambda t, y, p: np.eye(3)}, ValueError, r"\(3, 3\).*\(2, 1\)"),
        ({"param_scales": [1, 2]}, ValueError, r"param_scales has shape \(2,\).*\(1,\)"),
        ({"params": [1j]}, TypeError, "params is complex"),
        ({"params": [np.nan]}, ValueError, "parameters"),
        ({"t_eval": [2]}, ValueError, "t_eval"),
        ({"memory": 1}, ValueError, "memory"),
        ({"progress": True}, TypeError, "progress"),
        ({"mass": lambda t, y, p: 1}, ValueError, "constant mass"),
        ({"events": limm.Event(lambda t, y, p: 1, terminal=2)}, ValueError, "count"),
    ],
)
def test_bad_input_to_gradient(options, error, message):
    with pytest.raises(error, match=message):
        limm.gradient(scaled_decay, (0, 1), [1, 1], **{"params": [1], "loss": last_sum, **options})


@pytest.mark.parametrize(
    ("wanted", "error", "message"),
    [
        (True, ValueError, "needs params"),
        ([0], ValueError, "there are 0 params"),
        ([True], TypeError, "boolean"),
        (1, TypeError, "True or a list"),
        ([limm.Sensitivity(y0=[1, 2])], ValueError, r"\(2,\).*\(1,\)"),
    ],
)
def test_bad_sensitivities(wanted, error, message):
    with pytest.raises(error, match=message):
        limm.solve(decay, (0, 1), [1], sensitivities=wanted)


@pytest.mark.parametrize("t_eval", [None, [50, 100], "steps"])
def test_the_estimate_is_near_the_true_error_and_leaves_the_run_alone(t_eval):
    solution = limm.solve(rotation, (0, 100), [1, 0], t_eval=t_eval, estimate_error=True)
    actual = solution.y - circle(solution.t).T
    assert_close(solution.errors, actual, 0.4 * np.abs(actual).max())
    assert np.array_equal(solution.y, limm.solve(rotation, (0, 100), [1, 0], t_eval=t_eval).y)


def test_a_solver_estimates_on_request():
    solver = limm.Solver(decay, (0, 9), [1], rtol=1e-3, estimate_error=True)
    solver.advance(5)
    assert 0.3 < solver.estimate_error()[0] / (solver.y[0] - np.exp(-5)) < 3
    with pytest.raises(ValueError, match="estimate_error=True"):
        limm.Solver(decay, (0, 9), [1]).estimate_error()
    with pytest.raises(limm.IntegrationError) as caught:
        limm.solve(lambda t, y: y**2, (0, 2), [1], estimate_error=True)
    assert np.isnan(caught.value.solution.errors[-1]).all()


def test_a_checkpoint_holds_the_sensitivities(tmp_path):
    first, second = (
        limm.Solver(scaled_decay, (0, 2), [1], params=[1], sensitivities=True) for _ in "12"
    )
    first.advance(1)
    first.save_checkpoint(tmp_path / "run")
    second.restore_checkpoint(tmp_path / "run")
    assert_close(second.solve().sensitivities[-1], [[-2 * np.exp(-2)]])
