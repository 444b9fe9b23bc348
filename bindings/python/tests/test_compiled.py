"""Right-hand sides in machine code."""

import ctypes
import subprocess
import threading

import cffi
import numba
import numpy as np
import pytest
from problems import assert_close
from scipy import LowLevelCallable
from scipy.integrate import solve_ivp

import limm

SOURCE = """
#include <signal.h>
#include <unistd.h>

int decay(double t, const double *y, double *f, void *rate) {
    f[0] = -(rate ? *(double *)rate : 1) * y[0];
    return 0;
}

int refuses(double t, const double *y, double *f, double *status) {
    f[0] = 1;
    return t > 0.5 ? (int)*status : 0;
}

int interrupts(double t, const double *y, double *f, void *data) {
    static int raised;
    if (t > 1 && !raised++) raise(SIGINT);
    f[0] = -y[1];
    f[1] = y[0];
    return 0;
}

/* Says that it is inside, and waits for a Python thread to answer. */
int waits(double t, const double *y, double *f, volatile double *flags) {
    flags[0] = 1;
    for (int tries = 0; !flags[1] && tries < 20000; tries++) usleep(1000);
    f[0] = 0;
    return flags[1] ? 0 : -1;
}
"""
DOUBLES = ctypes.POINTER(ctypes.c_double)
FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_double, DOUBLES, DOUBLES, ctypes.c_void_p)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = str(tmp_path_factory.mktemp("compiled") / "rhs.so")
    command = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", path]
    subprocess.run(command, input=SOURCE, text=True, check=True)
    return path


def load(path, name):
    return FUNCTION((name, ctypes.CDLL(path)))


def test_ctypes(path):
    assert_close(limm.solve(load(path, "decay"), (0, 1), [1]).y[-1], np.exp([-1]))
    assert_close(limm.solve(load(path, "decay"), (0, 1), [1], params=[2]).y[-1], np.exp([-2]))


def test_the_parameters_of_a_compiled_function_are_differentiated(path):
    problem, expected = (load(path, "decay"), (0, 1), [1]), -np.exp(-2)
    assert_close(limm.solve(*problem, params=2, sensitivities=True).sensitivities[-1], [[expected]])
    found = limm.gradient(*problem, params=2, loss=lambda i, y: (y, 1), jac=lambda t, y, p: -p)
    assert_close(found.params, expected)


def test_cffi(path):
    ffi = cffi.FFI()
    ffi.cdef("int decay(double, const double *, double *, void *);")
    library = ffi.dlopen(path)
    assert_close(limm.solve(library.decay, (0, 1), [1], params=2).y[-1], np.exp([-2]))


def test_a_low_level_callable_brings_its_data_to_solve_ivp(path):
    rate = ctypes.c_double(3)
    fun = LowLevelCallable(load(path, "decay"), ctypes.c_void_p(ctypes.addressof(rate)))
    result = solve_ivp(fun, (0, 1), [1], method=limm.LIMM, rtol=1e-6)
    assert_close(result.y[0, -1], np.exp(-3))


def test_numba_with_a_complex_matrix_state():
    doubles = numba.types.CPointer(numba.float64)

    @numba.cfunc(numba.void(numba.float64, doubles, doubles, doubles))
    def turn(t, y, f, speeds):
        for i in range(4):
            f[2 * i], f[2 * i + 1] = -speeds[i] * y[2 * i + 1], speeds[i] * y[2 * i]

    speeds = np.array([[1, 2], [3, 4]]).T
    solution = limm.solve(turn, (0, 1), np.ones((2, 2), complex), params=speeds)
    assert_close(solution.y[-1], np.exp(1j * speeds))


@pytest.mark.parametrize(("status", "cause"), [(1, "rejected"), (-7, "callback")])
def test_a_positive_status_shortens_the_step_and_a_negative_one_ends_the_run(path, status, cause):
    with pytest.raises(limm.IntegrationError) as caught:
        limm.solve(load(path, "refuses"), (0, 1), [0], params=[status])
    assert caught.value.cause == cause
    assert (caught.value.t == pytest.approx(0.5)) == (status > 0)


def test_misuse_is_refused(path):
    with pytest.raises(TypeError, match="no argtypes"):
        limm.solve(ctypes.CDLL(path).decay, (0, 1), [1])
    with pytest.raises(TypeError, match=r"signature double \(double\)"):
        limm.solve(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs), (0, 1), [1])
    with pytest.raises(TypeError, match="no args"):
        limm.solve(load(path, "decay"), (0, 1), [1], args=np.ones(2))
    with pytest.raises(ValueError, match="null"):
        limm.solve(FUNCTION(), (0, 1), [1])


def test_ctrl_c_ends_an_endless_run(path):
    solver = limm.Solver(load(path, "interrupts"), (0, np.inf), [1, 0], max_steps=10**8)
    with pytest.raises(KeyboardInterrupt):
        solver.advance()
    assert solver.t > 0.5
    assert solver.stats["steps"] < 10**8
    assert solver.step() == "step"


def test_other_threads_run_meanwhile(path):
    flags = (ctypes.c_double * 2)()

    def answer():
        while not flags[0]:
            pass
        flags[1] = 1

    threading.Thread(target=answer, daemon=True).start()
    fun = LowLevelCallable(load(path, "waits"), ctypes.cast(flags, ctypes.c_void_p))
    solver = limm.Solver(fun, (0, 1), [1])
    flags[:] = 0, 0
    threading.Thread(target=answer, daemon=True).start()
    assert solver.advance() == "end"
