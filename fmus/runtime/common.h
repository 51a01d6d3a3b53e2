/* What a block and a system of blocks have in common.
 *
 * Each has a `Model` and the same model_* functions, on which instance.h builds the FMI calls.
 * Functions that can fail return 0 and leave the reason in the model's `message`. */

#ifndef COSIM_COMMON_H
#define COSIM_COMMON_H

#include <math.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>

#define MESSAGE_SIZE 512

typedef enum { INSTANTIATED, INITIALIZING, STEPPING, TERMINATED, FAILED, IN_EVENT, CONTINUOUS, N_MODES } Mode;

/* Every saved state starts so. `stale`: the outputs have not followed the latest inputs or step yet. */
#define STATE_HEAD       \
    char guid[40];       \
    int32_t mode, stale; \
    double time

typedef struct {
    STATE_HEAD;
} Head;

/* A parameter or an input. */
typedef struct {
    const char *name;
    double lowest, highest;
    const char *range;
} Known;

/* Runs a method of a Python block, which is known by its file. See python.h. */
typedef int Callback(const char *file, int method, double *state, double dt, char *message);

/* Where a block finds its data. `location` is the resources folder, as a URI or a path. */
typedef struct {
    const char *location, *file;
    Callback *python;
} Source;

static int write_message(char *message, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, MESSAGE_SIZE, format, arguments);
    va_end(arguments);
    return 0;
}

#define fail(m, ...) write_message((m)->message, __VA_ARGS__)

/* Returns whether a parameter or an input may take a value, and otherwise leaves the reason in `message`. */
static inline int admit(const Known *known, int is_parameter, int parameters_open, double value, char *message) {
    if (is_parameter && !parameters_open)
        return write_message(message, "%s cannot be changed after initialization", known->name);
    if (!isfinite(value) || (is_parameter && (value < known->lowest || value > known->highest)))
        return write_message(message, "%s is %g, but must be %s", known->name, value, known->range);
    return 1;
}

#endif
