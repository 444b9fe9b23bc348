// Runs that come in pieces: between the kinks of an input, and between restarts.
#include "solver.h"

enum { TEETH = 20, SIZE = 30, RUNS = 20 };

// y' is a zigzag between 0 and 1, with a kink at each whole t.
static int zigzag(double t, const double *y, double *f, void *user) {
    f[0] = fabs(remainder(t, 2));
    return 0;
}

static int64_t rejections_on_zigzag(int is_declared) {
    double y = 0;
    OK(limm_create(1, zigzag, NULL, &s) || limm_set_tolerances(s, 1e-8, 1e-8));
    for (int t = 1; is_declared && t < TEETH; t++) OK(limm_add_kink(s, t));
    OK(limm_start(s, 0, TEETH, &y, 1) || limm_advance(s, TEETH, NULL, NULL) || limm_get_state(s, NULL, &y, 1));
    CLOSE(y, TEETH / 2.0, 1e-5);
    int64_t rejections = count(LIMM_COUNT_REJECTIONS);
    REFUSED(limm_add_kink(s, 1), LIMM_OUT_OF_ORDER, "before limm_start");
    OK(limm_free(s));
    return rejections;
}

static void kinks(void) {
    CHECK(4 * rejections_on_zigzag(1) < rejections_on_zigzag(0));
    OK(limm_create(1, zigzag, NULL, &s) || limm_add_kink(s, NAN));
    REFUSED(limm_start(s, 0, 1, (double[]){0}, 1), LIMM_BAD_INPUT, "kinks");
    OK(limm_free(s));
}

// Every component is drawn fast to the mean, which decays slowly. So the Jacobian is stiff and full.
static int mixing(double t, const double *y, double *f, void *user) {
    double mean = 0;
    for (int i = 0; i < SIZE; i++) mean += y[i] / SIZE;
    for (int i = 0; i < SIZE; i++) f[i] = 1e5 * (1 + i) * (mean - y[i]) - y[i];
    return 0;
}

typedef int (*begin_fn)(limm_solver *, double, double, const double *, int64_t);

// Counts the Jacobians of many short runs, between which the state is doubled.
static int64_t jacobians_in_splitting(begin_fn begin) {
    double y[SIZE];
    int64_t jacobians = 0;
    for (int i = 0; i < SIZE; i++) y[i] = 1;
    OK(limm_create(SIZE, mixing, NULL, &s) || limm_set_tolerances(s, 1e-8, 1e-8));
    OK(limm_set_linear_solver(s, LIMM_SOLVER_LU));
    for (int run = 0; run < RUNS; run++) {
        OK(begin(s, run, run + 1, y, SIZE));
        CHECK(count(LIMM_COUNT_STEPS) == 0);
        OK(limm_advance(s, run + 1, NULL, NULL) || limm_get_state(s, NULL, y, SIZE));
        jacobians += count(LIMM_COUNT_JACOBIANS);
        for (int i = 0; i < SIZE; i++) y[i] *= 2;
    }
    CLOSE(y[SIZE - 1], pow(2 / exp(1), RUNS), 1e-6);
    REFUSED(begin(s, 0, 1, y, 1), LIMM_BAD_INPUT, "length 1");
    OK(limm_free(s));
    return jacobians;
}

// y grows until the time that `user` points at.
static int valve(double t, const double *y, double *f, void *user) {
    f[0] = t < *(double *)user;
    return 0;
}

static void moved_discontinuity(begin_fn begin) {
    double closing, t, y;
    int reached;
    OK(limm_create(1, valve, &closing, &s));
    OK(limm_set_parameters(s, &closing, NULL, 1) || limm_add_moving_discontinuity(s, 0));
    for (closing = 0.25; closing < 1; closing += 0.25) {
        OK(begin(s, 0, 1, (double[]){0}, 1));
        while (limm_step(s, &reached, NULL) == LIMM_OK && reached == LIMM_REACHED_STEP) {}
        OK(limm_get_state(s, &t, &y, 1));
        CHECK(reached == LIMM_REACHED_DISCONTINUITY && t == closing);
        CLOSE(y, closing, 1e-12);
    }
    OK(limm_free(s));
}

int main(void) {
    kinks();
    CHECK(4 * jacobians_in_splitting(limm_restart) < jacobians_in_splitting(limm_start));
    moved_discontinuity(limm_start);
    moved_discontinuity(limm_restart);
    return summary("pieces");
}
