// The y' of the implicit form: in the callbacks that depend on it, and as a guess at the start.
#include "solver.h"

static int calls;

// x x' + x^2 = 0 and z = x^2, so x = exp(-t). The derivative by x depends on x'.
static int residual(double t, const double *y, const double *slope, double *out, void *user) {
    out[0] = y[0] * (slope[0] + y[0]);
    out[1] = y[1] - y[0] * y[0];
    return 0;
}

// Gives dF0/dx, and checks that the slope and any residual `f` belong to this t and y.
static double corner(double t, const double *y, const double *f) {
    double slope[2] = {NAN, NAN}, expected[2];
    calls++;
    OK(limm_get_slope(s, slope, 2));
    if (t > 0) CLOSE(slope[0], -y[0], 1e-3);
    residual(t, y, slope, expected, NULL);
    for (int i = 0; f && i < 2; i++) CLOSE(f[i], expected[i], 1e-6);
    return slope[0] + 2 * y[0];
}

static int dense(double t, const double *y, const double *f, double *out, void *user) {
    out[0] = corner(t, y, f);
    out[2] = -2 * y[0];
    out[3] = 1;
    return 0;
}

// By columns, the lower band and the compressed pattern begin with the same three entries.
static int packed(double t, const double *y, const double *f, double *out, void *user) {
    out[0] = corner(t, y, f);
    out[1] = -2 * y[0];
    out[2] = 1;
    return 0;
}

static int product(double t, const double *y, const double *f, const double *v, double *out, void *user) {
    out[0] = corner(t, y, f) * v[0];
    out[1] = v[1] - 2 * y[0] * v[0];
    return 0;
}

static int prepare(double t, const double *y, const double *f, double gamma, int refresh, void *user) {
    corner(t, y, f);
    REFUSED(limm_get_slope(s, (double[3]){0}, 3), LIMM_BAD_INPUT, "give it length 2");
    return 0;
}

// Solves with dF/dy' + gamma dF/dy.
static int solve(double t, const double *y, double gamma, const double *b, double *x, void *user) {
    x[0] = b[0] / (y[0] + gamma * corner(t, y, NULL));
    x[1] = b[1] / gamma + 2 * y[0] * x[0];
    return 0;
}

static int mass(double t, const double *y, double *out, void *user) {
    REFUSED(limm_get_slope(s, (double[2]){0}, 2), LIMM_OUT_OF_ORDER, "leave out any other derivative");
    calls++;
    out[0] = y[0];
    return 0;
}

enum { DENSE, BAND, SPARSE, PRODUCT, PRECONDITIONER, EXACT, MASS, PATTERN, WAYS };

static void derivatives(int way, int has_sensitivity) {
    const int64_t offsets[] = {0, 2, 3}, rows[] = {0, 1, 1};
    // z starts wrong, so the first callbacks see a residual that is far from zero.
    double y[2] = {1, 1.5};
    calls = 0;
    OK(limm_create_implicit(2, residual, NULL, &s) || limm_set_tolerances(s, 1e-8, 1e-10));
    switch (way) {
    case DENSE: OK(limm_set_dense_jacobian(s, LIMM_BY_ROWS, dense)); break;
    case BAND: OK(limm_set_banded_jacobian(s, 1, 0, packed)); break;
    case SPARSE: OK(limm_set_sparse_jacobian(s, LIMM_BY_COLUMNS, offsets, rows, 3, packed)); break;
    case PRODUCT: OK(limm_set_jacobian_product(s, product) || limm_set_linear_solver(s, LIMM_SOLVER_GMRES)); break;
    case PRECONDITIONER:
        OK(limm_set_preconditioner(s, LIMM_PRECONDITIONER, prepare, solve));
        OK(limm_set_linear_solver(s, LIMM_SOLVER_GMRES));
        break;
    case EXACT: OK(limm_set_preconditioner(s, LIMM_EXACT_SOLVER, prepare, solve)); break;
    case MASS: OK(limm_set_varying_mass(s, LIMM_BY_ROWS, (int64_t[]){0, 1, 1}, rows, 1, mass)); break;
    case PATTERN: OK(limm_set_sparse_jacobian(s, LIMM_BY_COLUMNS, offsets, rows, 3, NULL)); break;
    }
    if (has_sensitivity) OK(limm_add_sensitivity(s, LIMM_NONE, (double[]){1, 0}, 2));
    OK(limm_start(s, 0, 2, y, 2) || limm_advance(s, 2, NULL, NULL) || limm_get_state(s, NULL, y, 2));
    CLOSE(y[0], exp(-2), 1e-6);
    CLOSE(y[1], exp(-4), 1e-6);
    if (has_sensitivity) {
        OK(limm_get_sensitivities(s, 2, y, 2));
        CLOSE(y[0], exp(-2), 1e-6);
        CLOSE(y[1], 2 * exp(-4), 1e-6);
    }
    CHECK((calls > 0) == (way != PATTERN) && !strstr(limm_report(s), "wrong"));
    CHECK(count(LIMM_COUNT_STEPS) < 300);
    REFUSED(limm_get_slope(s, y, 2), LIMM_OUT_OF_ORDER, "limm_interpolate");
    OK(limm_free(s));
}

// y' is y or -2 y.
static int forked(double t, const double *y, const double *slope, double *out, void *user) {
    out[0] = (slope[0] - y[0]) * (slope[0] + 2 * y[0]);
    return 0;
}

static void guesses(void) {
    const double one = 1, rates[] = {-2, 1, -2};
    double y;
    OK(limm_create_implicit(1, forked, NULL, &s) || limm_set_tolerances(s, 1e-8, 1e-10));
    for (int run = 0; run < 3; run++) {
        OK(limm_set_initial_slope(s, (double[]){0.8 * rates[run]}, 1));
        OK((run < 2 ? limm_start : limm_restart)(s, 0, 1, &one, 1));
        OK(limm_advance(s, 1, NULL, NULL) || limm_get_state(s, NULL, &y, 1));
        CLOSE(y, exp(rates[run]), 1e-6);
    }
    REFUSED(limm_set_initial_slope(s, rates, 3), LIMM_BAD_INPUT, "give it length 1");
    OK(limm_set_initial_slope(s, (double[]){NAN}, 1));
    REFUSED(limm_start(s, 0, 1, &one, 1), LIMM_BAD_INPUT, "initial slope is NaN");
    OK(limm_free(s));
}

int main(void) {
    for (int way = 0; way < WAYS; way++) {
        derivatives(way, 0);
        derivatives(way, 1);
    }
    guesses();
    return summary("slopes");
}
