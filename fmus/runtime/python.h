/* Stands for a Python block of N_VALUES numbers in a system. The state is kept here, so that saving and
 * rolling back need no Python. hosted.py has the other side. */

#ifndef COSIM_PYTHON_H
#define COSIM_PYTHON_H

#include <stddef.h>
#include <string.h>

#include "common.h"

#ifndef N_VALUES
#error "N_VALUES must be defined before this header"
#endif

enum { RESET, OBSERVE, BEGIN, ADVANCE };

typedef struct {
    double time, initializing, values[N_VALUES + 1];
    int stale;
} Snapshot;

typedef struct {
    Snapshot now;
    Source source;
    char message[MESSAGE_SIZE];
} Model;

static inline size_t model_state_size(const Model *m) { return sizeof m->now; }

static inline void model_save(Model *m, char *bytes) { memcpy(bytes, &m->now, sizeof m->now); }

static inline int model_restore(Model *m, const char *bytes) {
    memcpy(&m->now, bytes, sizeof m->now);
    return 1;
}

static int call_python(Model *m, int method, double dt) {
    m->now.stale = method == RESET || method == ADVANCE;
    return m->source.python(m->source.file, method, (double *)&m->now, dt, m->message);
}

static int model_load(Model *m, const Source *source) {
    m->source = *source;
    if (!source->python) return fail(m, "this block needs Python");
    return 1;
}

static void model_release(Model *m) { (void)m; }

static int model_reset(Model *m) { return call_python(m, RESET, 0); }

static void model_set_up(Model *m, double start, double stop) {
    (void)stop;
    m->now.time = start;
}

static int model_set(Model *m, unsigned reference, double value) {
    m->now.values[reference] = value;
    m->now.stale = 1;
    return 1;
}

static int model_get(Model *m, unsigned reference, double *value) {
    if (m->now.stale && !call_python(m, OBSERVE, 0)) return 0;
    *value = m->now.values[reference];
    return 1;
}

static int model_begin(Model *m) { return call_python(m, BEGIN, 0); }

static int model_step(Model *m, double time, double dt) {
    m->now.time = time;
    return call_python(m, ADVANCE, dt);
}

#endif
