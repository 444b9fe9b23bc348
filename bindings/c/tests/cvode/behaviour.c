// What CVODE's manual promises, against known solutions. CVODE itself must pass too, which checks
// the checks. With IS_LIMM set, it also tests what only limm does.
#include <cvode/cvode.h>
#include <cvode/cvode_bbdpre.h>
#include <nvector/nvector_serial.h>
#include <stdlib.h>
#include <string.h>
#include <sunlinsol/sunlinsol_band.h>
#include <sunlinsol/sunlinsol_dense.h>
#include <sunlinsol/sunlinsol_klu.h>
#include <sunlinsol/sunlinsol_spgmr.h>

#include "../check.h"

#if SUNDIALS_VERSION_MAJOR < 7
#define SUN_COMM_NULL NULL
#endif

#define OK(call) CHECK((call) == CV_SUCCESS)
#define AT(vector, i) N_VGetArrayPointer(vector)[i]

static SUNContext context;
static void *cvode;
static N_Vector y;
static SUNMatrix matrix;
static SUNLinearSolver solver;
static double t;

// What the callbacks are to do, and what they have seen.
static struct {
    int code, calls, setups, sides[3];
    double fails_after, latest, last_t, last_y;
    // A pull between the components, which makes f stiffer and leaves its solution as it is.
    double pull;
} seen;

// y' = A y with A = [-1 0; 999 -1000]. From (1, 1), both components are exp(-t).
static int f(double time, N_Vector u, N_Vector du, void *data) {
    seen.latest = fmax(seen.latest, time), seen.last_t = time, seen.last_y = AT(u, 1);
    AT(du, 0) = -AT(u, 0), AT(du, 1) = 999 * AT(u, 0) - 1000 * AT(u, 1);
    AT(du, 1) += seen.pull * (AT(u, 0) - AT(u, 1));
    return time >= seen.fails_after ? seen.code : 0;
}

static void begin(void) {
    memset(&seen, 0, sizeof seen);
    N_VConst(1, y);
    cvode = CVodeCreate(CV_BDF, context);
    OK(CVodeInit(cvode, f, 0, y) || CVodeSStolerances(cvode, 1e-8, 1e-10));
}

static void attach(SUNMatrix own_matrix, SUNLinearSolver own_solver) {
    matrix = own_matrix, solver = own_solver;
    OK(CVodeSetLinearSolver(cvode, solver, matrix));
}

static void begin_dense(void) {
    begin();
    SUNMatrix dense = SUNDenseMatrix(2, 2, context);
    attach(dense, SUNLinSol_Dense(y, dense, context));
}

static void end(void) {
    CVodeFree(&cvode);
    CHECK(cvode == NULL);
    SUNLinSolFree(solver);
    SUNMatDestroy(matrix);
}

static void reach(double time, int flag, double expected) {
    CHECK(CVode(cvode, time, y, &t, CV_NORMAL) == flag);
    CLOSE(t, expected, 1e-6);
    CLOSE(AT(y, 1), exp(-t), 1e-6);
}

static void outputs(void) {
    double head, step;
    long steps, more;
    int order;
    begin_dense();
    CHECK(CVode(cvode, 0, y, &t, CV_NORMAL) < 0);
    OK(CVodeReInit(cvode, 0, y));
    reach(1, CV_SUCCESS, 1);
    OK(CVodeGetCurrentTime(cvode, &head) || CVodeGetLastStep(cvode, &step));
    OK(CVodeGetLastOrder(cvode, &order) || CVodeGetNumSteps(cvode, &steps));
    CHECK(head > 1 && head - step < 1);
    for (int k = 0; k < 3; k++) {
        OK(CVodeGetDky(cvode, head - step / 2, k, y));
        CLOSE(AT(y, 0), (k == 1 ? -1 : 1) * exp(step / 2 - head), 1e-6 * pow(30, k));
    }
    CHECK(CVodeGetDky(cvode, head + step, 0, y) == CV_BAD_T);
    CHECK(CVodeGetDky(cvode, head, 6, y) == CV_BAD_K);
    CHECK(CVodeGetDky(cvode, head, 0, NULL) == CV_BAD_DKY);
    OK(CVodeGetErrWeights(cvode, y));
    CLOSE(AT(y, 0) * (1e-8 * exp(-1) + 1e-10), 1, 0.2);
    reach((head - step + 1) / 2, CV_SUCCESS, (head - step + 1) / 2);
    CHECK(CVode(cvode, 0.1, y, &t, CV_NORMAL) == CV_ILL_INPUT);
    OK(CVode(cvode, 2, y, &t, CV_ONE_STEP) || CVodeGetNumSteps(cvode, &more));
    CHECK(t == head && more == steps);
    OK(CVodeSetMaxNumSteps(cvode, 10));
    CHECK(CVode(cvode, 2, y, &t, CV_NORMAL) == CV_TOO_MUCH_WORK);
    OK(CVodeGetNumSteps(cvode, &more));
    CHECK(more == steps + 10);
    CLOSE(AT(y, 0), exp(-t), 1e-6);
    OK(CVodeSetMaxNumSteps(cvode, -1));
    reach(2, CV_SUCCESS, 2);

    N_VConst(1, y);
    OK(CVodeReInit(cvode, 0, y) || CVodeSetMaxStep(cvode, 1e-3) || CVodeSetMaxOrd(cvode, 3));
    reach(1, CV_SUCCESS, 1);
    OK(CVodeGetNumSteps(cvode, &steps) || CVodeGetLastOrder(cvode, &order));
    CHECK(steps >= 1000 && order <= 3);

    N_VConst(1, y);
    OK(CVodeReInit(cvode, 0, y) || CVodeGetNumSteps(cvode, &steps));
    CHECK(steps == 0);
    reach(-1e-3, CV_SUCCESS, -1e-3);
    OK(CVodeGetLastStep(cvode, &step));
    CHECK(step < 0);
    end();
}

static int g(double time, N_Vector u, double *out, void *data) {
    out[0] = AT(u, 0) - 0.5, out[1] = 0.5 - AT(u, 0), out[2] = time - 1, out[3] = time;
    return seen.code;
}

static void roots_and_stops(void) {
    int found[4];
    begin_dense();
    OK(CVodeSetStopTime(cvode, 0.25));
    reach(3, CV_TSTOP_RETURN, 0.25);
    CHECK(t == 0.25 && seen.latest <= 0.25);
    CHECK(CVodeSetStopTime(cvode, 0.1) == CV_ILL_INPUT);
    reach(0.5, CV_SUCCESS, 0.5);
    N_VConst(1, y);
    OK(CVodeReInit(cvode, 0, y) || CVodeRootInit(cvode, 4, g));
    OK(CVodeSetRootDirection(cvode, (int[]){0, 1, -1, 0}));
    reach(3, CV_ROOT_RETURN, log(2));
    OK(CVodeGetRootInfo(cvode, found));
    CHECK(memcmp(found, (int[]){-1, 1, 0, 0}, sizeof found) == 0);
    reach(3, CV_SUCCESS, 3);
    seen.code = 1, seen.fails_after = INFINITY;
    CHECK(CVode(cvode, 4, y, &t, CV_NORMAL) == CV_RTFUNC_FAIL);
    end();
}

static double level;

static int threshold(double time, N_Vector u, double *out, void *data) {
    out[0] = AT(u, 0) - level;
    return 0;
}

static int wave(double time, N_Vector u, double *out, void *data) {
    out[0] = sin(2 * acos(-1) * time + 0.3);
    return 0;
}

static void roots_between_calls(void) {
    begin_dense();
    OK(CVodeRootInit(cvode, 1, threshold));
    for (int k = 1; k <= 4; k++) {
        level = ldexp(1, -k);
        reach(3, CV_ROOT_RETURN, k * log(2));
    }
    reach(3, CV_SUCCESS, 3);
    end();

    // Once the solution has decayed, only the outputs separate these roots.
    int roots = 0, flag = 0;
    begin_dense();
    OK(CVodeRootInit(cvode, 1, wave));
    for (int k = 1; k <= 1000 && flag == CV_SUCCESS; k++)
        while ((flag = CVode(cvode, 0.1 * k, y, &t, CV_NORMAL)) == CV_ROOT_RETURN) roots++;
    CHECK(flag == CV_SUCCESS && roots == 200);
    end();
}

static void failures(void) {
    struct { int code; double after; int flag; } cases[] = {
        {-1, 0, CV_RHSFUNC_FAIL}, {1, 0, CV_FIRST_RHSFUNC_ERR}, {-1, 0.5, CV_RHSFUNC_FAIL}};
    for (int i = 0; i < 3; i++) {
        begin_dense();
        seen.code = cases[i].code, seen.fails_after = cases[i].after;
        CHECK(CVode(cvode, 1, y, &t, CV_NORMAL) == cases[i].flag);
        CHECK(i < 2 || (t < 0.5 && fabs(AT(y, 0) - exp(-t)) < 1e-6));
        end();
    }
    double factor;
    begin_dense();
    CHECK(CVodeSStolerances(cvode, -1, 0) == CV_ILL_INPUT);
    CHECK(CVodeSetMaxStep(cvode, -1) == CV_ILL_INPUT);
    CHECK(CVodeSetMaxOrd(cvode, 0) == CV_ILL_INPUT);
    CHECK(CVode(cvode, 1, y, &t, 3) == CV_ILL_INPUT);
    CHECK(CVode(cvode, 1, NULL, &t, CV_NORMAL) == CV_ILL_INPUT);
    OK(CVodeSStolerances(cvode, 1e-20, 1e-20));
    CHECK(CVode(cvode, 1, y, &t, CV_NORMAL) == CV_TOO_MUCH_ACC);
    OK(CVodeGetTolScaleFactor(cvode, &factor));
    CHECK(factor > 1e4 && factor < 1e6);
    end();

    CHECK(CVode(NULL, 1, y, &t, CV_NORMAL) == CV_MEM_NULL);
    CHECK(CVodeSetJacFn(NULL, NULL) == CVLS_MEM_NULL);
    cvode = CVodeCreate(CV_BDF, context);
    CHECK(CVode(cvode, 1, y, &t, CV_NORMAL) == CV_NO_MALLOC);
    CHECK(CVodeSetJacFn(cvode, NULL) == CVLS_LMEM_NULL);
    CVodeFree(&cvode);
    char *name = CVodeGetReturnFlagName(CV_TOO_MUCH_WORK);
    CHECK(strcmp(name, "CV_TOO_MUCH_WORK") == 0);
    free(name);
}

static void follows_f(double time, N_Vector u) {
    if (seen.last_t != time || seen.last_y != AT(u, 1)) CHECK(!"f was last called at this point");
    seen.setups++;
}

static int set_up(double time, N_Vector u, N_Vector fu, int jok, int *fresh, double gamma, void *data) {
    follows_f(time, u);
    *fresh = 1;
    return 0;
}

// The left factor is the diagonal of I - gamma A, and the right one is the rest.
static int precondition(double time, N_Vector u, N_Vector fu, N_Vector r, N_Vector z, double gamma,
                        double delta, int side, void *data) {
    double first = AT(r, 0), second = AT(r, 1), pivot = 1 + 1000 * gamma;
    AT(z, 0) = side == 1 ? first / (1 + gamma) : first;
    AT(z, 1) = side == 1 ? second / pivot : second + 999 * gamma / pivot * first;
    return seen.sides[side]++, 0;
}

static int set_up_product(double time, N_Vector u, N_Vector fu, void *data) {
    return follows_f(time, u), 0;
}

static int product(N_Vector v, N_Vector out, double time, N_Vector u, N_Vector fu, void *data, N_Vector spare) {
    AT(out, 0) = -AT(v, 0), AT(out, 1) = 999 * AT(v, 0) - 1000 * AT(v, 1);
    return seen.calls++, 0;
}

static int local_f(sunindextype length, double time, N_Vector u, N_Vector du, void *data) {
    return seen.calls += length == 2, f(time, u, du, data);
}

static int linear_system(double time, N_Vector u, N_Vector fu, SUNMatrix a, int jok, int *fresh, double gamma,
                         void *data, N_Vector p, N_Vector q, N_Vector r) {
    double entries[] = {1 + gamma, -999 * gamma, 0, 1 + 1000 * gamma};
    memcpy(SUNMatGetID(a) == SUNMATRIX_DENSE ? SUNDenseMatrix_Data(a) : a->content, entries, sizeof entries);
    *fresh = 1;
    return seen.calls++, 0;
}

// The first call leaves out the entry below the diagonal.
static int sparse(double time, N_Vector u, N_Vector fu, SUNMatrix a, void *data, N_Vector p, N_Vector q, N_Vector r) {
    sunindextype *offsets = SUNSparseMatrix_IndexPointers(a), *indices = SUNSparseMatrix_IndexValues(a);
    double *values = SUNSparseMatrix_Data(a);
    int by_rows = SUNSparseMatrix_SparseType(a) == CSR_MAT, k = 0;
    follows_f(time, u);
    offsets[0] = 0, indices[k] = 0, values[k++] = -1;
    if (seen.calls++ > 0) indices[k] = !by_rows, values[k++] = 999;
    offsets[1] = by_rows ? 1 : k, indices[k] = 1, values[k++] = -1000, offsets[2] = k;
    return 0;
}

// A matrix and a solver of the program's own kind. The content is four entries by columns.
#define ENTRIES(a) ((double *)(a)->content)

static SUNMatrix_ID custom_id(SUNMatrix a) { return SUNMATRIX_CUSTOM; }
static int custom_zero(SUNMatrix a) { return !memset(a->content, 0, 4 * sizeof(double)); }
static int custom_copy(SUNMatrix a, SUNMatrix b) { return !memcpy(b->content, a->content, 4 * sizeof(double)); }
static void custom_destroy(SUNMatrix a) { free(a->content), SUNMatFreeEmpty(a); }

static int custom_shift(double factor, SUNMatrix a) {
    for (int k = 0; k < 4; k++) ENTRIES(a)[k] = factor * ENTRIES(a)[k] + (k % 3 == 0);
    return 0;
}

static SUNMatrix custom_matrix(SUNMatrix like) {
    SUNMatrix a = SUNMatNewEmpty(context);
    a->content = calloc(4, sizeof(double));
    a->ops->getid = custom_id, a->ops->clone = custom_matrix, a->ops->destroy = custom_destroy;
    a->ops->zero = custom_zero, a->ops->copy = custom_copy, a->ops->scaleaddi = custom_shift;
    return a;
}

static int custom_jacobian(double time, N_Vector u, N_Vector fu, SUNMatrix a, void *data, N_Vector p, N_Vector q,
                           N_Vector r) {
    ENTRIES(a)[0] = -1, ENTRIES(a)[1] = 999, ENTRIES(a)[3] = -1000;
    return seen.calls++, 0;
}

static int custom_solve(SUNLinearSolver own, SUNMatrix a, N_Vector x, N_Vector b, double tolerance) {
    AT(x, 0) = AT(b, 0) / ENTRIES(a)[0], AT(x, 1) = (AT(b, 1) - ENTRIES(a)[1] * AT(x, 0)) / ENTRIES(a)[3];
    return seen.setups++, 0;
}

static SUNLinearSolver_Type direct(SUNLinearSolver own) { return SUNLINEARSOLVER_DIRECT; }

static void reach_cheaply(void) {
    long steps, rhs;
    reach(5, CV_SUCCESS, 5);
    OK(CVodeGetNumSteps(cvode, &steps) || CVodeGetNumLinRhsEvals(cvode, &rhs));
    // limm would replace a Jacobian that it had misread by differences.
    CHECK(steps < 400 && rhs == 0 && seen.calls > 0);
    end();
}

static void linear_solvers(void) {
    for (int side = SUN_PREC_NONE; side <= SUN_PREC_BOTH; side++) {
        begin();
        attach(NULL, SUNLinSol_SPGMR(y, side, 0, context));
        OK(CVodeSetPreconditioner(cvode, set_up, precondition) || CVodeSetJacTimes(cvode, set_up_product, product));
        reach_cheaply();
        CHECK((seen.sides[1] > 0) + 2 * (seen.sides[2] > 0) == side && seen.setups > 0);
    }
    begin();
    attach(NULL, SUNLinSol_SPGMR(y, SUN_PREC_LEFT, 0, context));
    OK(CVBBDPrecInit(cvode, 2, 0, 1, 0, 1, 0, local_f, NULL));
    reach(5, CV_SUCCESS, 5);
    CHECK(seen.calls > 0);
    end();

    begin_dense();
    OK(CVodeSetLinSysFn(cvode, linear_system));
    reach_cheaply();
    for (int order = CSC_MAT; order <= CSR_MAT; order++) {
        begin();
        SUNMatrix own = SUNSparseMatrix(2, 2, 4, order, context);
        SUNLinearSolver klu = SUNLinSol_KLU(y, own, context);
        attach(own, klu);
        OK(CVodeSetJacFn(cvode, sparse));
        // KLU itself cannot follow a change of pattern.
        seen.calls = !getenv("IS_LIMM");
        reach(5, CV_SUCCESS, 5);
        CHECK(seen.calls > 1);
        end();
    }

    for (int is_shifted = 0; is_shifted < 2; is_shifted++) {
        begin();
        SUNLinearSolver custom = SUNLinSolNewEmpty(context);
        custom->ops->gettype = direct, custom->ops->solve = custom_solve;
        attach(custom_matrix(NULL), custom);
        OK(is_shifted ? CVodeSetLinSysFn(cvode, linear_system) : CVodeSetJacFn(cvode, custom_jacobian));
        reach_cheaply();
        CHECK(seen.setups > 0);
    }
}

static int jacobian(double time, N_Vector u, N_Vector fu, SUNMatrix a, void *data, N_Vector p, N_Vector q, N_Vector r) {
    CHECK(a == matrix);
    int is_dense = SUNMatGetID(a) == SUNMATRIX_DENSE;
    double *first = is_dense ? SUNDenseMatrix_Column(a, 0) : SUNBandMatrix_Column(a, 0);
    first[0] = -1;
    first[1] = 999 + seen.pull;
    *(is_dense ? SUNDenseMatrix_Column(a, 1) + 1 : SUNBandMatrix_Column(a, 1)) = -1000 - seen.pull;
    return seen.calls++, 0;
}

// Starts again with a new matrix and solver, as Cantera does. Returns the calls of the Jacobian.
static int run_with_new_solver(int is_dense, double t_out) {
    SUNMatrix own = is_dense ? SUNDenseMatrix(2, 2, context) : SUNBandMatrix(2, 0, 1, context);
    SUNLinSolFree(solver);
    SUNMatDestroy(matrix);
    N_VConst(1, y);
    OK(CVodeReInit(cvode, 0, y));
    attach(own, is_dense ? SUNLinSol_Dense(y, own, context) : SUNLinSol_Band(y, own, context));
    OK(CVodeSetJacFn(cvode, jacobian) || CVodeSetMaxStep(cvode, t_out));
    seen.calls = 0;
    reach(t_out, CV_SUCCESS, t_out);
    return seen.calls;
}

// It counts the set-ups from scratch, and refuses to work before one.
static int set_up_anew(double time, N_Vector u, N_Vector fu, int jok, int *fresh, double gamma, void *data) {
    *fresh = !jok;
    seen.setups += !jok;
    return seen.setups > 0 ? 0 : -1;
}

static int precondition_anew(double time, N_Vector u, N_Vector fu, N_Vector r, N_Vector z, double gamma,
                             double delta, int side, void *data) {
    return seen.setups > 0 ? precondition(time, u, fu, r, z, gamma, delta, side, data) : -1;
}

static void restarts(void) {
    begin_dense();
    for (int is_dense = 0; is_dense < 2; is_dense++) {
        seen.pull = 0;
        CHECK(run_with_new_solver(is_dense, 1) > 0);
        int calls = 0;
        for (int run = 1; run <= 10; run++) calls += run_with_new_solver(is_dense, 0.01 * run);
        CHECK(getenv("IS_LIMM") ? calls < 5 : calls >= 10);
        // The old Jacobian no longer serves, and the next must go to the new matrix.
        seen.pull = 1e6;
        CHECK(run_with_new_solver(is_dense, 1) > 0);
    }
    end();

    begin();
    attach(NULL, SUNLinSol_SPGMR(y, SUN_PREC_LEFT, 0, context));
    OK(CVodeSetPreconditioner(cvode, set_up_anew, precondition_anew));
    for (int run = 0; run < 8; run++) {
        double t_out = pow(0.01, run / 2);
        seen.setups = 0;
        N_VConst(1, y);
        OK(CVodeReInit(cvode, 0, y));
        reach(t_out, CV_SUCCESS, t_out);
        CHECK(seen.setups > 0);
    }
    end();
}

static int monitor(void *memory, void *data) {
    double now;
    OK(CVodeGetCurrentTime(memory, &now) || CVodeGetDky(memory, now, 0, data));
    CLOSE(AT((N_Vector)data, 0), exp(-now), 1e-6);
    CHECK(CVodeReInit(memory, 0, data) == CV_ILL_INPUT);
    return seen.calls++, 0;
}

static SUNLinearSolver_ID superlu(SUNLinearSolver own) { return SUNLINEARSOLVER_SUPERLUMT; }

static int sees_identity(SUNLinearSolver own, SUNMatrix a) {
    N_Vector out = N_VClone(y);
    AT(y, 1) = 3;
    seen.setups += SUNMatMatvec(a, y, out) == 0 && AT(out, 0) == 1 && AT(out, 1) == 3;
    return N_VDestroy(out), 0;
}

// The real SuperLU_MT solver cannot be freed before its first set-up.
static void superlu_is_set_up(void) {
    begin();
    SUNLinearSolver mock = SUNLinSolNewEmpty(context);
    mock->ops->gettype = direct, mock->ops->getid = superlu, mock->ops->setup = sees_identity;
    attach(SUNSparseMatrix(2, 2, 1, CSC_MAT, context), mock);
    CHECK(seen.setups == 1);
    end();
}

static void only_limm(void) {
    long steps;
    N_Vector copy = N_VClone(y), longer = N_VNew_Serial(3, context);
    begin_dense();
    OK(CVodeSetUserData(cvode, copy) || CVodeSetMonitorFn(cvode, monitor) || CVodeSetMonitorFrequency(cvode, 10));
    reach(1, CV_SUCCESS, 1);
    OK(CVodeGetNumSteps(cvode, &steps));
    CHECK(seen.calls == steps / 10 && steps > 10);
    CHECK(CVode(cvode, 2, longer, &t, CV_NORMAL) == CV_ILL_INPUT);
    CHECK(CVodeGetNumSteps(cvode, NULL) == CV_ILL_INPUT);
    // A refusal that the program overlooks still ends the run.
    CHECK(CVodeSetProjFn(cvode, NULL) == CV_ILL_INPUT);
    CHECK(CVode(cvode, 2, y, &t, CV_NORMAL) == CV_ILL_INPUT);
    end();
    N_VDestroy(copy);
    N_VDestroy(longer);
}

int main(void) {
    SUNContext_Create(SUN_COMM_NULL, &context);
    y = N_VNew_Serial(2, context);
    outputs();
    roots_and_stops();
    roots_between_calls();
    failures();
    linear_solvers();
    restarts();
    if (getenv("IS_LIMM")) only_limm(), superlu_is_set_up();
    N_VDestroy(y);
    SUNContext_Free(&context);
    return summary("behaviour");
}
