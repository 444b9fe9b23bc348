// The heat equation with linear finite elements: M y' = -K y, with both matrices sparse.
#include <limm.h>

#include <cmath>
#include <iostream>
#include <memory>
#include <stdexcept>
#include <vector>

struct Mesh {
    std::vector<int64_t> offsets{0}, columns;
    std::vector<double> mass, minus_stiffness;

    Mesh(int64_t nodes, double h) {
        for (int64_t i = 0; i < nodes; i++) {
            for (int64_t j = std::max<int64_t>(i - 1, 0); j <= std::min(i + 1, nodes - 1); j++) {
                columns.push_back(j);
                mass.push_back(i == j ? 4 * h / 6 : h / 6);
                minus_stiffness.push_back(i == j ? -2 / h : 1 / h);
            }
            offsets.push_back(static_cast<int64_t>(columns.size()));
        }
    }
};

int main() {
    const int64_t nodes = 199;
    const double h = 1.0 / (nodes + 1), pi = std::acos(-1.0), end = 0.1;
    Mesh mesh(nodes, h);
    std::vector<double> y(nodes);
    for (int64_t i = 0; i < nodes; i++) y[i] = std::sin(pi * (i + 1) * h);

    // A callback must not let an exception out.
    auto rhs = [](double, const double *y, double *f, void *user) noexcept {
        const Mesh &mesh = *static_cast<Mesh *>(user);
        for (size_t i = 0; i + 1 < mesh.offsets.size(); i++) {
            f[i] = 0;
            for (auto k = mesh.offsets[i]; k < mesh.offsets[i + 1]; k++)
                f[i] += mesh.minus_stiffness[k] * y[mesh.columns[k]];
        }
        return 0;
    };
    auto jacobian = [](double, const double *, const double *, double *out, void *user) noexcept {
        for (double value : static_cast<Mesh *>(user)->minus_stiffness) *out++ = value;
        return 0;
    };

    limm_solver *solver = nullptr;
    auto check = [&](int status) {
        if (status != LIMM_OK) throw std::runtime_error(limm_message(solver));
    };
    check(limm_create(nodes, rhs, &mesh, &solver));
    std::unique_ptr<limm_solver, decltype(&limm_free)> owner(solver, limm_free);
    const int64_t *offsets = mesh.offsets.data(), *columns = mesh.columns.data();
    const int64_t entries = mesh.offsets.back();
    check(limm_set_sparse_jacobian(solver, LIMM_BY_ROWS, offsets, columns, entries, jacobian));
    check(limm_set_sparse_mass(solver, LIMM_BY_ROWS, offsets, columns, entries, mesh.mass.data()));
    check(limm_declare(solver, LIMM_CONSTANT_JACOBIAN));
    check(limm_set_tolerances(solver, 1e-9, 1e-9));
    check(limm_start(solver, 0, end, y.data(), nodes));
    check(limm_advance(solver, end, nullptr, nullptr));
    check(limm_get_state(solver, nullptr, y.data(), nodes));

    // The sine is an eigenvector of both matrices.
    double rate = 6 * (1 - std::cos(pi * h)) / (h * h * (2 + std::cos(pi * h)));
    double error = std::abs(y[nodes / 2] - std::exp(-rate * end));
    std::cout << "error " << error << '\n';
    return !(error < 1e-7);
}
