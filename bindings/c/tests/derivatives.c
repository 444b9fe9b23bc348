// Sensitivities, integrals, gradients and the estimate of the error, against closed forms.
#include "solver.h"

// y' = -p[0] y until t = p[1], and then 0. From y = 2, it ends at 2 exp(-p[0] p[1]).
static int decay(double t, const double *y, double *f, void *user) {
    const double *p = user;
    f[0] = t < p[1] ? -p[0] * y[0] : 0;
    return 0;
}

static int by_parameter(double t, const double *y, int parameter, double *out, void *user) {
    out[0] = parameter == 0 && t < ((double *)user)[1] ? -y[0] : 0;
    return 0;
}

static int by_state(double t, const double *y, const double *w, double *out, void *user) {
    return decay(t, w, out, user);
}

static int by_parameters(double t, const double *y, const double *w, double *out, void *user) {
    out[0] = t < ((double *)user)[1] ? -y[0] * w[0] : 0, out[1] = 0;
    return 0;
}

static int itself(double t, const double *y, double *out, void *user) {
    out[0] = y[0];
    return 0;
}

static int integrand(double t, const double *y, double *value, double *gradient, void *user) {
    *value = y[0], gradient[0] = 1;
    return 0;
}

static int datum(int64_t index, const double *y, double *value, double *gradient, void *user) {
    return integrand(0, y, value, gradient, user);
}

static void derivatives(int exact) {
    double p[] = {0.5, 2}, y = 2, last = 2 * exp(-1), found[3], value;
    // The last state and the integral to t = 3, by both parameters and by the initial value.
    double of_last[] = {-2 * last, -0.5 * last, last / 2};
    double of_integral[] = {4 * last - (2 - last) / 0.25 - 2 * last, -0.5 * last, 2 - last + last / 2};

    OK(limm_create(1, decay, p, &s) || limm_set_tolerances(s, 1e-8, 1e-10));
    REFUSED(limm_add_sensitivity(s, 0, NULL, 0), LIMM_BAD_INPUT, "no parameter 0");
    OK(limm_set_parameters(s, p, NULL, 2) || limm_add_moving_discontinuity(s, 1));
    if (exact) OK(limm_set_parameter_derivative(s, by_parameter) || limm_set_transposed_products(s, by_state, by_parameters));
    OK(limm_add_sensitivity(s, 0, NULL, 0) || limm_add_sensitivity(s, 1, NULL, 0));
    REFUSED(limm_add_sensitivity(s, LIMM_NONE, NULL, 1), LIMM_BAD_INPUT, "initial is null");
    OK(limm_add_sensitivity(s, LIMM_NONE, (double[]){1}, 1) || limm_set_error_control(s, LIMM_CONTROL_ALL));
    OK(limm_set_integrals(s, 1, itself, 1e-8, 1e-10));
    OK(limm_start(s, 0, 3, &y, 1) || limm_advance(s, 3, NULL, NULL));
    REFUSED(limm_get_sensitivities(s, 3, found, 1), LIMM_BAD_INPUT, "give it length 3");
    OK(limm_get_sensitivities(s, 3, found, 3));
    for (int j = 0; j < 3; j++) {
        CLOSE(found[j], of_last[j], 1e-6);
        OK(limm_get_integrals(s, j, &value, 1));
        CLOSE(value, of_integral[j], 1e-6);
    }
    OK(limm_get_integrals(s, LIMM_NONE, &value, 1));
    CLOSE(value, 4 - last, 1e-6);

    OK(limm_set_objective(s, (double[]){3}, 1, datum, integrand));
    REFUSED(limm_gradient(s, 0, 3, &y, 1, 64, &value, found, 2, found + 2), LIMM_BAD_INPUT, "at least 16");
    OK(limm_gradient(s, 0, 3, &y, 1, 0, &value, found, 2, found + 2));
    CLOSE(value, 4, 1e-6);
    for (int j = 0; j < 3; j++) CLOSE(found[j], of_last[j] + of_integral[j], 1e-6);
    CHECK(p[0] == 0.5 && p[1] == 2);

    // An optimiser changes the array, and asks again.
    p[0] = 1, p[1] = 1;
    OK(limm_set_objective(s, (double[]){3}, 1, datum, NULL));
    OK(limm_gradient(s, 0, 3, &y, 1, 0, &value, found, 2, found + 2));
    CLOSE(found[1], -last, 1e-6);
    OK(limm_start(s, 0, 3, &y, 1) || limm_advance(s, 3, NULL, NULL) || limm_get_sensitivities(s, 3, found, 3));
    CLOSE(found[1], -last, 1e-6);
    OK(limm_free(s));
}

static int rotation(double t, const double *y, double *f, void *user) {
    f[0] = -y[1], f[1] = y[0];
    return 0;
}

static void accuracy(void) {
    double y[2] = {1, 0}, end[2], errors[2], states[4], largest;
    OK(limm_create(2, rotation, NULL, &s) || limm_set_tolerances(s, 1e-5, 1e-5) || limm_enable_error_estimate(s));
    OK(limm_start(s, 0, 100, y, 2) || limm_advance(s, 100, NULL, NULL) || limm_get_state(s, NULL, end, 2));
    OK(limm_estimate_error(s, errors, 2, &largest));
    double actual[] = {end[0] - cos(100), end[1] - sin(100)};
    CHECK(largest > 1e-5 && hypot(errors[0] - actual[0], errors[1] - actual[1]) < 0.5 * hypot(actual[0], actual[1]));
    OK(limm_solve_within(s, 1e-7, 0, y, 2, (double[]){50, 100}, 2, states, &largest));
    CHECK(largest < 1e-7);
    CLOSE(states[0], cos(50), 2e-7);
    CLOSE(states[3], sin(100), 2e-7);
    OK(limm_free(s));
}

int main(void) {
    derivatives(0);
    derivatives(1);
    accuracy();
    return summary("derivatives");
}
