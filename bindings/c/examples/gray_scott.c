// Gray-Scott on 32 x 32 points, from f alone.
//
//   cc gray_scott.c $(pkg-config --cflags --libs limm) -lm
#include <limm.h>
#include <stdio.h>

#include "gray_scott.h"

enum { SIDE = 32, SIZE = 2 * SIDE * SIDE };

static int rhs(double t, const double *y, double *f, void *user) {
    (void)t, (void)user;
    gray_scott_rates(SIDE, y, f);
    return 0;
}

int main(void) {
    static double y[SIZE];
    gray_scott_start(SIDE, y);

    limm_solver *solver;
    int failed = limm_create(SIZE, rhs, NULL, &solver)
              || limm_set_tolerances(solver, 1e-9, 1e-9)
              || limm_start(solver, 0, 2, y, SIZE)
              || limm_advance(solver, 2, NULL, NULL)
              || limm_get_state(solver, NULL, y, SIZE);
    puts(failed ? limm_message(solver) : limm_report(solver));
    limm_free(solver);

    // Two other methods agree on these values to 4e-13.
    double squares = 0;
    for (int k = 0; k < SIZE; k++) squares += y[k] * y[k];
    double error = fabs(y[1582] - 0.0126245321443) + fabs(sqrt(squares / SIZE) - 0.693124915078);
    printf("error %.1e\n", error);
    return failed || !(error < 1e-7);
}
