"""Time limm against scipy and scikit-sundae at equal error.

Run it from bindings/python as `OMP_NUM_THREADS=1 python -m benchmarks.compare [CASE ...]`, since it
counts processor time. It needs scikit-sundae, FiPy, Cantera, scikit-fem and PyBaMM.
limm goes through `solve_ivp` as scipy's own methods do, with default options.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import limm

from . import cases, clients
from .cases import Case

# Gives a row for each output time, at a tolerance.
Method = Callable[[Case, float], np.ndarray]

PEER_TOLERANCE = 1e-6
OWN_TOLERANCES = 10 ** -np.arange(4, 8.6, 0.5)

# A run is repeated, up to the second number of times, until it has had this many seconds.
PATIENCE, MAX_REPEATS = 2, 20


def by_solve_ivp(method: Any, case: Case, rtol: float, **options: Any) -> np.ndarray:
    options |= case.supplied
    span, atol = (0, case.times[-1]), rtol * case.floor
    result = solve_ivp(
        case.fun, span, case.y0, method, case.times, rtol=rtol, atol=atol, **options
    )
    assert result.success, result.message
    return result.y.T


def by_sundae(case: Case, rtol: float, **settings: Any) -> np.ndarray:
    from sksundae.cvode import CVODE

    def rhs(t: float, y: np.ndarray, f: np.ndarray) -> None:
        f[:] = case.fun(t, y)

    if settings["linsolver"] == "sparse":
        settings["sparsity"] = case.supplied["jac_sparsity"]
    if settings["linsolver"] == "band":
        settings["lband"] = settings["uband"] = case.bandwidth
    solver = CVODE(rhs, rtol=rtol, atol=rtol * case.floor, max_num_steps=10**6, **settings)
    result = solver.solve(np.append(0, case.times), case.y0)
    assert result.success, result.message
    return result.y[1:]


def by_own_solver(case: Case, rtol: float) -> np.ndarray:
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
IDAKLU: dict[str, Method] = {"PyBaMM's IDAKLU": by_own_solver}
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
    "spme": (partial(clients.battery, "SPMe"), IDAKLU),
    "dfn": (clients.battery, IDAKLU),
    "dfn-drive": (partial(clients.battery, seconds_driven=100), IDAKLU),
}


@dataclass(frozen=True)
class Result:
    seconds: float
    calls: int
    error: float

    def __str__(self) -> str:
        return f"{self.seconds:9.4f} s {self.calls:6} calls   error {self.error:.1e}"


def measure(method: Method, case: Case, rtol: float, reference: np.ndarray) -> Result:
    calls = 0

    def counted(t: float, y: np.ndarray) -> Any:
        nonlocal calls
        calls += 1
        return case.fun(t, y)

    seconds: list[float] = []
    while sum(seconds) < PATIENCE and len(seconds) < MAX_REPEATS:
        calls, began = 0, time.process_time()
        states = method(replace(case, fun=counted), rtol)
        seconds.append(time.process_time() - began)
    error = np.max(np.abs(states - reference) / (case.floor + np.abs(reference)))
    return Result(min(seconds), calls, error)


def seconds_to_reach(error: float, ladder: list[Result]) -> float:
    """Interpolate from the tightest run that misses this error to the next, which meets it."""
    missing = [rung for rung, result in enumerate(ladder) if result.error > error]
    if not missing:
        return ladder[0].seconds
    if missing[-1] == len(ladder) - 1:
        return np.inf
    pair = ladder[missing[-1] + 1], ladder[missing[-1]]
    errors, seconds = np.log([[result.error, result.seconds] for result in pair]).T
    return float(np.exp(np.interp(np.log(error), errors, seconds)))


def contest(name: str, only: str) -> None:
    build, peers = CONTESTS[name]
    case = build()
    reference = LIMM(case, case.reference_rtol)
    print(f"{name}, {case.y0.size} unknowns")
    ladder = [measure(LIMM, case, rtol, reference) for rtol in OWN_TOLERANCES]
    for rtol, result in zip(OWN_TOLERANCES, ladder, strict=True):
        print(f"  {f'limm at {rtol:.0e}':30}{result}")
    for peer in (peer for peer in peers if only in peer):
        result = measure(peers[peer], case, PEER_TOLERANCE, reference)
        own = seconds_to_reach(result.error, ladder)
        print(
            f"  {peer:30}{result}   limm {own:.4f} s   ratio {result.seconds / own:.2f}", flush=True
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CONTESTS))
    parser.add_argument("--only", default="", help="a part of the names of the peers to run")
    arguments = parser.parse_args()
    for name in set(arguments.cases) - set(CONTESTS):
        parser.error(f"there is no case {name}")
    for name in arguments.cases or CONTESTS:
        contest(name, arguments.only)


if __name__ == "__main__":
    main()
