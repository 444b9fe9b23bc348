"""Counts the calls of f in 100 restarts of a Cantera reactor, with CVODES and with limm.

The argument is the path of liblimm_cvode.so. It needs the package cantera.
"""

import importlib
import os
import subprocess
import sys

RUNS = 100
# The initial temperature, the length of a run, and the share of fresh gas mixed in before it.
CASES = [
    (1400, 1e-6, 0.0),
    (1400, 1e-5, 0.0),
    (1400, 1e-4, 0.0),
    (1400, 1e-5, 0.01),
    (1800, 1e-5, 0.01),
]


def count(temperature: float, length: float, share: float) -> str:
    # limm finds the vectors and matrices of SUNDIALS among the global symbols.
    sys.setdlopenflags(os.RTLD_NOW | os.RTLD_GLOBAL)
    cantera = importlib.import_module("cantera")
    gas = cantera.Solution("gri30.yaml")
    gas.TP = temperature, cantera.one_atm
    gas.set_equivalence_ratio(1, "CH4", "O2:1, N2:3.76")
    enthalpy, pressure, fresh = gas.HPY
    reactor = cantera.IdealGasConstPressureReactor(gas, clone=False)
    network = cantera.ReactorNet([reactor])
    calls = 0
    for run in range(RUNS):
        if share > 0:
            rest = 1 - share
            gas.HPY = rest * gas.h + share * enthalpy, pressure, rest * gas.Y + share * fresh
            reactor.syncState()
        network.reinitialize()
        network.advance((run + 1) * length)
        calls += network.solver_stats["rhs_evals"] + network.solver_stats["lin_rhs_evals"]
    return f"{calls} calls, ends at {reactor.T:.5f} K"


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    if sys.argv[1] == "--count":
        for case in CASES:
            print(case, count(*case))
        return
    for name, preload in [("CVODES", ""), ("limm", os.path.realpath(sys.argv[1], strict=True))]:
        print(name, flush=True)
        environment = {**os.environ, "LD_PRELOAD": preload}
        subprocess.run([sys.executable, __file__, "--count"], env=environment, check=True)


if __name__ == "__main__":
    main()
