"""Runs unchanged CVODE programs with CVODE and with limm, on SUNDIALS 6 and 7, and compares them.

Usage: relink.py PREFIX SUNDIALS WORK [NAME...]

PREFIX holds limm's installation, and SUNDIALS is the folder that fetch-sundials has filled.
Version 6 gets limm by LD_PRELOAD, and version 7 by the linker.

Each state that CVode returns is compared with that of CVODE at far tighter tolerances, in the
norm of the program's own tolerances. CVODE's error is often tens or hundreds of these, since
they bound the error of one step. So limm's may be ten, or three times CVODE's largest so far.
"""

import math
import os
import re
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
TIGHTEN = 1e-4
ALLOWED_TOLERANCES = 10
ALLOWED_RATIO = 3
REFUSED = {"cvParticle_dns": "projection", "cvPendulum_dns": "projection"}
WRAPPED = re.findall(r"^WRAP\((\w+)", (HERE / "trace.c").read_text(), re.MULTILINE)
MPIRUN = shlex.split(
    "mpirun --mca oob_tcp_if_include lo --mca pml ob1 --mca btl self,vader "
    "--oversubscribe --bind-to none -np 4"
) + (["--allow-run-as-root"] if os.geteuid() == 0 else [])

# The examples are those of version 6. These names of theirs are gone from 7.
OLD_NAMES = [
    "-include",
    "sundials/sundials_types_deprecated.h",
    "-DSUNLS_SUCCESS=0",
    *(
        f"-DSUN{kind}Set{what}_{solver}(...)=0"
        for what in ("InfoFile", "PrintLevel")
        for kind, solvers in (("LinSol", "SPGMR SPFGMR SPBCGS SPTFQMR"), ("NonlinSol", "Newton"))
        for solver in solvers.split()
    ),
]


@dataclass
class Output:
    """What one call of CVode returned."""

    run: int
    flag: int
    t: float
    y: list[float]
    slope: list[float]
    weights: list[float]

    def error(self, truth: "Output") -> float:
        """The distance in tolerances. A root's error in time counts as the motion in that time."""
        delay = abs(self.t - truth.t)
        parts = zip(self.y, truth.y, truth.slope, truth.weights, strict=True)
        scaled = [(abs(y - exact) + delay * abs(slope)) * w for y, exact, slope, w in parts]
        return math.hypot(*scaled) / math.sqrt(len(scaled))


@dataclass
class Trace:
    outputs: list[Output]
    calls: int


def read_trace(stem: Path) -> Trace:
    """Reads the files of all ranks as one."""
    trace = Trace([], 0)
    for path in sorted(stem.parent.glob(f"{stem.name}.[0-9]")):
        run, index = 0, 0
        for line in path.read_text().splitlines():
            kind, *words = line.split()
            if kind == "start":
                run += 1
            elif kind == "calls":
                trace.calls = int(words[0])
            else:
                flag, t, *values = map(float, words)
                if index == len(trace.outputs):
                    trace.outputs.append(Output(run, int(flag), t, [], [], []))
                output, n = trace.outputs[index], len(values) // 3
                output.y += values[:n]
                output.slope += values[n : 2 * n]
                output.weights += values[2 * n :]
                index += 1
        path.unlink()
    return trace


@dataclass
class Command:
    """A program, and the environment that gives it CVODE or limm."""

    program: Path
    environment: dict[str, str]
    is_parallel: bool

    def run(self, **environment: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            [*(MPIRUN if self.is_parallel else []), str(self.program)],
            env={**os.environ, "OMP_NUM_THREADS": "2", **self.environment, **environment},
            cwd=self.program.parent,
            capture_output=True,
            text=True,
            timeout=600,
            check=False,
        )

    def trace(self, tighten: float = 1) -> tuple[Trace, subprocess.CompletedProcess[str]]:
        stem = self.program.with_suffix(".trace")
        result = self.run(TRACE=str(stem), TIGHTEN=str(tighten), LIMM_CVODE_REPORT="1")
        return read_trace(stem), result


@dataclass
class Sundials:
    version: int
    folder: Path
    prefix: Path
    work: Path

    @property
    def libraries(self) -> Path:
        return next(self.folder.glob("lib/**/libsundials_cvode.a")).parent

    def build(self, source: Path, flags: list[str]) -> tuple[Command, Command]:
        """The program with CVODE, and with limm."""
        is_parallel = source.parent.name == "parallel"
        program = self.work / f"{source.stem}-{self.version}"
        names = ["cvode", "sunlinsolklu", "nvecopenmp", *(["nvecparallel"] if is_parallel else [])]
        libraries = [f"-lsundials_{name}" for name in names + ["core"] * (self.version == 7)]
        compiler = ["mpicc", "-fopenmp", f"-I{self.folder}/include", "-I/usr/include/suitesparse"]

        def link(output: Path, first: list[str]) -> None:
            paths = [f"-L{self.libraries}", f"-Wl,-rpath-link,{self.libraries}"]
            rest = [*paths, *libraries, "-lklu", "-lm", "-o", str(output)]
            subprocess.run([*compiler, str(source), *flags, *first, *rest], check=True)

        link(program, [])
        found = {"LD_LIBRARY_PATH": f"{self.libraries}:{self.prefix}/lib"}
        if self.version == 6:
            preloaded = {**found, "LD_PRELOAD": f"{self.prefix}/lib/liblimm_cvode.so"}
            return Command(program, found, is_parallel), Command(program, preloaded, is_parallel)
        relinked = program.with_name(f"{program.name}-limm")
        link(relinked, [f"-L{self.prefix}/lib", "-llimm_cvode"])
        return Command(program, found, is_parallel), Command(relinked, found, is_parallel)


def check_behaviour(sundials: Sundials) -> bool:
    cvode, limm = sundials.build(HERE / "behaviour.c", ["-Wall", "-Werror"])
    results = {"CVODE": cvode.run(), "limm": limm.run(IS_LIMM="1")}
    for name, result in results.items():
        print(f"{name} on {sundials.version}, {result.stdout.strip()}")
        if result.returncode != 0:
            print(result.stderr)
    names_refusal = "limm does not serve projection" in results["limm"].stderr
    return names_refusal and all(result.returncode == 0 for result in results.values())


def exported(library: Path) -> set[str]:
    dynamic = ["-D"] if library.suffix == ".so" else []
    listing = subprocess.check_output(["nm", "--defined-only", *dynamic, str(library)], text=True)
    return {line.split()[-1] for line in listing.splitlines() if " T CV" in line}


def check_names(sundials: Sundials) -> bool:
    real = set().union(*map(exported, sundials.libraries.glob("libsundials_cvode*.a")))
    missing = real - exported(sundials.prefix / "lib/liblimm_cvode.so")
    print(f"{len(real)} functions in version {sundials.version}; missing: {sorted(missing)}")
    return bool(real) and not missing


def compare(name: str, cvode: Command, limm: Command) -> tuple[bool, float | None]:
    """Prints a row. Gives whether the two agree, and the ratio of their calls of f."""
    ours, result = limm.trace()
    if name in REFUSED:
        print(f"{name:<26} refused: {REFUSED[name]}")
        is_named = f"limm does not serve {REFUSED[name]}" in result.stderr
        return is_named and result.returncode > 0, None
    (theirs, _), (truth, _) = cvode.trace(), cvode.trace(TIGHTEN)
    flags = [[output.flag for output in trace.outputs] for trace in (ours, theirs, truth)]
    ran_limm = "[limm_cvode]" in result.stderr
    if result.returncode or not (ran_limm and flags[0] and flags[0] == flags[1] == flags[2]):
        print(f"{name:<26} FAILED with status {result.returncode}, flags {flags}\n{result.stderr}")
        return False, None
    agrees, worst, run, allowed = True, [0.0, 0.0], 0, 0.0
    for own, other, exact in zip(ours.outputs, theirs.outputs, truth.outputs, strict=True):
        errors = [own.error(exact), other.error(exact)]
        if exact.run != run:
            run, allowed = exact.run, ALLOWED_TOLERANCES
        allowed = max(allowed, ALLOWED_RATIO * errors[1])
        if not errors[0] <= allowed:
            print(f"  run {run}, t = {own.t:g}: errors {errors[0]:.3g} and {errors[1]:.3g}")
            agrees = False
        worst = list(map(max, worst, errors))
    ratio = ours.calls / theirs.calls
    counts = f"{ours.calls:>8}{theirs.calls:>8}{ratio:>7.2f}"
    print(f"{name:<26}{worst[0]:>9.3g}{worst[1]:>9.3g}{counts}{'' if agrees else '  FAILED'}")
    return agrees, ratio


def check_examples(sundials: Sundials, sources: list[Path]) -> list[bool]:
    print(f"\nSUNDIALS {sundials.version:<17}{'error':>9}{'CVODE':>9}{'f':>8}{'CVODE':>8}  ratio")
    flags = [str(HERE / "trace.c"), "-w", *(f"-Wl,--wrap={name}" for name in WRAPPED)]
    flags += OLD_NAMES * (sundials.version == 7)
    results = [compare(source.stem, *sundials.build(source, flags)) for source in sources]
    logarithms = [math.log(ratio) for _, ratio in results if ratio]
    if logarithms:
        print(f"Geometric mean of the ratios: {math.exp(sum(logarithms) / len(logarithms)):.2f}")
    return [agrees for agrees, _ in results]


def main() -> int:
    prefix, folder, work = (Path(argument).resolve() for argument in sys.argv[1:4])
    work.mkdir(parents=True, exist_ok=True)
    examples = folder / "6/share/doc/libsundials-dev/examples/cvode"
    kinds = ("serial", "C_openmp", "parallel")
    sources = [source for kind in kinds for source in sorted((examples / kind).glob("*.c"))]
    results = [len(sources) >= 22]
    sources = [source for source in sources if source.stem in sys.argv[4:] or not sys.argv[4:]]
    for version in (6, 7):
        sundials = Sundials(version, folder / str(version), prefix, work)
        results += [check_names(sundials), check_behaviour(sundials)]
        results += check_examples(sundials, sources)
    print(f"relink: {sum(results)} passed, {results.count(False)} failed")
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
