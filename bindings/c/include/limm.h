// limm: linearly implicit multistep methods for M y' = f(t, y), d/dt q(t, y) = f(t, y)
// and F(t, y, y') = 0.
//
// A function returns LIMM_OK or a negative status, and limm_message then says what went wrong.
// A callback returns 0, a positive number to ask for a shorter step, or a negative one to stop.
// It must not throw or longjmp, and must not write to its const arguments.
// Every pointer is null, or valid for the length that is given with it. Arrays are copied,
// except that of limm_set_parameters.
// One thread at a time may use a solver.
//
// This file is generated from bindings/c/native by `make headers`.

#ifndef LIMM_H
#define LIMM_H

#include <stdint.h>

// In place of the number of a parameter or a sensitivity: none.
#define LIMM_NONE -1

// An error control: the steps are sized for the state, the integrals and the sensitivities. This is
// the default.
#define LIMM_CONTROL_ALL 0

// An error control: the steps are sized for the state alone.
#define LIMM_CONTROL_STATE 1

// A layout: row by row, or compressed rows.
#define LIMM_BY_ROWS 0

// A layout: column by column as in Fortran, or compressed columns.
#define LIMM_BY_COLUMNS 1

// A property: `f` does not depend on `t`, except at declared discontinuities.
#define LIMM_AUTONOMOUS 0

// A property: the Jacobian never changes.
#define LIMM_CONSTANT_JACOBIAN 1

// A property: the Jacobian or its pattern leaves out or simplifies some terms.
#define LIMM_APPROXIMATE_JACOBIAN 2

// A role: the solve is approximate, and preconditions a Krylov solver.
#define LIMM_PRECONDITIONER 0

// A role: the solve is exact for a matrix that holds all the stiffness.
#define LIMM_EXACT_SOLVER 1

// A crossing: from negative to positive.
#define LIMM_RISING 1

// A crossing: from positive to negative.
#define LIMM_FALLING -1

// A crossing: either way.
#define LIMM_EITHER 0

// A constraint: none.
#define LIMM_UNCONSTRAINED 0

// A constraint: zero or above.
#define LIMM_NON_NEGATIVE 1

// A constraint: above zero.
#define LIMM_POSITIVE 2

// A constraint: zero or below.
#define LIMM_NON_POSITIVE -1

// A constraint: below zero.
#define LIMM_NEGATIVE -2

// A counter: accepted steps.
#define LIMM_COUNT_STEPS 0

// A counter: rejected attempts.
#define LIMM_COUNT_REJECTIONS 1

// A counter: calls of `f`, those for differences included.
#define LIMM_COUNT_RHS 2

// A counter: Jacobian matrices formed.
#define LIMM_COUNT_JACOBIANS 3

// A counter: products with the Jacobian.
#define LIMM_COUNT_PRODUCTS 4

// A counter: linear systems solved.
#define LIMM_COUNT_SOLVES 5

// A counter: Krylov iterations.
#define LIMM_COUNT_ITERATIONS 6

// A counter: factorisations, and set-ups of a preconditioner.
#define LIMM_COUNT_FACTORIZATIONS 7

// A counter: global sums.
#define LIMM_COUNT_REDUCTIONS 8

// A linear solver: whichever does the least work. This is the default.
#define LIMM_SOLVER_AUTO 0

// A linear solver: dense, banded or sparse LU.
#define LIMM_SOLVER_LU 1

// A linear solver: GMRES(30), with the preconditioner of `limm_set_preconditioner` if there is one.
#define LIMM_SOLVER_GMRES 2

// A linear solver: Krylov with block Jacobi.
#define LIMM_SOLVER_BLOCK_JACOBI 3

// A linear solver: Krylov with incomplete LU.
#define LIMM_SOLVER_ILU 4

// A linear solver: Krylov with algebraic multigrid.
#define LIMM_SOLVER_MULTIGRID 5

// A family: the methods that keep their order with any matrix. This is the default.
#define LIMM_FAMILY_W 0

// A family: the methods that need the exact Jacobian.
#define LIMM_FAMILY_EXACT 1

// Reached: the end of a step.
#define LIMM_REACHED_STEP 0

// Reached: the time that was asked for.
#define LIMM_REACHED_TIME 1

// Reached: the end of the span.
#define LIMM_REACHED_END 2

// Reached: an event. Its reset, if it has one, is done.
#define LIMM_REACHED_EVENT 3

// Reached: a stop time.
#define LIMM_REACHED_STOP 4

// Reached: a declared discontinuity.
#define LIMM_REACHED_DISCONTINUITY 5

// The call succeeded.
#define LIMM_OK 0

// An argument is null, has the wrong length, or is out of range.
#define LIMM_BAD_INPUT -1

// The call came before or after its time, or from within a callback.
#define LIMM_OUT_OF_ORDER -2

// The integration cannot go on. The solver keeps its last good state.
#define LIMM_INTEGRATION_FAILED -3

// A callback returned a negative number.
#define LIMM_CALLBACK_FAILED -4

// One call took the most steps allowed. Another call goes on from there.
#define LIMM_STEP_LIMIT -5

// A checkpoint could not be written or was refused.
#define LIMM_CHECKPOINT_FAILED -6

// The problem does not fit in memory.
#define LIMM_OUT_OF_MEMORY -7

// limm has a bug. The solver can only be freed.
#define LIMM_INTERNAL_ERROR -8

// A problem, its options and its run.
typedef struct limm_solver limm_solver;

// Writes the derivative of `f` by this parameter.
typedef int (*limm_parameter_fn)(double t, const double *y, int parameter, double *out, void *user);

// Writes the product of the transpose of `df/dy`, or of `df/dp`, with `w`.
typedef int (*limm_transposed_fn)(double t,
                                  const double *y,
                                  const double *w,
                                  double *out,
                                  void *user);

// Writes a function of `(t, y)`: `f`, `q`, `df/dt`, or the entries of a mass matrix.
typedef int (*limm_field_fn)(double t, const double *y, double *out, void *user);

// Writes an objective's term for the time of this index, and its gradient by `y`, which arrives zeroed.
typedef int (*limm_datum_fn)(int64_t index,
                             const double *y,
                             double *value,
                             double *gradient,
                             void *user);

// Writes an objective's integrand, and its gradient by `y`, which arrives zeroed.
typedef int (*limm_integrand_fn)(double t,
                                 const double *y,
                                 double *value,
                                 double *gradient,
                                 void *user);

// Writes the entries of `df/dy`, which arrive zeroed. `f` is `f(t, y)`.
typedef int (*limm_jacobian_fn)(double t, const double *y, const double *f, double *out, void *user);

// Writes the product of `df/dy` with `v`. `f` is `f(t, y)`.
typedef int (*limm_product_fn)(double t,
                               const double *y,
                               const double *f,
                               const double *v,
                               double *out,
                               void *user);

// Sets up to solve with `M - gamma J`. If `refresh` is 0, only `gamma` is new.
typedef int (*limm_prepare_fn)(double t,
                               const double *y,
                               const double *f,
                               double gamma,
                               int refresh,
                               void *user);

// Writes the solution `x` of `(M - gamma J) x = rhs`, or an approximation of it.
typedef int (*limm_solve_fn)(double t,
                             const double *y,
                             double gamma,
                             const double *rhs,
                             double *x,
                             void *user);

// Writes `M v`.
typedef int (*limm_mass_product_fn)(const double *v, double *out, void *user);

// Writes the value whose change of sign is this event.
typedef int (*limm_event_fn)(int event, double t, const double *y, double *value, void *user);

// Changes the state at this event.
typedef int (*limm_reset_fn)(int event, double t, double *y, void *user);

// Replaces each of `count` numbers by its sum over all ranks, with the same bits on each.
typedef int (*limm_sum_fn)(double *sums, int count, void *user);

// Writes `F(t, y, y')`, where `slope` is `y'`.
typedef int (*limm_residual_fn)(double t,
                                const double *y,
                                const double *slope,
                                double *out,
                                void *user);

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Makes `limm_estimate_error` available. Call it before `limm_start`.
int limm_enable_error_estimate(limm_solver *solver);

// Writes the estimated error of each component of the present state, and the largest
// `|error| / (atol / rtol + |y|)`. Call it too before changing anything that the callbacks read.
int limm_estimate_error(limm_solver *solver, double *errors, int64_t length, double *value);

// Runs from `y` through `outputs` times, and tightens the tolerances until the estimated error is below
// `target` at each. Writes the states one after the other, and the largest estimate. It needs no
// `limm_start`, and leaves any run as it is.
int limm_solve_within(limm_solver *solver,
                      double target,
                      double t_start,
                      const double *y,
                      int64_t length,
                      const double *times,
                      int64_t outputs,
                      double *states,
                      double *value);

// Names the array from which the callbacks read the parameters. It must outlive the solver, which
// changes it for differences and puts it back. `scales` are the typical sizes; if null, they are the
// magnitudes, or 1 for zero.
int limm_set_parameters(limm_solver *solver,
                        double *values,
                        const double *scales,
                        int64_t length);

// Declares that `f` jumps at the time which is the value of this parameter.
int limm_add_moving_discontinuity(limm_solver *solver, int parameter);

// Gives the derivative of `f` by each parameter, in place of differences.
int limm_set_parameter_derivative(limm_solver *solver, limm_parameter_fn derivative);

// Gives the products with the transposes of `df/dy` and of `df/dp`, for `limm_gradient`. Either may
// be null. Across ranks, the first is needed, and the second writes this rank's share of the sum.
int limm_set_transposed_products(limm_solver *solver,
                                 limm_transposed_fn by_state,
                                 limm_transposed_fn by_parameters);

// Adds `length` integrals over time, with their tolerances. Across ranks, `integrands` writes this
// rank's share of the sums.
int limm_set_integrals(limm_solver *solver,
                       int64_t length,
                       limm_field_fn integrands,
                       double rtol,
                       double atol);

// Carries a derivative of the state along: by a parameter, or by `LIMM_NONE`. `initial` is its value
// at the start, or null for zero. Sensitivities are numbered from 0 as they are added.
int limm_add_sensitivity(limm_solver *solver,
                         int parameter,
                         const double *initial,
                         int64_t length);

// Chooses which errors the steps are sized for.
int limm_set_error_control(limm_solver *solver, int control);

// Writes all sensitivities, one after the other, at the present time or another within the latest step.
int limm_get_sensitivities(limm_solver *solver,
                           double t,
                           double *out,
                           int64_t length);

// Writes the integrals up to the present time for `LIMM_NONE`, or their derivatives for a sensitivity.
int limm_get_integrals(limm_solver *solver,
                       int sensitivity,
                       double *out,
                       int64_t length);

// Sets the objective of `limm_gradient`: a term at each of these times, which are in the order of the
// run, and an integral. Either callback may be null.
int limm_set_objective(limm_solver *solver,
                       const double *times,
                       int64_t length,
                       limm_datum_fn datum,
                       limm_integrand_fn integrand);

// Runs from `y`, and writes the objective's value, its derivative by each parameter, and that by each
// component of `y`. `memory` limits the bytes of stored states; 0 stands for 1 GiB. It needs no
// `limm_start`, and leaves any run as it is. It refuses a varying `M`, and the conservative and
// implicit forms.
int limm_gradient(limm_solver *solver,
                  double t_start,
                  double t_end,
                  const double *y,
                  int64_t length,
                  int64_t memory,
                  double *value,
                  double *by_parameters,
                  int64_t parameters,
                  double *by_initial);

// Gives the Jacobian as `size * size` entries in this layout.
int limm_set_dense_jacobian(limm_solver *solver, int layout, limm_jacobian_fn jacobian);

// Gives the Jacobian as a band. Entry `(i, j)` is `out[upper + i - j + j * (lower + upper + 1)]`,
// as in LAPACK. With a null callback, the entries come from differences.
int limm_set_banded_jacobian(limm_solver *solver,
                             int64_t lower,
                             int64_t upper,
                             limm_jacobian_fn jacobian);

// Gives the Jacobian as compressed rows or columns, with `size + 1` offsets and `entries` indices.
// Both count from the first offset, which is 0 or 1. The callback writes the entries in the order
// of the indices. With a null callback, they come from differences.
int limm_set_sparse_jacobian(limm_solver *solver,
                             int layout,
                             const int64_t *offsets,
                             const int64_t *indices,
                             int64_t entries,
                             limm_jacobian_fn jacobian);

// Gives products with the Jacobian.
int limm_set_jacobian_product(limm_solver *solver, limm_product_fn product);

// Gives `df/dt` at fixed `y`.
int limm_set_time_derivative(limm_solver *solver, limm_field_fn derivative);

// Declares that the problem has this property.
int limm_declare(limm_solver *solver, int property);

// Tells roughly how long a call of `f` takes. For a costly one, limm spends linear algebra to save calls.
int limm_set_rhs_cost(limm_solver *solver,
                      double seconds);

// Gives a solver for `M - gamma J` in this role. `prepare` may be null. In the implicit form the
// matrix is `dF/dy' + gamma dF/dy`.
int limm_set_preconditioner(limm_solver *solver,
                            int role,
                            limm_prepare_fn prepare,
                            limm_solve_fn solve);

// Gives a diagonal `M`. A zero marks an algebraic equation.
int limm_set_diagonal_mass(limm_solver *solver, const double *diagonal, int64_t length);

// Gives a constant sparse `M`, compressed as for `limm_set_sparse_jacobian`.
int limm_set_sparse_mass(limm_solver *solver,
                         int layout,
                         const int64_t *offsets,
                         const int64_t *indices,
                         int64_t entries,
                         const double *values);

// Gives a sparse `M(t, y)`, whose entries `mass` writes. Its null space must be constant.
int limm_set_varying_mass(limm_solver *solver,
                          int layout,
                          const int64_t *offsets,
                          const int64_t *indices,
                          int64_t entries,
                          limm_field_fn mass);

// Gives a constant `M` by its action.
int limm_set_mass_product(limm_solver *solver, limm_mass_product_fn product);

// Adds an event. They are numbered from 0 as they are added. `limm_advance` returns at one whose
// `terminal` is not 0. `reset` may be null.
int limm_add_event(limm_solver *solver,
                   int crossing,
                   int terminal,
                   limm_event_fn condition,
                   limm_reset_fn reset);

// Declares a time at which `f` jumps. The solver stops there and starts afresh.
int limm_add_discontinuity(limm_solver *solver, double t);

// Declares a time at which `f` is continuous but its slope in time jumps, as at a sample of an input
// that is interpolated linearly. The solver then passes it without rejecting steps.
int limm_add_kink(limm_solver *solver,
                  double t);

// Gives each component a constraint.
int limm_set_constraints(limm_solver *solver, const int *constraints, int64_t length);

// Splits the state over `ranks` processes, of which this is number `rank`, counted from 0. From
// `limm_start` on, all must make the same calls. A Jacobian is then this rank's diagonal block.
int limm_set_ranks(limm_solver *solver, int rank, int ranks, limm_sum_fn sum);

// Makes the problem the conservative form `d/dt q(t, y) = f(t, y)`, where `storage` writes `q`.
// `M` is then `dq/dy`, and comes from differences unless it is given.
int limm_set_storage(limm_solver *solver, limm_field_fn storage);

// Gives the implicit form a guess of `y'` for every later start. The default is zero. The solver
// corrects it, so it matters only if `F` is not linear in `y'`. After this call, the next
// `limm_restart` keeps nothing.
int limm_set_initial_slope(limm_solver *solver, const double *slope, int64_t length);

// Writes the `y'` that belongs to the `t` and `y` of the running callback, in the implicit form. The
// Jacobian, its product and both halves of a preconditioner may call this on their own solver.
int limm_get_slope(limm_solver *solver,
                   double *slope,
                   int64_t length);

// Marks each unknown of index 2 with 1, and the others with 0. The pressure in an incompressible flow
// is such an unknown. If no rank marks any, the solver looks for them itself.
int limm_set_index_two(limm_solver *solver,
                       const int *marks,
                       int64_t length);

// The version of the library, such as "0.1.0".
const char *limm_version(void);

// Makes a solver for `y' = rhs(t, y)` with `size` unknowns on this rank. Every callback gets `user`.
int limm_create(int64_t size,
                limm_field_fn rhs,
                void *user,
                limm_solver **solver);

// The same for the implicit form `F(t, y, y') = 0`. Wherever this header says `f`, read `F` at a
// fixed `y'`: the Jacobian is `dF/dy`, and a callback's argument `f` is the residual. `M` is `dF/dy'`,
// and comes from differences unless it is given.
int limm_create_implicit(int64_t size,
                         limm_residual_fn residual,
                         void *user,
                         limm_solver **solver);

// Frees a solver. A null one is ignored.
int limm_free(limm_solver *solver);

// The cause and remedy of this solver's latest failure. The text lasts until its next failure.
// For a null solver, it is that of this thread's latest failed call without a solver.
const char *limm_message(limm_solver *solver);

// Writes the present time, unless `t` is null, and the state there. After a failure they are the
// last good ones.
int limm_get_state(limm_solver *solver, double *t, double *y, int64_t length);

// Writes a derivative of the solution at a time within the latest step. Derivative 0 is the state.
int limm_interpolate(limm_solver *solver,
                     double t,
                     int derivative,
                     double *out,
                     int64_t length);

// Writes the start and end of the latest step to `span[0]` and `span[1]`, and its order.
int limm_get_last_step(limm_solver *solver, double *span, int *order);

// Writes `LIMM_RISING` or `LIMM_FALLING` if this event has just been reached, and else 0.
int limm_get_crossing(limm_solver *solver, int event, int *value);

// Writes a counter of the work since `limm_start` or `limm_restart`.
int limm_get_count(limm_solver *solver, int counter, int64_t *value);

// A short table of what the run has chosen, where its work has gone, and why it is slow if it is.
// The text lasts until the next report. It is empty if there is no run.
const char *limm_report(limm_solver *solver);

// Keeps each step's error below `atol + rtol |y|`, in the root mean square. The defaults are 1e-6
// and 1e-9. It may be called during a run.
int limm_set_tolerances(limm_solver *solver, double rtol, double atol);

// The same with an `atol` for each component. An infinite one leaves its component out of the test.
int limm_set_vector_tolerances(limm_solver *solver,
                               double rtol,
                               const double *atol,
                               int64_t length);

// Limits the size of a step. The defaults are 0 and infinity. It may be called during a run.
int limm_set_step_limits(limm_solver *solver, double smallest, double largest);

// Limits the steps of one `limm_advance`. The default is 500,000. It may be called during a run.
int limm_set_max_steps(limm_solver *solver, int64_t steps);

// Limits the order. It may be called during a run.
int limm_set_max_order(limm_solver *solver, int order);

// Tries this positive step size first, in place of an estimate.
int limm_set_first_step(limm_solver *solver, double step);

// Chooses the linear solver.
int limm_set_linear_solver(limm_solver *solver, int choice);

// Chooses the family of methods.
int limm_set_family(limm_solver *solver, int family);

// Starts a run from `y` at `t_start`. No callback sees a time beyond `t_end`, which may be earlier
// or infinite. A second call starts a new run of the same problem in the same storage.
int limm_start(limm_solver *solver,
               double t_start,
               double t_end,
               const double *y,
               int64_t length);

// As `limm_start`, but keeps what the last run has learnt: the pattern, the choice of the linear solver,
// and the Jacobian while it serves. That makes many short runs cheaper, as in operator splitting.
// A result then depends on the earlier runs, within its tolerance.
int limm_restart(limm_solver *solver,
                 double t_start,
                 double t_end,
                 const double *y,
                 int64_t length);

// Goes on to `t`, or to a terminal event. Writes what it reached, and the number of an event or
// stop, or else -1. Either pointer may be null.
int limm_advance(limm_solver *solver, double t, int *reached, int *number);

// Goes on to the end of the next step, or to any event, stop or discontinuity before it. The
// outputs are those of `limm_advance`.
int limm_step(limm_solver *solver, int *reached, int *number);

// Replaces the state at the present time, and starts afresh from it. Call this too after changing
// anything that the callbacks read.
int limm_set_state(limm_solver *solver, const double *y, int64_t length);

// Has a step of this run end on `t`. Stops are numbered from 0 as they are added.
int limm_add_stop(limm_solver *solver, double t);

// Moves the end of the span.
int limm_set_end(limm_solver *solver, double t);

// Writes all that the run needs to go on. Across ranks, each adds `.RANK` to the name.
int limm_save_checkpoint(limm_solver *solver, const char *path);

// Goes on from a checkpoint. Start the solver first, with the problem and tolerances of that run.
int limm_restore_checkpoint(limm_solver *solver, const char *path);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* LIMM_H */
