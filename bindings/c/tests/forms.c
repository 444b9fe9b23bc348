// The conservative and the implicit form, and DAEs of index 2, against known solutions.
#include "solver.h"

enum { CONSERVATIVE, IMPLICIT, FORMS };
enum { CAPACITY, RATE };
static double p[] = {[CAPACITY] = 2, [RATE] = 3};

// d/dt (c x^3) = -3 k x^3 gives x = exp(-k t / c). With u' = w and 0 = u - x^2, w has index 2.
static int flows(double t, const double *y, double *f, void *user) {
    f[0] = -3 * p[RATE] * pow(y[0], 3);
    f[1] = y[2];
    f[2] = y[1] - y[0] * y[0];
    return 0;
}

static int amounts(double t, const double *y, double *q, void *user) {
    q[0] = p[CAPACITY] * pow(y[0], 3);
    q[1] = y[1];
    q[2] = 0;
    return 0;
}

static int balance(double t, const double *y, const double *slope, double *out, void *user) {
    flows(t, y, out, user);
    out[0] -= 3 * p[CAPACITY] * y[0] * y[0] * slope[0];
    out[1] -= slope[1];
    return 0;
}

static void create(int form) {
    if (form == IMPLICIT) OK(limm_create_implicit(3, balance, NULL, &s));
    else OK(limm_create(3, flows, NULL, &s) || limm_set_storage(s, amounts));
    OK(limm_set_tolerances(s, 1e-8, 1e-8));
}

// The guess of w is wrong.
static int start(void) {
    return limm_start(s, 0, 1, (double[]){1, 1, 0}, 3);
}

static void compare(double t, const double *y) {
    CLOSE(y[0], exp(-1.5 * t), 1e-6);
    CLOSE(y[1], exp(-3 * t), 1e-6);
    CLOSE(y[2], -3 * exp(-3 * t), 1e-5);
}

static void compare_state(void) {
    double t, y[3];
    OK(limm_get_state(s, &t, y, 3));
    compare(t, y);
}

static void solution(int form, int is_declared) {
    double y[3], span[2];
    int order;
    create(form);
    if (is_declared) OK(limm_set_index_two(s, (int[]){0, 0, 1}, 3));
    OK(start());
    compare_state();
    OK(limm_interpolate(s, 0, 1, y, 3));
    CLOSE(y[0], -1.5, 1e-5);
    OK(limm_advance(s, 1, NULL, NULL) || limm_get_last_step(s, span, &order));
    compare_state();
    double middle = (span[0] + span[1]) / 2;
    OK(limm_interpolate(s, middle, 0, y, 3));
    compare(middle, y);
    CHECK(count(LIMM_COUNT_STEPS) < 300);
    OK(limm_free(s));
}

// The search for unknowns of index 2 takes linear solves.
static int64_t solves_at_start(int form, int is_declared) {
    create(form);
    OK(limm_set_index_two(s, (int[]){0, 0, is_declared}, 3) || start());
    int64_t solves = count(LIMM_COUNT_SOLVES);
    OK(limm_free(s));
    return solves;
}

static int half(int event, double t, const double *y, double *value, void *user) {
    *value = y[0] - 0.5;
    return 0;
}

static void event(int form) {
    double t, y[3];
    int reached;
    create(form);
    OK(limm_add_event(s, LIMM_FALLING, 1, half, NULL) || start());
    OK(limm_advance(s, 1, &reached, NULL) || limm_get_state(s, &t, y, 3));
    CHECK(reached == LIMM_REACHED_EVENT);
    CLOSE(t, log(2) / 1.5, 1e-6);
    compare(t, y);
    OK(limm_free(s));
}

static void checkpoint(int form) {
    double y[3], again[3];
    create(form);
    OK(start() || limm_advance(s, 0.4, NULL, NULL) || limm_save_checkpoint(s, "forms.ckpt"));
    OK(limm_advance(s, 1, NULL, NULL) || limm_get_state(s, NULL, y, 3) || limm_free(s));
    create(form);
    OK(start() || limm_restore_checkpoint(s, "forms.ckpt"));
    OK(limm_advance(s, 1, NULL, NULL) || limm_get_state(s, NULL, again, 3) || limm_free(s));
    CHECK(memcmp(y, again, sizeof y) == 0);
    compare(1, again);
    create(form == IMPLICIT ? CONSERVATIVE : IMPLICIT);
    OK(start());
    REFUSED(limm_restore_checkpoint(s, "forms.ckpt"), LIMM_CHECKPOINT_FAILED, "differs");
    OK(limm_free(s));
}

// The capacity enters only through q, or through the term with y'.
static void sensitivity(int form) {
    double found[3], value;
    create(form);
    OK(limm_set_parameters(s, p, NULL, 2) || limm_add_sensitivity(s, CAPACITY, NULL, 0));
    OK(start() || limm_advance(s, 1, NULL, NULL) || limm_get_sensitivities(s, 1, found, 3));
    CLOSE(found[0], 0.75 * exp(-1.5), 1e-6);
    CLOSE(found[1], 1.5 * exp(-3), 1e-6);
    CLOSE(found[2], -3 * exp(-3), 1e-5);
    REFUSED(limm_gradient(s, 0, 1, (double[]){1, 1, -3}, 3, 0, &value, (double[2]){0}, 2, found),
            LIMM_BAD_INPUT, "use forward sensitivities");
    OK(limm_free(s));
}

static int ripple(double t, const double *y, const double *slope, double *out, void *user) {
    out[0] = slope[0] + y[0];
    out[1] = y[1] - sin(2000 * t);
    return 0;
}

static int64_t steps_with_ripple(double atol) {
    double y[2] = {1, 0};
    OK(limm_create_implicit(2, ripple, NULL, &s));
    OK(limm_set_vector_tolerances(s, 1e-6, (double[]){1e-9, atol}, 2) || limm_start(s, 0, 1, y, 2));
    OK(limm_advance(s, 1, NULL, NULL) || limm_get_state(s, NULL, y, 2));
    CLOSE(y[0], exp(-1), 1e-5);
    int64_t steps = count(LIMM_COUNT_STEPS);
    REFUSED(limm_set_tolerances(s, 1e-6, INFINITY), LIMM_BAD_INPUT, "a finite atol");
    OK(limm_free(s));
    return steps;
}

// x'' = z with x = sin t: z has index 3.
static int guided(double t, const double *y, const double *slope, double *out, void *user) {
    out[0] = slope[0] - y[1];
    out[1] = slope[1] - y[2];
    out[2] = y[0] - sin(t);
    return 0;
}

// The potentials of three nodes in a loop of resistors, none of which is grounded.
static int floating(double t, const double *y, double *f, void *user) {
    double currents[] = {0.1 * (y[0] - y[1]), 0.7 * (y[1] - y[2]), 0.3 * (y[2] - y[0])};
    for (int i = 0; i < 3; i++) f[i] = currents[(i + 2) % 3] - currents[i];
    f[0] += sin(t);
    f[1] -= sin(t);
    return 0;
}

static int first_failure(const double *y) {
    int status = limm_start(s, 0, 1, y, 3);
    return status ? status : limm_advance(s, 1, NULL, NULL);
}

static void ill_posed(void) {
    OK(limm_create_implicit(3, guided, NULL, &s));
    REFUSED(first_failure((double[]){0, 1, 0}), LIMM_INTEGRATION_FAILED, "component 2 has index 3");
    OK(limm_free(s));
    OK(limm_create(3, floating, NULL, &s) || limm_set_diagonal_mass(s, (double[3]){0}, 3));
    REFUSED(first_failure((double[3]){0}), LIMM_INTEGRATION_FAILED, "do not determine component");
    OK(limm_free(s));
}

static int broken_amounts(double t, const double *y, double *q, void *user) {
    return t > 0.5 ? -4 : amounts(t, y, q, user);
}

static int undefined_amounts(double t, const double *y, double *q, void *user) {
    amounts(t, y, q, user);
    if (t > 0.5) q[1] = NAN;
    return 0;
}

static int broken_balance(double t, const double *y, const double *slope, double *out, void *user) {
    return t > 0.5 ? -6 : balance(t, y, slope, out, user);
}

static void failing_callbacks(void) {
    const double y[] = {1, 1, -3};
    OK(limm_create(3, flows, NULL, &s) || limm_set_storage(s, undefined_amounts));
    REFUSED(first_failure(y), LIMM_INTEGRATION_FAILED, "non-finite storage in component 1");
    OK(limm_free(s));
    OK(limm_create(3, flows, NULL, &s) || limm_set_storage(s, broken_amounts) || limm_set_tolerances(s, 1e-8, 1e-8));
    REFUSED(first_failure(y), LIMM_CALLBACK_FAILED, "the storage failed: it returned -4");
    compare_state();
    OK(limm_free(s));
    OK(limm_create_implicit(3, broken_balance, NULL, &s) || limm_set_tolerances(s, 1e-8, 1e-8));
    REFUSED(first_failure(y), LIMM_CALLBACK_FAILED, "returned -6");
    compare_state();
    OK(limm_free(s));
}

static void misuse(void) {
    REFUSED(limm_create_implicit(3, NULL, NULL, &s), LIMM_BAD_INPUT, "residual is null");
    create(IMPLICIT);
    REFUSED(limm_set_storage(s, amounts), LIMM_BAD_INPUT, "limm_create");
    REFUSED(limm_set_index_two(s, (int[]){2}, 1), LIMM_BAD_INPUT, "give it length 3");
    REFUSED(limm_set_index_two(s, (int[]){0, 0, 2}, 3), LIMM_BAD_INPUT, "a mark is 2");
    REFUSED(limm_set_index_two(s, NULL, 3), LIMM_BAD_INPUT, "marks is null");
    OK(limm_free(s));
    create(CONSERVATIVE);
    REFUSED(limm_set_storage(s, NULL), LIMM_BAD_INPUT, "storage is null");
    REFUSED(limm_set_initial_slope(s, (double[3]){0}, 3), LIMM_BAD_INPUT, "limm_create_implicit");
    REFUSED(limm_get_slope(s, (double[3]){0}, 3), LIMM_BAD_INPUT, "only the implicit form");
    OK(start());
    REFUSED(limm_set_storage(s, amounts), LIMM_OUT_OF_ORDER, "before limm_start");
    REFUSED(limm_set_index_two(s, (int[]){0, 0, 1}, 3), LIMM_OUT_OF_ORDER, "before limm_start");
    OK(limm_free(s));
}

int main(void) {
    for (int form = 0; form < FORMS; form++) {
        solution(form, 0);
        solution(form, 1);
        CHECK(solves_at_start(form, 1) < solves_at_start(form, 0));
        event(form);
        checkpoint(form);
        sensitivity(form);
    }
    CHECK(steps_with_ripple(INFINITY) < 100);
    CHECK(steps_with_ripple(1e-6) > 1000);
    ill_posed();
    failing_callbacks();
    misuse();
    return summary("forms");
}
