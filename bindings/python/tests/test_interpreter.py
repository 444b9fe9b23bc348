"""Exceptions, signals, memory, threads and forks."""

import gc
import inspect
import multiprocessing
import signal
import traceback
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from problems import Rod, assert_close, decay
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import LinearOperator

import limm


def late(error, result):
    """A function that works for a while, and then raises."""
    calls = iter(range(3))

    def culprit(*arguments):
        if next(calls, None) is None:
            raise error
        return result(*arguments)

    return culprit


def always(result):
    return lambda *arguments: result


PLACES = {
    "fun": lambda error: {"fun": late(error, decay)},
    "jac": lambda error: {
        "jac": late(error, lambda t, y: -1),
        "linear_solver": "lu",
        "family": "limm",
    },
    "jvp": lambda error: {"jvp": late(error, lambda t, y, v: -v)},
    "mass": lambda error: {"mass": late(error, lambda t, y: 1)},
    "operator": lambda error: {"mass": LinearOperator((1, 1), late(error, np.copy), dtype=float)},
    "set-up": lambda error: {"preconditioner": late(error, always(np.copy))},
    "inverse": lambda error: {"preconditioner": always(late(error, np.copy))},
    "event": lambda error: {"events": late(error, lambda t, y: 1)},
    "reset": lambda error: {
        "events": limm.Event(lambda t, y: y[0] - 0.9, reset=late(error, lambda t, y: [1]))
    },
    "callback": lambda error: {"callback": late(error, lambda t, y: None)},
}


@pytest.mark.parametrize("kind", [ZeroDivisionError, StopIteration, KeyboardInterrupt])
@pytest.mark.parametrize("place", PLACES)
def test_an_exception_comes_back_as_itself_with_its_traceback(place, kind):
    error = kind("mine")
    problem = {"fun": decay, "t_span": (0, 1), "y0": [1], "linear_solver": "gmres"}
    with pytest.raises(kind) as caught:
        limm.solve(**{**problem, **PLACES[place](error)})
    assert caught.value is error
    assert traceback.extract_tb(error.__traceback__)[-1].name == "culprit"


def test_solve_ivp_passes_on_the_failure_of_a_run_within_fun():
    def fun(t, y):
        return limm.solve(lambda s, x: x**2, (0, t), [1]).y[-1]

    with pytest.raises(limm.IntegrationError) as caught:
        solve_ivp(fun, (0, 2), [0], method=limm.LIMM, first_step=1.5)
    assert_close(caught.value.t, 1, 1e-4)


def test_a_solver_goes_on_after_ctrl_c():
    signals = [signal.SIGINT]

    def fun(t, y):
        if t > 0.5 and signals:
            signal.raise_signal(signals.pop())
        return -y

    solver = limm.Solver(fun, (0, 1), [1])
    with pytest.raises(KeyboardInterrupt):
        solver.advance()
    assert 0 < solver.t <= 0.5
    assert solver.advance() == "end"
    assert_close(solver.y, np.exp([-1]))


def test_a_warning_can_be_made_an_error():
    solver = limm.Solver(decay, (0, 1), [1], jac=lambda t, y: -1e6, linear_solver="lu")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(limm.SolverWarning):
            solver.advance()
    assert solver.t < 1


def test_a_function_may_keep_and_change_its_arrays():
    kept, reused = [], np.empty(2)

    def fun(t, y):
        np.negative(y, out=reused)
        y[:] = t
        kept.append((t, y))
        return reused

    start = np.ones(2)
    solution = limm.solve(fun, (0, 1), start, t_eval="steps", callback=lambda t, y: y.fill(9))
    assert_close(solution.y[:, 0], np.exp(-solution.t))
    assert all((y == t).all() for t, y in kept)
    assert start.tolist() == [1, 1]


def test_a_model_that_holds_its_solver_is_collected():
    class Model:
        def __init__(self):
            self.solver = limm.Solver(self.fun, (0, 1), [1], jac=self.fun, events=self.fun)

        def fun(self, t, y):
            return -y

    model = weakref.ref(Model())
    gc.collect()
    assert model() is None


def test_a_callback_cannot_reenter_its_solver():
    solver = limm.Solver(decay, (0, 1), [1], callback=lambda t, y: solver.step())
    with pytest.raises(RuntimeError, match="busy"):
        solver.advance()


def cooled(n):
    rod = Rod(n)
    return limm.solve(rod, (0, 0.1), rod.start, jac=rod.matrix).y[-1]


def test_threads_give_the_same_bits():
    sizes = [10, 1500, 100, 2000] * 2
    with ThreadPoolExecutor(4) as pool:
        for n, found in zip(sizes, pool.map(cooled, sizes), strict=True):
            assert np.array_equal(found, cooled(n))


def test_a_solver_may_move_between_threads():
    solver = limm.Solver(decay, (0, 1), [1])
    with ThreadPoolExecutor(1) as pool:
        pool.submit(solver.advance, 0.5).result()
    solver.advance()
    assert_close(solver.y, np.exp([-1]))


def large_enough_for_threads():
    return limm.solve(decay, (0, 0.01), np.linspace(0, 1, 140_000)).y[-1]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_after_a_threaded_run():
    before = large_enough_for_threads()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(large_enough_for_threads).get(60), before)


def test_everything_public_has_a_docstring():
    public = [getattr(limm, name) for name in limm.__all__ if name != "__version__"]
    members = [
        member
        for kind in filter(inspect.isclass, public)
        for name, member in vars(kind).items()
        if not name.startswith("_") and (callable(member) or isinstance(member, property))
    ]
    assert all(item.__doc__ for item in public + members)
    assert all(name in limm.Options.__doc__ for name in limm.Options.__annotations__)
