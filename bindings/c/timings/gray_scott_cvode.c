// Gray-Scott on 128 x 128 points, as a CVODE user would write it. It knows nothing of limm.
//
// Usage: gray_scott_cvode pcg|gmres|bicgstab differences|products TOLERANCE FILE
// It prints the CPU seconds, and writes the final state.
#include <cvode/cvode.h>
#include <nvector/nvector_serial.h>
#include <stdlib.h>
#include <string.h>
#include <sunlinsol/sunlinsol_pcg.h>
#include <sunlinsol/sunlinsol_spbcgs.h>
#include <sunlinsol/sunlinsol_spgmr.h>
#include <time.h>

#include "../examples/gray_scott.h"

enum { SIDE = 128, CELLS = SIDE * SIDE, SIZE = 2 * CELLS };

static int rhs(double t, N_Vector y, N_Vector f, void *data) {
    gray_scott_rates(SIDE, N_VGetArrayPointer(y), N_VGetArrayPointer(f));
    return 0;
}

static inline void product_cell(int k, int west, int east, int south, int north, const double *restrict y,
                                const double *restrict p, double *restrict out) {
    const double *q = p + CELLS, u = y[k], v = y[k + CELLS];
    double reaction = v * v * p[k] + 2 * u * v * q[k];
    double lp = p[k + west] + p[k + east] + p[k + south] + p[k + north] - 4 * p[k];
    double lq = q[k + west] + q[k + east] + q[k + south] + q[k + north] - 4 * q[k];
    out[k] = 0.2 * CELLS * lp - reaction - 0.04 * p[k];
    out[k + CELLS] = 0.1 * CELLS * lq + reaction - 0.1 * q[k];
}

static void product_rows(const double *restrict y, const double *restrict p, double *restrict out) {
    for (int row = 0; row < CELLS; row += SIDE) {
        int south = row > 0 ? -SIDE : CELLS - SIDE, north = row < CELLS - SIDE ? SIDE : SIDE - CELLS;
        product_cell(row, SIDE - 1, 1, south, north, y, p, out);
        for (int i = 1; i < SIDE - 1; i++) product_cell(row + i, -1, 1, south, north, y, p, out);
        product_cell(row + SIDE - 1, -1, 1 - SIDE, south, north, y, p, out);
    }
}

static int product(N_Vector v, N_Vector out, double t, N_Vector y, N_Vector f, void *data, N_Vector spare) {
    product_rows(N_VGetArrayPointer(y), N_VGetArrayPointer(v), N_VGetArrayPointer(out));
    return 0;
}

int main(int argc, char **argv) {
    if (argc != 5) return 2;
    SUNContext context;
    SUNContext_Create(SUN_COMM_NULL, &context);
    N_Vector y = N_VNew_Serial(SIZE, context);
    gray_scott_start(SIDE, N_VGetArrayPointer(y));
    double t, tolerance = atof(argv[3]);

    clock_t start = clock();
    void *cvode = CVodeCreate(CV_BDF, context);
    SUNLinearSolver solver = !strcmp(argv[1], "pcg")     ? SUNLinSol_PCG(y, SUN_PREC_NONE, 200, context)
                             : !strcmp(argv[1], "gmres") ? SUNLinSol_SPGMR(y, SUN_PREC_NONE, 30, context)
                                                         : SUNLinSol_SPBCGS(y, SUN_PREC_NONE, 200, context);
    int failed = CVodeInit(cvode, rhs, 0, y)
              || CVodeSStolerances(cvode, tolerance, tolerance)
              || CVodeSetMaxNumSteps(cvode, -1)
              || CVodeSetLinearSolver(cvode, solver, NULL)
              || (!strcmp(argv[2], "products") && CVodeSetJacTimes(cvode, NULL, product))
              || CVode(cvode, 2, y, &t, CV_NORMAL);
    printf("%g\n", (double)(clock() - start) / CLOCKS_PER_SEC);

    FILE *file = fopen(argv[4], "wb");
    failed = failed || !file || fwrite(N_VGetArrayPointer(y), sizeof t, SIZE, file) != SIZE || fclose(file);
    CVodeFree(&cvode);
    SUNLinSolFree(solver);
    N_VDestroy(y);
    SUNContext_Free(&context);
    return failed;
}
