// Each function of limm.h against a known solution, and each way to misuse it.
#include "solver.h"

static int calls;

// y' = A y with A = [-1 0; 999 -1000]. From (1, 1), both components are exp(-t).
static int stiff(double t, const double *y, double *f, void *user) {
    f[0] = -y[0], f[1] = 999 * y[0] - 1000 * y[1];
    return 0;
}

// Copies the entries that `user` points at. The first number is their count.
static int entries(double t, const double *y, const double *f, double *out, void *user) {
    const double *given = user;
    memcpy(out, given + 1, sizeof(double) * (size_t)given[0]);
    return calls++, 0;
}

static int product(double t, const double *y, const double *f, const double *v, double *out, void *user) {
    return calls++, stiff(t, v, out, user);
}

static int prepare(double t, const double *y, const double *f, double gamma, int refresh, void *user) {
    CLOSE(f[0], -y[0], 1e-6);
    return 0;
}

static int solve(double t, const double *y, double gamma, const double *b, double *x, void *user) {
    x[0] = b[0] / (1 + gamma), x[1] = (b[1] + 999 * gamma * x[0]) / (1 + 1000 * gamma);
    return calls++, 0;
}

static int zero(double t, const double *y, double *out, void *user) {
    out[0] = out[1] = 0;
    return calls++, 0;
}

// Runs from (1, 1) to t = 2, and checks that the callback under test was used and found right.
static void finish(double expected, int has_callback) {
    double y[2] = {1, 1};
    calls = 0;
    OK(limm_set_tolerances(s, 1e-8, 1e-10));
    OK(limm_start(s, 0, 2, y, 2));
    OK(limm_advance(s, 2, NULL, NULL));
    OK(limm_get_state(s, NULL, y, 2));
    CLOSE(y[0], expected, 1e-6);
    CLOSE(y[1], expected, 1e-6);
    CHECK((calls > 0) == has_callback && !strstr(limm_report(s), "wrong"));
    CHECK(count(LIMM_COUNT_STEPS) < 300);
    OK(limm_free(s));
}

static void derivatives(void) {
    double by_rows[] = {4, -1, 0, 999, -1000}, by_columns[] = {4, -1, 999, 0, -1000};
    double band[] = {4, -1, 999, -1000, 0}, sparse[] = {3, -1, 999, -1000};
    int64_t row_offsets[] = {0, 1, 3}, columns[] = {0, 0, 1};
    int64_t column_offsets[] = {1, 3, 4}, rows[] = {1, 2, 2};
    for (int way = 0; way < 11; way++) {
        double *values[] = {by_rows, by_columns, band, sparse, sparse};
        OK(limm_create(2, stiff, way < 5 ? values[way] : NULL, &s));
        switch (way) {
        case 0: OK(limm_set_dense_jacobian(s, LIMM_BY_ROWS, entries)); break;
        case 1: OK(limm_set_dense_jacobian(s, LIMM_BY_COLUMNS, entries)); break;
        case 2: OK(limm_set_banded_jacobian(s, 1, 0, entries)); break;
        case 3: OK(limm_set_sparse_jacobian(s, LIMM_BY_ROWS, row_offsets, columns, 3, entries)); break;
        case 4: OK(limm_set_sparse_jacobian(s, LIMM_BY_COLUMNS, column_offsets, rows, 3, entries)); break;
        case 5: OK(limm_set_jacobian_product(s, product) || limm_set_linear_solver(s, LIMM_SOLVER_GMRES)); break;
        case 6: OK(limm_set_preconditioner(s, LIMM_PRECONDITIONER, prepare, solve)); break;
        case 7: OK(limm_set_preconditioner(s, LIMM_EXACT_SOLVER, NULL, solve)); break;
        case 8: OK(limm_set_time_derivative(s, zero) || limm_set_family(s, LIMM_FAMILY_EXACT)); break;
        case 9: OK(limm_set_banded_jacobian(s, 1, 0, NULL) || limm_declare(s, LIMM_AUTONOMOUS)); break;
        case 10: OK(limm_set_rhs_cost(s, 1e-3) || limm_set_linear_solver(s, LIMM_SOLVER_ILU)); break;
        }
        finish(exp(-2), way < 9);
    }
}

static int doubled(const double *v, double *out, void *user) {
    out[0] = 2 * v[0], out[1] = 2 * v[1];
    return calls++, 0;
}

static int growing(double t, const double *y, double *out, void *user) {
    out[0] = out[1] = 1 + t;
    return calls++, 0;
}

static void masses(void) {
    int64_t offsets[] = {0, 1, 2}, diagonal[] = {0, 1}, full_offsets[] = {0, 1, 3}, full[] = {0, 0, 1};
    OK(limm_create(2, stiff, NULL, &s) || limm_set_mass_product(s, doubled));
    finish(exp(-1), 1);
    OK(limm_create(2, stiff, NULL, &s));
    OK(limm_set_varying_mass(s, LIMM_BY_ROWS, offsets, diagonal, 2, growing));
    finish(1.0 / 3, 1);
    // M = [2 0; 1.5 0.5] by rows, and [2 -1; 0 3] by columns.
    OK(limm_create(2, stiff, NULL, &s));
    OK(limm_set_sparse_mass(s, LIMM_BY_ROWS, full_offsets, full, 3, (double[]){2, 1.5, 0.5}));
    finish(exp(-1), 0);
    OK(limm_create(2, stiff, NULL, &s));
    OK(limm_set_sparse_mass(s, LIMM_BY_COLUMNS, full_offsets, full, 3, (double[]){3, -1, 2}));
    finish(exp(-1), 0);

    double y[2] = {1, 5};
    OK(limm_create(2, stiff, NULL, &s) || limm_set_diagonal_mass(s, (double[]){1, 0}, 2));
    OK(limm_start(s, 0, 1, y, 2) || limm_advance(s, 1, NULL, NULL) || limm_get_state(s, NULL, y, 2));
    CLOSE(y[1], 0.999 * exp(-1), 1e-5);
    OK(limm_free(s));
}

static int fall(double t, const double *y, double *f, void *user) {
    f[0] = y[1], f[1] = -2;
    return 0;
}

static int height(int event, double t, const double *y, double *value, void *user) {
    *value = y[0] - 0.75 * event;
    return 0;
}

static int bounce(int event, double t, double *y, void *user) {
    y[1] *= -0.5;
    return 0;
}

static void events(void) {
    double t, y[2] = {1, 0};
    int reached, number, crossing;
    OK(limm_create(2, fall, NULL, &s) || limm_set_tolerances(s, 1e-10, 1e-10));
    OK(limm_add_event(s, LIMM_FALLING, 1, height, bounce) || limm_add_event(s, LIMM_EITHER, 1, height, NULL));
    OK(limm_start(s, 0, INFINITY, y, 2));
    double times[] = {0.5, 1, 2};
    for (int i = 0; i < 3; i++) {
        OK(limm_advance(s, 10, &reached, &number) || limm_get_state(s, &t, y, 2));
        OK(limm_get_crossing(s, number, &crossing));
        CHECK(reached == LIMM_REACHED_EVENT && number == (i == 0) && crossing == LIMM_FALLING);
        CLOSE(t, times[i], 1e-7);
    }
    CLOSE(y[1], 0.5, 1e-7);
    REFUSED(limm_get_crossing(s, 2, &crossing), LIMM_BAD_INPUT, "no event 2");
    OK(limm_free(s));
}

static void stepping(void) {
    double t, y[2] = {1, 1}, span[2], again[2];
    int reached = LIMM_REACHED_STEP, number, order;
    OK(limm_create(2, stiff, NULL, &s) || limm_add_discontinuity(s, 0.25));
    OK(limm_set_vector_tolerances(s, 1e-9, (double[]){1e-12, 1e-12}, 2) || limm_set_first_step(s, 1e-7));
    OK(limm_start(s, 0, 1, y, 2) || limm_add_stop(s, 0.5) || limm_step(s, NULL, NULL));
    OK(limm_get_last_step(s, span, &order));
    CHECK(span[1] == 1e-7 && order == 1);
    while (reached == LIMM_REACHED_STEP && limm_step(s, &reached, &number) == LIMM_OK) {}
    CHECK(reached == LIMM_REACHED_DISCONTINUITY);
    while (limm_step(s, &reached, &number) == LIMM_OK && reached == LIMM_REACHED_STEP) {}
    OK(limm_get_last_step(s, span, &order));
    CHECK(reached == LIMM_REACHED_STOP && number == 0 && span[1] == 0.5);
    t = (span[0] + span[1]) / 2;
    for (int k = 0; k < 3; k++) {
        OK(limm_interpolate(s, t, k, y, 2));
        CLOSE(y[0], (k == 1 ? -1 : 1) * exp(-t), 1e-7 * pow(100, k));
        REFUSED(limm_interpolate(s, 0.9, k, y, 2), LIMM_BAD_INPUT, "out of reach");
    }

    OK(limm_save_checkpoint(s, "native.ckpt") || limm_advance(s, 1, &reached, NULL));
    OK(limm_get_state(s, NULL, y, 2) || limm_restore_checkpoint(s, "native.ckpt"));
    OK(limm_get_state(s, &t, again, 2) || limm_advance(s, 1, NULL, NULL) || limm_get_state(s, NULL, again, 2));
    CHECK(reached == LIMM_REACHED_END && t == 0.5 && memcmp(y, again, sizeof y) == 0);
    REFUSED(limm_restore_checkpoint(s, "absent.ckpt"), LIMM_CHECKPOINT_FAILED, "absent.ckpt");

    OK(limm_set_end(s, 2) || limm_set_state(s, (double[]){3, 3}, 2) || limm_set_max_steps(s, 5));
    REFUSED(limm_advance(s, 2, NULL, NULL), LIMM_STEP_LIMIT, "5 steps");
    OK(limm_set_max_steps(s, 100000) || limm_set_max_order(s, 2) || limm_set_step_limits(s, 0, 1e-4));
    OK(limm_advance(s, 2, NULL, NULL) || limm_get_state(s, NULL, y, 2) || limm_get_last_step(s, span, &order));
    CLOSE(y[0], 3 * exp(-1), 1e-6);
    CHECK(order <= 2 && count(LIMM_COUNT_STEPS) > 10000);
    OK(limm_start(s, 0, 1, y, 2));
    CHECK(count(LIMM_COUNT_STEPS) == 0);
    OK(limm_free(s));
}

// From t = 0.5 on it returns the code that `user` points at.
static int failing(double t, const double *y, double *f, void *user) {
    return t > 0.5 ? *(int *)user : stiff(t, y, f, NULL);
}

static int meddling(double t, const double *y, double *f, void *user) {
    REFUSED(limm_step(s, NULL, NULL), LIMM_OUT_OF_ORDER, "callback");
    REFUSED(limm_free(s), LIMM_OUT_OF_ORDER, "callback");
    return stiff(t, y, f, user);
}

static void misuse(void) {
    double t, y[2] = {1, 1};
    int code = -7;
    REFUSED(limm_create(2, NULL, NULL, &s), LIMM_BAD_INPUT, "rhs is null");
    REFUSED(limm_create(-1, stiff, NULL, &s), LIMM_BAD_INPUT, "size is -1");
    REFUSED(limm_create(2, stiff, NULL, NULL), LIMM_BAD_INPUT, "solver is null");
    REFUSED(limm_step(NULL, NULL, NULL), LIMM_BAD_INPUT, "solver is null");
    OK(limm_free(NULL));
    CHECK(limm_version()[1] == '.' && !*limm_report(NULL));

    OK(limm_create(2, failing, &code, &s));
    REFUSED(limm_advance(s, 1, NULL, NULL), LIMM_OUT_OF_ORDER, "limm_start");
    REFUSED(limm_start(s, 0, 1, NULL, 2), LIMM_BAD_INPUT, "y is null");
    REFUSED(limm_start(s, 0, 1, y, 3), LIMM_BAD_INPUT, "length 3");
    REFUSED(limm_start(s, NAN, 1, y, 2), LIMM_BAD_INPUT, "NaN");
    REFUSED(limm_declare(s, 99), LIMM_BAD_INPUT, "property is 99");
    REFUSED(limm_set_ranks(s, 2, 2, NULL), LIMM_BAD_INPUT, "rank is 2");
    REFUSED(limm_set_banded_jacobian(s, -1, 0, NULL), LIMM_BAD_INPUT, "lower is -1");
    int64_t offsets[] = {0, 1, 2}, outside[] = {0, 2}, negative[] = {0, -1};
    REFUSED(limm_set_sparse_jacobian(s, LIMM_BY_ROWS, offsets, outside, 2, NULL), LIMM_BAD_INPUT, "outside");
    REFUSED(limm_set_sparse_jacobian(s, LIMM_BY_ROWS, offsets, negative, 2, NULL), LIMM_BAD_INPUT, "below 0");
    REFUSED(limm_set_sparse_jacobian(s, LIMM_BY_ROWS, offsets, outside, 1, NULL), LIMM_BAD_INPUT, "offset");
    OK(limm_set_constraints(s, (int[]){LIMM_POSITIVE, LIMM_UNCONSTRAINED}, 2));
    REFUSED(limm_start(s, 0, 1, (double[]){-1, 1}, 2), LIMM_BAD_INPUT, "constraint");
    OK(limm_set_tolerances(s, -1, 0));
    REFUSED(limm_start(s, 0, 1, y, 2), LIMM_BAD_INPUT, "tolerances");
    OK(limm_set_tolerances(s, 1e-6, 1e-9) || limm_start(s, 0, 1, y, 2));
    REFUSED(limm_set_jacobian_product(s, product), LIMM_OUT_OF_ORDER, "before limm_start");
    REFUSED(limm_get_state(s, &t, y, 1), LIMM_BAD_INPUT, "length 1");
    REFUSED(limm_save_checkpoint(s, NULL), LIMM_BAD_INPUT, "path is null");
    REFUSED(limm_advance(s, 1, NULL, NULL), LIMM_CALLBACK_FAILED, "returned -7");
    code = 1;
    CHECK(limm_advance(s, 1, NULL, NULL) == LIMM_INTEGRATION_FAILED);
    OK(limm_get_state(s, &t, y, 2));
    CLOSE(t, 0.5, 1e-6);
    CLOSE(y[0], exp(-t), 1e-5);
    OK(limm_free(s));

    OK(limm_create(2, meddling, NULL, &s) || limm_start(s, 0, 1, y, 2) || limm_step(s, NULL, NULL));
    OK(limm_free(s));
}

int main(void) {
    derivatives();
    masses();
    events();
    stepping();
    misuse();
    return summary("native");
}
