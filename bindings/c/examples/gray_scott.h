// The Gray-Scott equations on a periodic n x n grid of the unit square. The state is u, then v.
#include <math.h>

static void gray_scott_start(int n, double *y) {
    for (int j = 0; j < n; j++) {
        for (int i = 0; i < n; i++) {
            double x = (double)i / n - 0.5, z = (double)j / n - 0.5;
            y[i + n * j] = 1 - exp(-150 * (x * x + z * z));
            y[i + n * j + n * n] = exp(-150 * (x * x + 2 * z * z));
        }
    }
}

static inline void gray_scott_cell(int n, int k, int west, int east, int south, int north,
                                   const double *restrict y, double *restrict f) {
    const double *u = y, *v = y + n * n;
    double scale = (double)n * n, reaction = u[k] * v[k] * v[k];
    double lu = u[k + west] + u[k + east] + u[k + south] + u[k + north] - 4 * u[k];
    double lv = v[k + west] + v[k + east] + v[k + south] + v[k + north] - 4 * v[k];
    f[k] = 0.2 * scale * lu - reaction + 0.04 * (1 - u[k]);
    f[k + n * n] = 0.1 * scale * lv + reaction - 0.1 * v[k];
}

static void gray_scott_rates(int n, const double *restrict y, double *restrict f) {
    for (int j = 0; j < n; j++) {
        int row = n * j, south = j > 0 ? -n : n * (n - 1), north = j < n - 1 ? n : -n * (n - 1);
        gray_scott_cell(n, row, n - 1, 1, south, north, y, f);
        for (int i = 1; i < n - 1; i++) gray_scott_cell(n, row + i, -1, 1, south, north, y, f);
        gray_scott_cell(n, row + n - 1, -1, 1 - n, south, north, y, f);
    }
}
