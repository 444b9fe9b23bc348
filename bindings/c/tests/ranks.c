// The heat equation on a ring that is split over MPI ranks, against its exact solution.
#include <limm.h>
#include <mpi.h>

#include "check.h"

enum { LOCAL = 40 };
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

static int sum(double *sums, int count, void *user) {
    return MPI_Allreduce(MPI_IN_PLACE, sums, count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    double y[LOCAL], wave = 2 * acos(-1) / (LOCAL * ranks), decay = exp(-200 * (1 - cos(wave)));
    for (int i = 0; i < LOCAL; i++) y[i] = sin(wave * (i + LOCAL * rank));

    limm_solver *s;
    CHECK(!(limm_create(LOCAL, rhs, NULL, &s) || limm_set_ranks(s, rank, ranks, sum)));
    CHECK(!(limm_set_tolerances(s, 1e-8, 1e-8) || limm_start(s, 0, 2, y, LOCAL)));
    CHECK(!(limm_advance(s, 1, NULL, NULL) || limm_get_state(s, NULL, y, LOCAL)));
    for (int i = 0; i < LOCAL; i++) CLOSE(y[i], decay * sin(wave * (i + LOCAL * rank)), 1e-6);
    // One rank's failure ends the call on all.
    CHECK(limm_advance(s, 2, NULL, NULL) == LIMM_CALLBACK_FAILED);
    limm_free(s);
    MPI_Finalize();
    return summary("ranks");
}
