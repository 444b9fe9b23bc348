"""Small versions of other packages' models, against independent solvers and in few calls."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from benchmarks import batteries, clients, flows
from benchmarks.compare import by_solver
from scipy.integrate import solve_ivp

import limm


def run(case, rtol, **options):
    solver = limm.Solver(
        case.fun,
        (0, case.times[-1]),
        case.y0,
        rtol=rtol,
        atol=rtol * case.floor,
        **case.supplied | options,
    )
    solver.solve()
    return solver


def by_scipy(case, rtol=1e-8, start=0):
    span = start, case.times[-1]
    return solve_ivp(case.fun, span, case.y0, "LSODA", rtol=rtol, atol=rtol * case.floor).y[:, -1]


def error(case, y, reference):
    return np.max(np.abs(y - reference) / (case.floor + np.abs(reference)))


@pytest.mark.parametrize(
    ("fuel", "temperature", "end", "most_calls"),
    [("methane", 1400, 1e-2, 3500), ("dodecane", 1200, 5e-4, 8000)],
)
def test_an_ignition(fuel, temperature, end, most_calls):
    case = clients.ignition(fuel, temperature, end)
    solver = run(case, 1e-6)
    assert solver.y[0] > temperature + 1000
    assert error(case, solver.y, by_scipy(case)) < 1e-3
    assert solver.stats["rhs_evals"] < most_calls


def test_a_flame():
    case = clients.flame("hydrogen", points=16, end=5e-5)
    solver = run(case, 1e-6)
    assert error(case, solver.y, by_scipy(case)) < 1e-3
    assert solver.stats["rhs_evals"] < 1500


def test_chemistry_that_is_split_from_mixing():
    case = clients.ignition("methane", 1800, 2e-3)
    solver = limm.Solver(case.fun, (0, 2e-3), case.y0, rtol=1e-6, atol=1e-12)
    times = np.linspace(0, 2e-3, 21)
    expected = case.y0
    for start, end in pairwise(times):
        solver.advance(end)
        solver.set_state(0.99 * solver.y + 0.01 * case.y0)
        reacted = by_scipy(replace(case, y0=expected, times=[end]), start=start)
        expected = 0.99 * reacted + 0.01 * case.y0
    assert error(case, solver.y, expected) < 1e-3
    assert solver.stats["rhs_evals"] < 12000


def test_heat_on_finite_elements():
    case = clients.heated_cube(4)
    solver = run(case, 1e-6)
    assert error(case, solver.y, case.own(case, 1e-7).states[-1]) < 1e-4
    assert solver.stats["rhs_evals"] < 400


def test_an_undamped_cantilever_costs_about_what_order_two_does():
    case = clients.cantilever(10)
    solver, second_order = run(case, 1e-5), run(case, 1e-5, max_order=2)
    reference = case.own(case, 1e-8).states[-1]
    assert error(case, solver.y, reference) < 2 * error(case, second_order.y, reference)
    assert solver.stats["rhs_evals"] < 1.5 * second_order.stats["rhs_evals"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("kind", "seconds_driven", "most_calls"),
    [("SPMe", 0, 800), ("DFN", 0, 1500), ("DFN", 20, 2000)],
)
def test_a_battery(kind, seconds_driven, most_calls):
    case = batteries.battery(kind, seconds_driven)
    solver = run(case, 1e-6)
    assert error(case, solver.y, case.own(case, 1e-9).states[-1]) < 1e-3
    assert solver.stats["rhs_evals"] < most_calls


@pytest.mark.filterwarnings("ignore:.*broke the algebraic equations")
@pytest.mark.parametrize(
    ("inflow", "convects", "most_calls"),
    [(flows.SMOOTH, False, 400), (flows.RAMP, False, 300), (flows.SMOOTH, True, 480)],
)
def test_velocity_and_pressure_converge(inflow, convects, most_calls):
    case = flows.flow(inflow, 4, convects)
    truth = case.truth(case)
    for rtol in (1e-4, 1e-6):
        outcome = by_solver(case, rtol)
        for distance in case.errors.values():
            assert distance(outcome.states, truth) < rtol
    assert outcome.work["f"] < most_calls
