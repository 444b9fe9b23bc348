"""Kinks, changes in mid-run, and runs that profit from earlier ones."""

from itertools import pairwise

import numpy as np
import pytest
from problems import Rod, assert_close, decay
from scipy.integrate import solve_ivp

import limm

SAMPLES = np.arange(21.0)
INPUT = np.random.default_rng(0).normal(size=SAMPLES.size)


def lagging(t, y):
    return np.interp(t, SAMPLES, INPUT) - y


def lagging_at_samples():
    y = [0.0]
    for before, after in pairwise(INPUT):
        slope = after - before
        y.append(after - slope + (y[-1] - before + slope) / np.e)
    return np.array(y)


def rejections(solution):
    return sum(solution.stats["rejections"].values())


@pytest.mark.parametrize("form", ["mass", "conservative", "implicit"])
def test_declared_kinks_save_rejections(form):
    def run(**options):
        if form == "implicit":
            options |= {"fun": lambda t, y, yp: yp - lagging(t, y), "implicit": True}
        else:
            options |= {"fun": lagging, "storage": None if form == "mass" else lambda t, y: y}
        return limm.solve(t_span=(0, 20), y0=[0.0], t_eval=SAMPLES, atol=1e-6, **options)

    declared = run(kinks=SAMPLES)
    assert_close(declared.y[:, 0], lagging_at_samples())
    with pytest.warns(limm.SolverWarning, match="declare them as kinks"):
        assert rejections(declared) < rejections(run()) / 3


def test_solve_ivp_ends_a_step_on_each_kink():
    result = solve_ivp(lagging, (0, 20), [0.0], limm.LIMM, kinks=SAMPLES, rtol=1e-6)
    assert_close(result.y[0, np.isin(result.t, SAMPLES)], lagging_at_samples())


@pytest.mark.parametrize(("kinks", "words"), [([np.nan], "kinks is NaN"), ([[1]], "must be 1-D")])
def test_bad_kinks(kinks, words):
    with pytest.raises(ValueError, match=words):
        limm.solve(lagging, (0, 20), [0.0], kinks=kinks)


def test_restarts_cost_fewer_calls_than_new_solvers():
    rod = Rod(400)
    solver = limm.Solver(rod, (0, 0.01), rod.start)
    solver.solve()
    kept = 0
    fresh = 0
    for scale in range(2, 7):
        span = scale, scale + 0.01
        solver.restart(span, scale * rod.start)
        assert (solver.t, solver.stats["steps"]) == (scale, 0)
        solution = solver.solve()
        assert_close(solution.t, span, 0)
        assert_close(solution.y[-1] / scale, rod.exact(0.01))
        kept += solution.stats["rhs_evals"]
        fresh += limm.solve(rod, span, scale * rod.start).stats["rhs_evals"]
    assert kept < 0.75 * fresh


def test_a_restart_begins_events_integrals_and_sensitivities_anew():
    solver = limm.Solver(
        lambda t, y, p: -p * y,
        (0, 1),
        [1.0],
        params=1.0,
        sensitivities=True,
        integrand=lambda t, y, p: y,
        events=limm.Event(lambda t, y, p: y[0] - 0.5, terminal=2),
    )
    solver.solve()
    solver.restart((5, 4), [0.25])
    assert solver.events == []
    assert solver.advance() == "end"
    assert_close([found.t for found in solver.events], [5 - np.log(2)])
    assert_close(solver.sensitivities, [[np.e / 4]])
    assert_close(solver.integrals, [(1 - np.e) / 4])


def test_an_implicit_run_restarts_from_yp0():
    solver = limm.Solver(lambda t, y, yp: yp**2 - y**2, (0, 1), [1.0], implicit=True, yp0=-1)
    solver.solve()
    solver.restart((0, 2), [2.0])
    assert_close(solver.solve().y[-1], [2 * np.exp(-2)])


@pytest.mark.parametrize("change", ["restart", "set_state"])
@pytest.mark.parametrize("rate", [1.001, 50])
def test_a_change_of_the_model_is_followed(change, rate):
    rates = [1.0]
    solver = limm.Solver(lambda t, y: rates[0] * (1 - y), (0, 1.1), [0.0])
    solver.advance(1)
    rates[0] = rate
    if change == "restart":
        solver.restart((1, 1.1), solver.y)
    else:
        solver.set_state(solver.y)
    assert_close(solver.solve().y[-1], [1 - np.exp(-1 - 0.1 * rate)], 5e-6)


@pytest.mark.parametrize(
    ("span", "y0", "words"),
    [
        ((0, 1, 2), [1.0], "t_span has length 3"),
        ((np.nan, 5), [1.0], "NaN"),
        ((0, 5), [1.0, 2.0], "y0 has shape"),
        ((0, 5), [np.nan], "NaN"),
    ],
)
def test_a_refused_restart_leaves_the_run_as_it_was(span, y0, words):
    solver = limm.Solver(decay, (0, 2), [1.0])
    solver.advance(1)
    with pytest.raises(ValueError, match=words):
        solver.restart(span, y0)
    assert_close(solver.solve().y[:, 0], np.exp([-1, -2]))


@pytest.mark.parametrize("failure", [limm.IntegrationError, KeyError])
def test_a_run_goes_on_after_its_restart_has_failed(failure):
    def fun(t, y):
        if y[0] < 0 and failure is KeyError:
            raise KeyError
        return -y if y[0] > 0 else np.nan * y

    solver = limm.Solver(fun, (0, 1), [1.0])
    with pytest.raises(failure):
        solver.restart((3, 5), [-1.0])
    solver.set_state([1.0])
    solution = solver.solve()
    assert_close(solution.t, [3, 5], 0)
    assert_close(solution.y[-1], [np.exp(-2)])
