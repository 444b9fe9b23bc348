// The few checks that the C tests share.
#include <math.h>
#include <stdio.h>

static int passed, failed;

#define CHECK(condition) \
    ((condition) ? passed++ : (fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__, #condition), failed++))

#define CLOSE(value, expected, tolerance) CHECK(fabs((value) - (expected)) <= (tolerance))

static int summary(const char *name) {
    printf("%s: %d passed, %d failed\n", name, passed, failed);
    return failed > 0;
}
