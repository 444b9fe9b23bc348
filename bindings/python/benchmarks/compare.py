"""Time limm against scipy and scikit-sundae at equal error.

Run it from bindings/python as `OMP_NUM_THREADS=1 python -m benchmarks.compare [CASE ...]`, since it
counts processor time. It needs scikit-sundae, FiPy, Cantera, scikit-fem, PyBaMM and gcc.
limm has its default options. Against scipy it goes through `solve_ivp`, as scipy's own methods do.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import limm

from . import batteries, cases, clients, flows
from .cases import Case, Method, Outcome

# A case with a truth of its own runs its peers at all of these, and the others at the last.
PEER_TOLERANCES = (1e-4, 1e-5, 1e-6)
WIDE_TOLERANCES = 10 ** -np.arange(2, 8.1, 0.5)
OWN_TOLERANCES = 10 ** -np.arange(4, 8.6, 0.5)

# A run is repeated, up to the second number of times, until it has had this many seconds.
PATIENCE, MAX_REPEATS = 2, 20


class Counted:
    def __init__(self, fun: Callable[[float, np.ndarray], Any]) -> None:
        self.fun = fun
        self.calls = 0

    def __call__(self, t: float, y: np.ndarray) -> Any:
        self.calls += 1
        return self.fun(t, y)


def by_solver(case: Case, rtol: float) -> Outcome:
    span = 0, case.times[-1]
    solver = limm.Solver(
        case.fun, span, case.y0, rtol=rtol, atol=rtol * case.floor, **case.supplied
    )
    solution = solver.solve(case.times)
    stats = solution.stats
    work = {
        "steps": stats["steps"],
        "rejected": sum(stats["rejections"].values()),
        "f": stats["rhs_evals"],
        "J": stats["jacobian_evals"],
        "LU": sum(stats["factorizations"].values()),
        "solves": stats["linear_solves"],
        "iterations": stats["linear_iterations"],
    }
    return Outcome(solution.y, work, solver.report())


def by_solve_ivp(method: Any, case: Case, rtol: float, **options: Any) -> Outcome:
    fun = Counted(case.fun)
    options |= case.supplied
    span, atol = (0, case.times[-1]), rtol * case.floor
    result = solve_ivp(fun, span, case.y0, method, case.times, rtol=rtol, atol=atol, **options)
    assert result.success, result.message
    return Outcome(result.y.T, {"f": fun.calls})


def by_sundae(case: Case, rtol: float, **settings: Any) -> Outcome:
    from sksundae.cvode import CVODE

    fun = Counted(case.fun)

    def rhs(t: float, y: np.ndarray, f: np.ndarray) -> None:
        f[:] = fun(t, y)

    if settings["linsolver"] == "sparse":
        settings["sparsity"] = case.supplied["jac_sparsity"]
    if settings["linsolver"] == "band":
        settings["lband"] = settings["uband"] = case.bandwidth
    solver = CVODE(rhs, rtol=rtol, atol=rtol * case.floor, max_num_steps=10**6, **settings)
    result = solver.solve(np.append(0, case.times), case.y0)
    assert result.success, result.message
    return Outcome(result.y[1:], {"f": fun.calls})


def by_own_solver(case: Case, rtol: float) -> Outcome:
    assert case.own is not None
    return case.own(case, rtol)


LIMM = partial(by_solve_ivp, limm.LIMM)
BDF = {"scipy BDF": partial(by_solve_ivp, "BDF")}
LSODA = {"scipy LSODA": partial(by_solve_ivp, "LSODA")}
SUNDAE = {
    "scikit-sundae, sparse LU": partial(by_sundae, linsolver="sparse"),
    **{
        f"scikit-sundae, {name}({size})": partial(by_sundae, linsolver=name, krylov_dim=size)
        for name in ("gmres", "bicgstab", "tfqmr")
        for size in (5, 15, 30)
    },
}
DENSE: dict[str, Method] = {"scikit-sundae, dense LU": partial(by_sundae, linsolver="dense")}
BANDED: dict[str, Method] = {"scikit-sundae, banded LU": partial(by_sundae, linsolver="band")}
TRAPEZOIDS: dict[str, Method] = {"trapezoids on one LU": by_own_solver}
IDAKLU: dict[str, Method] = {"IDAKLU on the same C code": by_own_solver}
BDF2: dict[str, Method] = {"BDF2 on one LU": by_own_solver}
SECOND_ORDER: dict[str, Method] = {"limm at max_order=2": partial(LIMM, max_order=2)}
CONTESTS: dict[str, tuple[Callable[[], Case], dict[str, Method]]] = {
    "gray-scott": (cases.gray_scott, BDF | SUNDAE),
    "fipy": (cases.fipy, BDF),
    "cantera": (cases.cantera, BDF | LSODA),
    "robertson": (cases.robertson, BDF | LSODA),
    "methane": (partial(clients.ignition, "methane", 1400, 6e-3), DENSE),
    "dodecane": (partial(clients.ignition, "dodecane", 900, 2.5e-3), DENSE),
    "hexane": (partial(clients.ignition, "hexane", 1000, 6e-3), DENSE),
    "flame": (clients.flame, BANDED),
    "cube": (clients.heated_cube, TRAPEZOIDS),
    "cantilever": (clients.cantilever, TRAPEZOIDS | SECOND_ORDER),
    "spme": (partial(batteries.compiled_battery, "SPMe"), IDAKLU),
    "dfn": (batteries.compiled_battery, IDAKLU),
    "dfn-drive": (partial(batteries.compiled_battery, seconds_driven=100), IDAKLU),
    "stokes": (flows.flow, BDF2),
    "stokes-ramp": (partial(flows.flow, flows.RAMP), BDF2),
    "navier-stokes": (partial(flows.flow, convects=True), BDF2),
}


@dataclass(frozen=True)
class Result:
    seconds: float
    outcome: Outcome
    errors: dict[str, float]

    def __str__(self) -> str:
        errors = (f"{name} {error:.1e}" for name, error in self.errors.items())
        work = (f"{name} {count}" for name, count in self.outcome.work.items())
        return f"{self.seconds:9.4f} s   {', '.join(errors)}   {', '.join(work)}"


def measure(
    method: Method, case: Case, rtol: float, reference: np.ndarray, patience: float
) -> Result:
    seconds: list[float] = []
    # A first run may prepare something for the later ones.
    while len(seconds) < 2 or (sum(seconds) < patience and len(seconds) < MAX_REPEATS):
        began = time.process_time()
        outcome = method(case, rtol)
        seconds.append(time.process_time() - began)
        if case.truth is None and seconds[-1] > patience:
            break
    errors = {name: error(outcome.states, reference) for name, error in case.errors.items()}
    largest = np.max(np.abs(outcome.states - reference) / (case.floor + np.abs(reference)))
    return Result(min(seconds), outcome, errors or {"error": largest})


def seconds_to_reach(name: str, error: float, ladder: list[Result]) -> float:
    """Interpolate from the tightest run that misses this error to the next, which meets it."""
    missing = [rung for rung, result in enumerate(ladder) if result.errors[name] > error]
    if not missing:
        return ladder[0].seconds
    if missing[-1] == len(ladder) - 1:
        return np.inf
    pair = ladder[missing[-1] + 1], ladder[missing[-1]]
    errors, seconds = np.log([[result.errors[name], result.seconds] for result in pair]).T
    return float(np.exp(np.interp(np.log(error), errors, seconds)))


def contest(name: str, only: str, patience: float, reports: bool) -> None:
    build, peers = CONTESTS[name]
    case = build()
    # These cases have no peer in scipy, and a Solver tells more of its work.
    by_limm = by_solver if case.truth else LIMM
    reference = case.truth(case) if case.truth else LIMM(case, case.reference_rtol).states
    print(f"{name}, {case.y0.size} unknowns")
    ladder = []
    for rtol in WIDE_TOLERANCES if case.truth else OWN_TOLERANCES:
        ladder.append(measure(by_limm, case, rtol, reference, patience))
        print(f"  {f'limm at {rtol:.0e}':40}{ladder[-1]}", flush=True)
        if reports and np.isclose(rtol, PEER_TOLERANCES[-1], atol=0):
            print(ladder[-1].outcome.report)
    for peer, method in (peers | case.rivals).items():
        if only not in peer:
            continue
        for rtol in PEER_TOLERANCES if case.truth else PEER_TOLERANCES[-1:]:
            result = measure(method, case, rtol, reference, patience)
            print(f"  {f'{peer} at {rtol:.0e}':40}{result}")
            for kind, error in result.errors.items():
                own = seconds_to_reach(kind, error, ladder)
                ratio = result.seconds / own
                print(f"    at equal {kind}: limm {own:.4f} s, ratio {ratio:.2f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CONTESTS))
    parser.add_argument("--only", default="", help="a part of the names of the peers to run")
    parser.add_argument(
        "--patience", type=float, default=PATIENCE, help="the seconds for which a run is repeated"
    )
    parser.add_argument("--report", action="store_true", help="show limm's choices at 1e-6")
    arguments = parser.parse_args()
    for name in set(arguments.cases) - set(CONTESTS):
        parser.error(f"there is no case {name}")
    for name in arguments.cases or CONTESTS:
        contest(name, arguments.only, arguments.patience, arguments.report)


if __name__ == "__main__":
    main()
