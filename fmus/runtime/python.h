/* Stands for a Python block of N_VALUES numbers in a system. The state is kept here, so that saving and
 * rolling back need no Python. hosted.py has the other side. */

#include "common.h"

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

#include "plain_state.h"

static int call(Model *m, int method, double dt) {
    m->now.stale = method == RESET || method == ADVANCE;
    return m->source.python(m->source.file, method, (double *)&m->now, dt, m->message);
}

static int model_load(Model *m, const Source *source) {
    m->source = *source;
    return source->python || fail(m, "this block needs Python");
}

static void model_release(Model *m) { (void)m; }

static int model_reset(Model *m) { return call(m, RESET, 0); }

static void model_set_up(Model *m, double start, double stop) {
    (void)stop;
    m->now.time = start;
}

static int model_set(Model *m, unsigned reference, double value) {
    m->now.values[reference] = value;
    return m->now.stale = 1;
}

static int model_get(Model *m, unsigned reference, double *value) {
    if (m->now.stale && !call(m, OBSERVE, 0)) return 0;
    *value = m->now.values[reference];
    return 1;
}

static int model_begin(Model *m) { return call(m, BEGIN, 0); }

static int model_step(Model *m, double time, double dt) {
    m->now.time = time;
    return call(m, ADVANCE, dt);
}
