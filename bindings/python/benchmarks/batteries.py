"""PyBaMM's lithium-ion cells, at a steady current or under one that is sampled every second."""

import os
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

import limm

from . import machine_code
from .cases import Case, Outcome


@cache
def sampled(kind: str, seconds_driven: int, backend: str) -> tuple[Any, np.ndarray]:
    """Give the discretised model, and the times at which its current is given."""
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    parameters = pybamm.ParameterValues("Chen2020")
    samples = np.arange(seconds_driven + 1.0) if seconds_driven else np.array([0, 3000.0])
    if seconds_driven:
        current = np.random.default_rng(0).normal(4, 3, samples.size)
        parameters["Current function [A]"] = pybamm.Interpolant(samples, current, pybamm.t)
        parameters.set_initial_state(0.8)
    equations = getattr(pybamm.lithium_ion, kind)()
    equations.convert_to_format = backend
    simulation = pybamm.Simulation(equations, parameter_values=parameters)
    simulation.build()
    return simulation.built_model, samples


@cache
def idaklu_solver(model_key: tuple[str, int, str], rtol: float, atol: float, compiles: bool) -> Any:
    """Keep a solver for each model, since its first run prepares that."""
    import pybamm

    solver = pybamm.IDAKLUSolver(rtol, atol, options={"compile": compiles})
    solver.solve(sampled(*model_key)[0], [0, 1e-3])
    return solver


def by_idaklu(model_key: tuple[str, int, str], compiles: bool, case: Case, rtol: float) -> Outcome:
    solver = idaklu_solver(model_key, rtol, rtol * case.floor, compiles)
    solution = solver.solve(*sampled(*model_key), t_interp=case.times)
    counts = solution.solver_statistics
    work = {
        "steps": counts.number_of_steps,
        "rejected": counts.number_of_error_test_failures + counts.number_of_nonlinear_solver_fails,
        "f": counts.number_of_nonlinear_solver_iterations,
        "LU": counts.number_of_linear_solver_setups,
    }
    return Outcome(np.hstack(solution.all_ys).T[np.isin(solution.t, case.times)], work)


def expressions(model: Any) -> dict[str, Any]:
    """Give CasADi's functions of t and y."""
    import casadi
    import pybamm

    t = casadi.MX.sym("t")
    y = casadi.MX.sym("y", model.concatenated_initial_conditions.size)
    parts = [model.concatenated_rhs, model.concatenated_algebraic]
    f = casadi.vertcat(*[part.to_casadi(t, y) for part in parts if part.size])
    limits = [
        event.expression.to_casadi(t, y)
        for event in model.events
        if event.event_type == pybamm.EventType.TERMINATION
    ]
    results = {
        "rhs": casadi.densify(f),
        "jacobian": casadi.jacobian(f, y),
        # Each limit is positive until it is reached.
        "margin": casadi.mmin(casadi.vertcat(*limits)),
        "voltage": model.get_processed_variable("Voltage [V]").to_casadi(t, y),
    }
    return {name: casadi.Function(name, [t, y], [result]) for name, result in results.items()}


def battery(kind: str = "DFN", seconds_driven: int = 0) -> Case:
    """Both solvers run CasADi's interpreter."""
    key = kind, seconds_driven, "casadi"
    model, samples = sampled(*key)
    functions = expressions(model)
    supplied = {
        "jac": lambda t, y: functions["jacobian"](t, y).sparse(),
        "mass": model.mass_matrix.entries,
        "kinks": samples[1:-1],
    }
    return Case(
        lambda t, y: functions["rhs"](t, y).full().ravel(),
        model.concatenated_initial_conditions.evaluate(0).ravel(),
        samples[-1] * np.array([0.113, 0.517, 1]),
        1e-2,
        supplied,
        1e-10,
        own=partial(by_idaklu, key, False),
    )


def compiled_battery(kind: str = "DFN", seconds_driven: int = 0) -> Case:
    """Both solvers run machine code and watch the cell's limits. The error is the voltage's."""
    case = battery(kind, seconds_driven)
    key = kind, seconds_driven, "casadi"
    functions = expressions(sampled(*key)[0])
    times = case.times[-1] * np.append(np.arange(0.0113, 1, 0.0197), 1)
    matrix = case.supplied["jac"](0, case.y0)
    fill_matrix = machine_code.filling(functions["jacobian"], matrix.data)
    least = np.zeros(1)
    fill_least = machine_code.filling(functions["margin"], least)
    voltages = functions["voltage"].map(times.size)

    def jac(t: float, y: np.ndarray) -> Any:
        fill_matrix(t, y)
        return matrix

    def margin(t: float, y: np.ndarray) -> float:
        fill_least(t, y)
        return least.item()

    def volts(states: np.ndarray, reference: np.ndarray) -> float:
        gaps = voltages(times[None], states.T) - voltages(times[None], reference.T)
        return float(np.sqrt(np.mean(gaps.full() ** 2)))

    return replace(
        case,
        fun=machine_code.pointer(functions["rhs"]),
        times=times,
        supplied=case.supplied | {"jac": jac, "events": limm.Event(margin, terminal=True)},
        own=partial(by_idaklu, key, True),
        rivals={"IDAKLU on PyBaMM's Rust code": partial(by_idaklu, (*key[:2], "rust"), False)},
        truth=lambda case: by_idaklu(key, True, case, 1e-10).states,
        errors={"voltage": volts},
    )
