"""limm.LIMM within scipy's solve_ivp, and as an OdeSolver by itself."""

import pickle

import numpy as np
import pytest
from problems import (
    ROBERTSON_AT_40,
    Counted,
    Rod,
    assert_close,
    circle,
    decay,
    robertson,
    robertson_jacobian,
    rotation,
)
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import splu

from limm import LIMM

TIGHT = {"rtol": 1e-8, "atol": 1e-10}
SPANS = [(1, 4), (4, 1)]


def solved(fun, span, y0, **options):
    result = solve_ivp(fun, span, y0, method=LIMM, **options)
    assert result.success, result.message
    return result


def coupled(t, y):
    return np.array([-2 * t * y[0] ** 2, y[0] + y[1] / t - 1 / (1 + t**2)])


def coupled_jacobian(t, y):
    return np.array([[-4 * t * y[0], 0], [1, 1 / t]])


def coupled_exact(t):
    return np.array([1 / (1 + t**2), t])


def event(function, **attributes):
    vars(function).update(attributes)
    return function


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("span", [(1, 2), (2, 1)])
@pytest.mark.parametrize("form", [None, np.asarray, sparse.csc_matrix, sparse.coo_array])
def test_steps_and_interpolant_meet_the_default_tolerance_cheaply(vectorized, span, form):
    def fun(t, y):
        assert y.ndim == 1 + vectorized
        return coupled(t, y)

    jac = form and (lambda t, y: form(coupled_jacobian(t, y)))
    result = solved(
        fun, span, coupled_exact(span[0]), jac=jac, vectorized=vectorized, dense_output=True
    )
    assert (result.t[0], result.t[-1], result.status) == (*span, 0)
    assert result.t_events is None
    assert result.y_events is None
    assert result.nfev < 40
    assert result.njev < 6
    assert result.nlu < 10
    between = np.linspace(*span)
    np.testing.assert_allclose(result.y, coupled_exact(result.t), rtol=5e-3)
    np.testing.assert_allclose(result.sol(between), coupled_exact(between), rtol=5e-3)
    np.testing.assert_allclose(result.sol(1.5), coupled_exact(1.5), rtol=5e-3)
    np.testing.assert_allclose(result.sol(result.t), result.y, rtol=1e-15)


def test_the_counts_are_the_calls():
    fun, jac = Counted(robertson), Counted(robertson_jacobian)
    result = solved(fun, (0, 40), [1, 0, 0], jac=jac, **TIGHT)
    assert (result.nfev, result.njev) == (fun.calls, jac.calls)
    assert 0 < result.njev <= result.nlu
    np.testing.assert_allclose(result.y[:, -1], ROBERTSON_AT_40, rtol=1e-5)


def test_a_stiff_problem_takes_few_calls():
    result = solved(robertson, (0, 1e8), [1e4, 0, 0], rtol=1e-6, atol=1e-6)
    assert result.nfev < 2500
    assert result.njev < 100
    assert result.y[:, -1].sum() == pytest.approx(1e4)


@pytest.mark.parametrize("n", [3, 100])
@pytest.mark.parametrize("supplied", ["nothing", "pattern", "dense", "sparse", "function"])
def test_complex_states(n, supplied):
    rod = Rod(n, c=1 + 2j)
    options = {
        "nothing": {},
        "pattern": {"jac_sparsity": rod.matrix},
        "dense": {"jac": rod.matrix.toarray()},
        "sparse": {"jac": rod.matrix},
        "function": {"jac": lambda t, u: rod.matrix},
    }[supplied]
    result = solved(rod, (0, 0.2), rod.start, dense_output=True, **options, **TIGHT)
    assert_close(result.y[:, -1], rod.exact(0.2), 1e-6)
    assert_close(result.sol(0.01), rod.exact(0.01), 1e-6)
    assert result.nfev < 1000


def test_a_complex_function_need_not_be_analytic():
    result = solved(lambda t, y: np.conj(y), (0, 1), [1 + 1j], **TIGHT)
    assert_close(result.y[0, -1], np.e + 1j / np.e, 1e-6)


@pytest.mark.parametrize("form", [sparse.coo_matrix, sparse.lil_array, lambda a: a.toarray()])
def test_a_pattern_spares_the_calls_of_a_full_jacobian(form):
    rod = Rod(400)
    result = solved(rod, (0, 0.2), rod.start, jac_sparsity=form(rod.matrix))
    assert_close(result.y[:, -1], rod.exact(0.2), 1e-3)
    assert result.nfev < 100


@pytest.mark.parametrize("form", [sparse.csc_matrix, lambda a: a.toarray().tolist()])
@pytest.mark.parametrize("n", [5, 100])
def test_a_constant_jacobian_is_never_evaluated(form, n):
    rod = Rod(n)
    result = solved(rod, (0, 0.2), rod.start, jac=form(rod.matrix), linear_solver="lu")
    assert result.njev == 0
    assert 0 < result.nlu < 30
    assert result.nfev < 100
    assert_close(result.y[:, -1], rod.exact(0.2), 1e-3)


@pytest.mark.parametrize("form", [sparse.csr_array, np.asarray])
def test_a_sparse_jacobian_may_gain_entries(form):
    """At the start most of Robertson's entries are zero, so that no sparse matrix stores them."""

    def fun(t, y):
        return np.ravel(robertson(t, y.reshape(-1, 3).T), order="F")

    def jac(t, y):
        return form(np.kron(np.eye(30), robertson_jacobian(t, y[:3])))

    result = solved(fun, (0, 40), [1, 0, 0] * 30, jac=jac, **TIGHT)
    np.testing.assert_allclose(result.y[:, -1], ROBERTSON_AT_40 * 30, rtol=1e-5)
    alone = solved(robertson, (0, 40), [1, 0, 0], jac=robertson_jacobian, **TIGHT)
    assert result.nfev < 1.5 * alone.nfev


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("direction", [-1, 0, 1])
def test_events_follow_their_direction(backward, direction):
    span = (7, 0) if backward else (0, 7)
    crossing = event(lambda t, y: y[0], direction=direction)
    result = solved(rotation, span, circle(span[0]), events=[crossing, lambda t, y: 1], **TIGHT)
    roots = np.pi * np.array([1.5, 0.5] if backward else [0.5, 1.5])
    expected = {-1: roots[:1], 0: roots, 1: roots[1:]}[direction]
    assert result.status == 0
    assert_close(result.t_events[0], expected, 1e-6)
    assert_close(result.y_events[0], circle(expected).T, 1e-6)
    assert result.t_events[1].size == 0


@pytest.mark.parametrize("count", [True, 3])
def test_a_terminal_event_ends_an_endless_run_and_its_interpolant(count):
    crossing = event(lambda t, y: y[0], terminal=count)
    result = solved(rotation, (0, np.inf), [1, 0], events=crossing, dense_output=True, **TIGHT)
    assert (result.status, len(result.t_events[0])) == (1, count)
    assert_close(result.t[-1], (count - 0.5) * np.pi, 1e-6)
    assert_close(result.y_events[0][:, 0], np.zeros(int(count)), 1e-14)
    between = np.linspace(0, result.t[-1])
    assert_close(result.sol(between), circle(between), 1e-6)


def test_an_event_may_come_before_all_outputs():
    early = event(lambda t, y: t - 1, terminal=True)
    result = solved(decay, (0, 3), [1], t_eval=[2, 3], events=early)
    assert (result.status, len(result.t), list(result.t_events[0])) == (1, 0, [1])


def test_an_event_may_lie_on_the_end_of_a_step():
    ends = solved(decay, (0, 3), [1]).t
    on_end = event(lambda t, y: t - ends[5], terminal=True)
    result = solved(decay, (0, 3), [1], events=on_end, dense_output=True)
    assert list(result.t) == list(ends[:6])
    assert_close(result.sol(ends[5]), np.exp([-ends[5]]), 1e-3)


@pytest.mark.parametrize("span", SPANS)
def test_step_limits(span):
    result = solved(rotation, span, circle(span[0]), first_step=1e-4, max_step=0.05)
    steps = np.abs(np.diff(result.t))
    assert steps[0] == pytest.approx(1e-4)
    assert steps.max() <= 0.05 + 1e-15
    assert result.t[-1] == span[1]
    assert_close(result.y, circle(result.t), 5e-3)


def test_the_first_step_keeps_to_max_step():
    assert solved(lambda t, y: [1e-9], (0, 1e-2), [1], max_step=1e-3).t[1] <= 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_step": -1}, "max_step"),
        ({"first_step": -1}, "first_step"),
        ({"first_step": 5}, "first_step"),
        ({"atol": -1}, "atol"),
        ({"atol": [1, 1, 1]}, r"\(3,\).*\(2,\)"),
        ({"jac": np.eye(3)}, r"\(3, 3\).*\(2, 2\)"),
        ({"jac": lambda t, y: sparse.identity(3)}, r"\(3, 3\).*\(2, 2\)"),
        ({"jac_sparsity": [1, 1]}, r"\(2,\).*\(2, 2\)"),
        ({"y0": [1, np.nan]}, "finite"),
        ({"y0": [np.inf, 1]}, "finite"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        LIMM(decay, t0=0, t_bound=1, **{"y0": [1, 1], **options})


def test_a_step_below_the_spacing_of_t_fails():
    solver = LIMM(decay, 5, [1], 9, max_step=1e-20)
    assert LIMM.TOO_SMALL_STEP in solver.step()
    assert solver.status == "failed"
    with pytest.raises(RuntimeError):
        solver.step()


@pytest.mark.parametrize(("fun", "end"), [(lambda t, y: y**2, 1), (lambda t, y: [np.nan], 0)])
def test_a_failure_is_a_status(fun, end):
    result = solve_ivp(fun, (0, 2), [1], method=LIMM)
    assert (result.status, result.success) == (-1, False)
    assert "component 0" in result.message
    assert result.t[-1] == pytest.approx(end, abs=0.02)


@pytest.mark.parametrize("span", SPANS)
@pytest.mark.parametrize("dense_output", [False, True])
def test_outputs_do_not_change_the_steps(span, dense_output):
    times = np.linspace(*span, 12)[1:-1]
    result = solved(rotation, span, circle(span[0]), t_eval=times, dense_output=dense_output)
    plain = solved(rotation, span, circle(span[0]), dense_output=True)
    assert list(result.t) == list(times)
    assert np.array_equal(result.y, plain.sol(times))
    assert_close(result.y, circle(times), 5e-3)


def test_a_span_of_no_length():
    result = solved(decay, (4, 4), [2, 3], dense_output=True)
    assert result.y[:, -1].tolist() == [2, 3]
    assert result.sol([4, 5]).tolist() == [[2, 2], [3, 3]]


@pytest.mark.parametrize("end", [10, np.inf])
def test_an_empty_state(end):
    result = solved(decay, (0, end), [], dense_output=True)
    assert result.sol(10).shape == (0,)
    assert result.sol([1, 2, 3]).shape == (0, 3)


@pytest.mark.parametrize("end", [10, np.inf, -np.inf])
def test_a_state_at_rest_stays_to_the_end(end):
    result = solved(lambda t, y: np.zeros(3), (0, end), np.ones(3))
    assert result.t[-1] == end
    assert (result.y == 1).all()


def test_the_life_of_a_solver():
    solver = LIMM(rotation, 5, [1, 0], np.inf)
    assert (solver.n, solver.status, solver.direction) == (2, "running", 1)
    assert (solver.t, solver.t_bound, solver.step_size, solver.nlu) == (5, np.inf, None, 0)
    assert solver.y.tolist() == [1, 0]
    assert solver.nfev > 0
    with pytest.raises(RuntimeError):
        solver.dense_output()

    assert solver.step() is None
    assert solver.status == "running"
    assert solver.step_size == solver.t - 5 > 0
    first, y, t = solver.dense_output(), solver.y, solver.t
    for _ in range(20):
        solver.step()
    assert_close(first(5), [1, 0], 1e-15)
    assert np.array_equal(first(t), y)
    assert_close(first(5 + 2 * (t - 5)), circle(2 * (t - 5)), 1e-3)


def test_the_end_may_move():
    solver = LIMM(decay, 0, [1], 1, **TIGHT)
    for end in (1, 3):
        solver.t_bound, solver.status = end, "running"
        while solver.status == "running":
            solver.step()
        assert solver.t == end
        assert_close(solver.y, np.exp([-end]), 1e-6)


def test_args_reach_fun_jac_and_events():
    result = solved(
        lambda t, y, rate, level: -rate * y,
        (0, 9),
        [1],
        jac=lambda t, y, rate, level: -rate,
        events=event(lambda t, y, rate, level: y[0] - level, terminal=True),
        args=(2, 0.25),
        **TIGHT,
    )
    assert_close(result.t[-1], np.log(2), 1e-6)


def test_tolerances_for_each_component():
    def error(**tolerances):
        return abs(solved(lambda t, y: tuple(y), (0, 1), [1, 1], **tolerances).y[1, -1] - np.e)

    assert error(rtol=[0.1, 1e-7]) < 1e-4 < error(rtol=[0.1, 0.1])
    assert error(rtol=1e-12, atol=[0.1, 1e-7]) < 1e-5 < error(rtol=1e-12, atol=[0.1, 0.1])
    with pytest.warns(UserWarning, match="At least one element of `rtol` is too small"):
        assert error(rtol=[0.1, 1e-16], atol=1e-14) < 1e-11


@pytest.mark.parametrize("span", [(0, 1e-4), (-17, 2), (200, 100)])
def test_fun_sees_no_time_outside_the_span(span):
    times = []
    solved(lambda t, y: times.append(t) or [np.cos(t) / 100], span, [1], max_step=100)
    assert (min(times), max(times)) == (min(span), max(span))


def test_an_option_of_another_method_warns_at_the_callers_line():
    with pytest.warns(UserWarning, match="no effect.*`lband`") as caught:
        solved(decay, (0, 1), [1], lband=1)
    assert caught[0].filename == __file__


def test_a_result_can_be_pickled():
    result = solved(rotation, (0, 3), [1, 0], dense_output=True)
    times = np.linspace(0, 3)
    assert_close(pickle.loads(pickle.dumps(result)).sol(times), result.sol(times), 1e-13)


def test_mass():
    result = solved(lambda t, y: [-y[0], y[0] ** 2 - y[1]], (0, 1), [1, 1], mass=[0.5, 0], **TIGHT)
    assert_close(result.y[:, -1], np.exp([-2, -4]), 1e-6)


def test_jvp_and_preconditioner():
    rod = Rod(300)
    jvp = Counted(lambda t, u, v: rod.matrix @ v)
    preconditioner = Counted(lambda t, u, gamma: splu(rod.shifted(gamma)))
    result = solved(
        rod, (0, 0.2), rod.start, jvp=jvp, preconditioner=preconditioner, linear_solver="gmres"
    )
    assert_close(result.y[:, -1], rod.exact(0.2), 1e-3)
    assert 0 < preconditioner.calls < jvp.calls < 200


def test_non_negative():
    def lowest(**options):
        result = solved(lambda t, y: -50 * y, (0, 9), [1], dense_output=True, **options)
        return result.sol(np.linspace(0, 9, 999)).min()

    assert lowest() < 0 <= lowest(non_negative=[0])
