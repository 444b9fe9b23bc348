// Linked into an unchanged CVODE program with the linker's --wrap, this writes what each call of
// CVode returned to the file $TRACE.RANK, and counts the calls of f. It multiplies the program's
// tolerances by $TIGHTEN, which makes a reference run.
#include <cvode/cvode.h>
#include <stdio.h>
#include <stdlib.h>

static CVRhsFn rhs;
static CVEwtFn weigh;
static long calls;
static double tighten = 1;
static FILE *trace;

#define WRAP(name, ...) int __real_##name(__VA_ARGS__); int __wrap_##name(__VA_ARGS__)

static int counted_rhs(double t, N_Vector y, N_Vector f, void *data) {
    return calls++, rhs(t, y, f, data);
}

static int tightened_weights(N_Vector y, N_Vector weights, void *data) {
    int flag = weigh(y, weights, data);
    N_VScale(1 / tighten, weights, weights);
    return flag;
}

static void finish(void) {
    fprintf(trace, "calls %ld\n", calls);
    fclose(trace);
}

static void write_vector(N_Vector v, double factor) {
    int is_split = N_VGetVectorID(v) == SUNDIALS_NVEC_PARALLEL;
    sunindextype length = is_split ? N_VGetLocalLength(v) : N_VGetLength(v);
    for (sunindextype i = 0; i < length; i++) fprintf(trace, " %.17g", factor * N_VGetArrayPointer(v)[i]);
}

// Version 7 takes a communicator where the examples pass the address of one.
#if SUNDIALS_VERSION_MAJOR >= 7
#define COMMUNICATOR SUN_COMM_NULL
#else
#define COMMUNICATOR given
#endif

WRAP(SUNContext_Create, void *given, SUNContext *context) {
    return __real_SUNContext_Create(COMMUNICATOR, context);
}

WRAP(SUNLogger_Create, void *given, int rank, SUNLogger *logger) {
    return __real_SUNLogger_Create(COMMUNICATOR, rank, logger);
}

WRAP(CVodeInit, void *memory, CVRhsFn f, double t, N_Vector y) {
    if (!trace) {
        char path[4096];
        const char *rank = getenv("OMPI_COMM_WORLD_RANK");
        snprintf(path, sizeof path, "%s.%s", getenv("TRACE"), rank ? rank : "0");
        if (!(trace = fopen(path, "w"))) abort();
        tighten = atof(getenv("TIGHTEN"));
        atexit(finish);
    }
    rhs = f;
    fputs("start\n", trace);
    if (tighten < 1) CVodeSetMaxNumSteps(memory, -1), CVodeSetMaxErrTestFails(memory, 100);
    return __real_CVodeInit(memory, counted_rhs, t, y);
}

WRAP(CVodeReInit, void *memory, double t, N_Vector y) {
    fputs("start\n", trace);
    return __real_CVodeReInit(memory, t, y);
}

WRAP(CVodeSStolerances, void *memory, double rtol, double atol) {
    return __real_CVodeSStolerances(memory, tighten * rtol, tighten * atol);
}

WRAP(CVodeSVtolerances, void *memory, double rtol, N_Vector atol) {
    N_Vector scaled = N_VClone(atol);
    N_VScale(tighten, atol, scaled);
    int flag = __real_CVodeSVtolerances(memory, tighten * rtol, scaled);
    N_VDestroy(scaled);
    return flag;
}

WRAP(CVodeWFtolerances, void *memory, CVEwtFn function) {
    weigh = function;
    return __real_CVodeWFtolerances(memory, tightened_weights);
}

WRAP(CVode, void *memory, double t_out, N_Vector y, double *t, int task) {
    int flag = __real_CVode(memory, t_out, y, t, task);
    // Two methods take different steps, so those cannot be compared.
    if (task == CV_ONE_STEP && flag == CV_SUCCESS) return flag;
    N_Vector other = N_VClone(y);
    fprintf(trace, "output %d %.17g", flag, *t);
    write_vector(y, 1);
    CVodeGetDky(memory, *t, 1, other);
    write_vector(other, 1);
    CVodeGetErrWeights(memory, other);
    write_vector(other, tighten);
    fputs("\n", trace);
    N_VDestroy(other);
    return flag;
}
