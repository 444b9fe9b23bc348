// The heat equation on a ring that is split over MPI ranks, in each form, against its exact solution.
#include <mpi.h>

#include "solver.h"

enum { LOCAL = 40 };
enum { PLAIN, CONSERVATIVE, IMPLICIT, FORMS };
static int rank, ranks;

static int rhs(double t, const double *y, double *f, void *user) {
    int west = (rank + ranks - 1) % ranks, east = (rank + 1) % ranks;
    double before, after;
    MPI_Sendrecv(y + LOCAL - 1, 1, MPI_DOUBLE, east, 0, &before, 1, MPI_DOUBLE, west, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    MPI_Sendrecv(y, 1, MPI_DOUBLE, west, 1, &after, 1, MPI_DOUBLE, east, 1, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    for (int i = 0; i < LOCAL; i++)
        f[i] = 100 * ((i > 0 ? y[i - 1] : before) - 2 * y[i] + (i < LOCAL - 1 ? y[i + 1] : after));
    return t > 1.5 && rank == 1 ? -1 : 0;
}

// In the other forms the heat is q = sinh(y).
static int storage(double t, const double *y, double *q, void *user) {
    for (int i = 0; i < LOCAL; i++) q[i] = sinh(y[i]);
    return 0;
}

static int flows(double t, const double *y, double *f, void *user) {
    double q[LOCAL];
    storage(t, y, q, user);
    return rhs(t, q, f, user);
}

static int residual(double t, const double *y, const double *slope, double *out, void *user) {
    int code = flows(t, y, out, user);
    for (int i = 0; i < LOCAL; i++) out[i] = cosh(y[i]) * slope[i] - out[i];
    return code;
}

static int sum(double *sums, int count, void *user) {
    return MPI_Allreduce(MPI_IN_PLACE, sums, count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
}

static double exact(int form, double t, int i) {
    double wave = 2 * acos(-1) / (LOCAL * ranks);
    double heat = exp(-200 * t * (1 - cos(wave))) * sin(wave * (i + LOCAL * rank));
    return form == PLAIN ? heat : asinh(heat);
}

static void ring(int form) {
    double y[LOCAL];
    for (int i = 0; i < LOCAL; i++) y[i] = exact(form, 0, i);
    switch (form) {
    case PLAIN: OK(limm_create(LOCAL, rhs, NULL, &s)); break;
    case CONSERVATIVE: OK(limm_create(LOCAL, flows, NULL, &s) || limm_set_storage(s, storage)); break;
    case IMPLICIT: OK(limm_create_implicit(LOCAL, residual, NULL, &s)); break;
    }
    OK(limm_set_ranks(s, rank, ranks, sum) || limm_set_tolerances(s, 1e-8, 1e-8) || limm_start(s, 0, 2, y, LOCAL));
    OK(limm_advance(s, 1, NULL, NULL) || limm_get_state(s, NULL, y, LOCAL));
    for (int i = 0; i < LOCAL; i++) CLOSE(y[i], exact(form, 1, i), 1e-6);
    // One rank's failure ends the call on all.
    CHECK(limm_advance(s, 2, NULL, NULL) == LIMM_CALLBACK_FAILED);
    OK(limm_free(s));
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    for (int form = 0; form < FORMS; form++) ring(form);
    MPI_Finalize();
    return summary("ranks");
}
