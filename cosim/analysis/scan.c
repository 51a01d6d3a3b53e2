/* Applies the generated function step(carry, fixed, row) -> (carry, result) to one row after another. */

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* The slope of a root is infinite at zero. Where it does not count it is multiplied by zero, which must give zero. */
static inline double off_zero(double x) { return x == 0 ? 1e-200 : x; }
#define sqrt(x) sqrt(off_zero(x))
#define pow(x, y) pow(off_zero(x), y)
#define log(x) log(off_zero(x))

#define CASADI_SYMBOL_EXPORT static
#include "step.c"

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

/* Returns 0 if there is not enough memory. With a negative `direction` it starts from the last row. */
EXPORT int cosim_scan(long long count, int direction, double *carry, const double *fixed, const double *rows,
                      double *results) {
    const double *arg[WORK_ARG];
    double *res[WORK_RES], *const w = malloc((WORK_W + CARRY_SIZE) * sizeof(double));
    casadi_int *const iw = malloc(WORK_IW * sizeof(casadi_int));
    const int has_memory = w && iw;
    for (long long i = 0; has_memory && i < count; i++) {
        const long long k = direction < 0 ? count - 1 - i : i;
        arg[0] = carry, arg[1] = fixed, arg[2] = rows + k * ROW_SIZE;
        res[0] = w + WORK_W, res[1] = results + k * RESULT_SIZE;
        step(arg, res, iw, w, 0);
        memcpy(carry, w + WORK_W, CARRY_SIZE * sizeof(double));
    }
    free(w);
    free(iw);
    return has_memory;
}
