"""Times a relinked CVODE program against CVODE, and the C interface against the Rust one.

Usage: run.py [SUNDIALS]

SUNDIALS is an installation with static libraries. The default is the one that `compare` builds
in the workspace's release profile; see docs/benchmarks.md. Times are CPU seconds on one thread.
"""

import math
import os
import statistics
import subprocess
import sys
import tempfile
from array import array
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", HERE.parent / "target")).resolve()
TOLERANCES = [10 ** (-k / 2) for k in range(7, 19)]
ERRORS = (1e-4, 1e-6, 1e-8)
REPEATS = 2


@dataclass
class Run:
    seconds: float
    y: list[float]

    def error(self, truth: "Run") -> float:
        return max(abs(a - b) for a, b in zip(self.y, truth.y, strict=True))


def run(program: Path, solver: str, products: str, tolerance: float) -> Run:
    state = program.with_suffix(".state")
    command = [str(program), solver, products, str(tolerance), str(state)]
    seconds = subprocess.check_output(command, text=True)
    return Run(float(seconds), array("d", state.read_bytes()).tolist())


def seconds_at(error: float, runs: list[tuple[float, float]]) -> float:
    """Reads a straight line through the five runs of nearest error, in logarithms."""
    nearest = sorted(runs, key=lambda run: abs(math.log(run[0] / error)))[:5]
    errors, seconds = ([math.log(run[i]) for run in nearest] for i in (0, 1))
    slope, intercept = statistics.linear_regression(errors, seconds)
    return math.exp(intercept + slope * math.log(error))


def build(sundials: Path, output: Path, first: list[str]) -> Path:
    flags = ["-O3", "-march=native", f"-I{sundials}/include", f"-L{sundials}/lib"]
    source, rest = str(HERE / "gray_scott_cvode.c"), ["-lsundials_cvode", "-lsundials_core", "-lm"]
    subprocess.run(["cc", *flags, source, *first, *rest, "-o", str(output)], check=True)
    return output


def compare(sundials: Path, work: Path) -> None:
    cvode = build(sundials, work / "cvode", [])
    limm = build(sundials, work / "limm", [f"{TARGET}/release/liblimm_cvode.a"])
    truth = run(cvode, "pcg", "products", 1e-12)
    # Two other methods agree on this component to 4e-13.
    if not abs(truth.y[25144] - 0.0126231788398) < 1e-10:
        sys.exit("The reference run is wrong.")
    for products in ("differences", "products"):
        # limm makes its own choice. CVODE's GMRES takes twice as long as these two.
        rivals = [(limm, "pcg"), (cvode, "pcg"), (cvode, "bicgstab")]
        curves: list[list[tuple[float, float]]] = [[] for _ in rivals]
        for tolerance in TOLERANCES:
            for (program, solver), curve in zip(rivals, curves, strict=True):
                runs = [run(program, solver, products, tolerance) for _ in range(REPEATS)]
                curve.append((runs[0].error(truth), min(own.seconds for own in runs)))
        for error in ERRORS:
            ours, pcg, bicgstab = (seconds_at(error, curve) for curve in curves)
            times = (
                f"limm {ours:.3f} s, CVODE {pcg:.3f} s with PCG and {bicgstab:.3f} s with BiCGStab"
            )
            print(f"{products}, error {error:.0e}: {times}; ratio {min(pcg, bicgstab) / ours:.2f}")


def main() -> None:
    built = HERE.parents[2].glob("target/release/build/sundials-sys-*/out/lib/libsundials_cvode.a")
    found = [Path(path) for path in sys.argv[1:]] or [path.parents[1] for path in built]
    if not found:
        sys.exit("Build `compare` as docs/benchmarks.md says, or name a SUNDIALS 7.")
    os.environ["RAYON_NUM_THREADS"] = "1"
    subprocess.run(["cargo", "build", "--release"], cwd=HERE.parent, check=True)
    with tempfile.TemporaryDirectory() as work:
        compare(found[0], Path(work))
    sys.stdout.flush()
    overhead = ["cargo", "run", "--quiet", "--release", "--example", "overhead"]
    subprocess.run(overhead, cwd=HERE.parent, check=True)


if __name__ == "__main__":
    main()
