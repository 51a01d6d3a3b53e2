/* Runs one block's generated equations. Knows nothing of FMI versions.
 * Functions that can fail return 0 and leave the reason in `message`. */

#include <ctype.h>
#include <math.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "equations.c"
#include "layout.h"
#include "resources.c"

#define PROBE_STEP 1e-9     /* before the first step, a mean reads as its value over this short time */
#define MOST_PIECES 1000000 /* bounds the work in one step, whatever longest_step asks for */

typedef enum { INSTANTIATED, INITIALIZING, STEPPING, TERMINATED, FAILED } Mode;

/* Everything that changes. Copying it is rollback; writing it out is a checkpoint. */
typedef struct {
    char guid[40];
    int32_t mode, stale; /* stale: the outputs have not followed the latest inputs or step yet */
    double time, values[N_VALUES + 1];
} Snapshot;

typedef struct {
    Snapshot now;
    Resources resources;
    double dt, means[N_WINDOWS + 1];
    size_t cursors[N_WINDOWS + 1];
    double result[N_VALUES + 2 * N_WINDOWS + N_RULES + 1], sums[N_STEPPED + 1];
    const double *arg[WORK_ARG];
    double *res[WORK_RES], w[WORK_W];
    casadi_int iw[WORK_IW];
    char message[512];
} Model;

static int fail(Model *m, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(m->message, sizeof m->message, format, arguments);
    va_end(arguments);
    return 0;
}

#define EVALUATE(m, name) \
    (block_##name((m)->arg, (m)->res, (m)->iw, (m)->w, 0) ? fail(m, "the equations failed in " #name) : 1)

static void model_reset(Model *m) {
    memset(&m->now, 0, sizeof m->now);
    memcpy(m->now.guid, GUID, sizeof GUID);
    memcpy(m->now.values, m->resources.start.values, N_KNOWNS * sizeof(double));
    m->now.mode = INSTANTIATED;
    m->now.stale = 1;
}

static int model_load(Model *m, FILE *data) {
    const char *problem = read_resources(&m->resources, data);
    const double **arg = m->arg;
    int i;
    if (problem) return fail(m, "%s", problem);
    for (i = 0; i < N_FIELDS; i++) *arg++ = m->now.values + FIELD_OFFSETS[i];
    for (i = 0; i < N_TABLES; i++) *arg++ = m->resources.tables[i].values;
    for (i = 0; i < N_WINDOWS; i++) *arg++ = m->means + i;
    *arg++ = &m->now.time;
    *arg = &m->dt;
    m->res[0] = m->result;
    model_reset(m);
    return 1;
}

/* Leaves the next states, then the step's means, in `result`. */
static int evaluate_step(Model *m, double dt) {
    int i;
    m->dt = dt;
    if (N_WINDOWS && !EVALUATE(m, windows)) return 0;
    for (i = 0; i < N_WINDOWS; i++) {
        const int s = WINDOW_SERIES[i];
        const Array *edges = &m->resources.edges[s];
        const double from = m->result[2 * i], to = m->result[2 * i + 1];
        if (!staircase_mean(edges, &m->resources.levels[s], &m->cursors[i], from, to, &m->means[i]))
            return fail(m, "the series \"%s\" covers %.15g s to %.15g s, but %.15g s to %.15g s is needed",
                        SERIES_NAMES[s], edges->values[0], edges->values[edges->count - 1], from, to);
    }
    return EVALUATE(m, step);
}

/* Brings the outputs up to date and, until the first step, the start state too. */
static int model_refresh(Model *m) {
    double *values = m->now.values;
    int i;
    if (!m->now.stale) return 1;
    if (m->now.mode <= INITIALIZING) {
        if (!EVALUATE(m, start)) return 0;
        memcpy(values + N_KNOWNS, m->result, N_STATES * sizeof(double));
        if (N_STEPPED && !evaluate_step(m, PROBE_STEP)) return 0;
        for (i = 0; i < N_STEPPED; i++) values[STEPPED[i]] = m->result[N_STATES + i];
    }
    if (N_OBSERVED && !EVALUATE(m, observe)) return 0;
    for (i = 0; i < N_OBSERVED; i++) values[OBSERVED[i]] = m->result[i];
    m->now.stale = 0;
    return 1;
}

static int model_begin(Model *m) {
    int i;
    if (!EVALUATE(m, rules)) return 0;
    for (i = 0; i < N_RULES; i++)
        if (m->result[i] == 0) return fail(m, "%s", RULES[i]);
    m->now.stale = 1;
    if (!model_refresh(m)) return 0;
    m->now.mode = STEPPING;
    return 1;
}

static int model_set(Model *m, unsigned reference, double value) {
    if (reference >= N_KNOWNS) return fail(m, "value reference %u is not a parameter or an input", reference);
    if (reference < N_PARAMETERS && m->now.mode > INITIALIZING)
        return fail(m, "%s cannot be changed after initialization", KNOWNS[reference].name);
    if (!isfinite(value) ||
        (reference < N_PARAMETERS && (value < KNOWNS[reference].lowest || value > KNOWNS[reference].highest)))
        return fail(m, "%s is %g, but must be %s", KNOWNS[reference].name, value, KNOWNS[reference].range);
    m->now.values[reference] = value;
    m->now.stale = 1;
    return 1;
}

static int model_step(Model *m, double time, double dt) {
    double left = dt;
    int i;
    if (!(dt >= 0 && isfinite(dt) && isfinite(time)))
        return fail(m, "cannot take a step of %g s from time %g s", dt, time);
    for (i = 0; i < N_STEPPED; i++) m->sums[i] = 0;
    while (left > 0) {
        double piece = left;
        m->now.time = time + (dt - left);
        if (SPLITS_STEPS) {
            if (!EVALUATE(m, longest)) return 0;
            piece = fmax(m->result[0], dt / MOST_PIECES);
            if (piece >= left - 1e-9 * dt) piece = left;
        }
        if (!evaluate_step(m, piece)) return 0;
        memcpy(m->now.values + N_KNOWNS, m->result, N_STATES * sizeof(double));
        for (i = 0; i < N_STEPPED; i++) m->sums[i] += m->result[N_STATES + i] * (piece / dt);
        left -= piece;
    }
    for (i = 0; dt > 0 && i < N_STEPPED; i++) m->now.values[STEPPED[i]] = m->sums[i];
    m->now.time = time + dt;
    m->now.stale = 1;
    return 1;
}
