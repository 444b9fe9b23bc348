// The solver under test, and the checks of its calls.
#include <limm.h>
#include <string.h>

#include "check.h"

#define OK(call) CHECK((call) == LIMM_OK)
#define REFUSED(call, status, words) CHECK((call) == (status) && strstr(limm_message(s), words))

static limm_solver *s;

static inline int64_t count(int counter) {
    int64_t value = -1;
    OK(limm_get_count(s, counter, &value));
    return value;
}
