/* The calls that FMI 2 and FMI 3 share, on the `Model` of a block or of a system. A wrong call returns an error
 * and a message. The two versions number their statuses alike. */

#ifndef COSIM_INSTANCE_H
#define COSIM_INSTANCE_H

#include <math.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common.h"
#include "model.h"

enum { FINE, WARNED, DISCARDED, REFUSED };

typedef struct {
    Model model;
    void (*logger)(void);
    void *environment;
    char name[256];
} Instance;

/* Passes the model's message to the host's logger. fmi2.c and fmi3.c define it, as their loggers differ. */
static void say(Instance *instance, int status, const char *category);

#define MODE(mode) (1 << (mode))
#define EXCHANGING (MODE(IN_EVENT) | MODE(CONTINUOUS))
#define RUNNING (MODE(INSTANTIATED) | MODE(INITIALIZING) | MODE(STEPPING) | EXCHANGING)
#define ANY_MODE (RUNNING | MODE(TERMINATED) | MODE(FAILED))

static const char *const MODE_NAMES[] = {
    "before initialization mode", "in initialization mode", "after initialization in co-simulation",
    "after termination",          "after an error",         "in event mode of Model Exchange",
    "in continuous-time mode of Model Exchange"};

static int refuse(Instance *instance) {
    instance->model.now.mode = FAILED;
    if (instance->logger) say(instance, REFUSED, "logStatusError");
    return REFUSED;
}

/* Refuses the call with a message unless the condition holds. It needs the instance `c` and its model `m`. */
#define REQUIRE(condition, ...)   \
    do {                          \
        if (!(condition)) {       \
            fail(m, __VA_ARGS__); \
            return refuse(c);     \
        }                         \
    } while (0)

/* Opens a call named `function`: declares `m`, and refuses the call outside `modes`. */
#define ENTER_AS(function, modes) \
    Model *m = c;                 \
    if (!m) return REFUSED;       \
    REQUIRE(MODE(m->now.mode) & (modes), "%s is not allowed %s", function, MODE_NAMES[m->now.mode])

#define ENTER(modes) ENTER_AS(__func__, modes)

/* Returns the status of a call, after logging any new warning or error. */
static inline int outcome(void *c, int succeeded) {
#ifdef HAS_EVENTS
    Instance *instance = c;
    const int warning = instance->model.warning;
    instance->model.warning = 0;
    if (succeeded && warning > 1 && instance->logger) say(instance, WARNED, "logStatusWarning");
    if (succeeded && warning) return WARNED;
#endif
    return succeeded ? FINE : refuse(c);
}

static void free_instance(void *c) {
    if (c) model_release(c);
    free(c);
}

/* `objection` is why the request cannot be met, or NULL. */
static void *new_instance(const char *name, const char *guid, const char *resources, int exchange,
                          void (*logger)(void), void *environment, const char *objection) {
    Instance *instance = calloc(1, sizeof(Instance));
    const Source source = {resources, "data.bin", NULL};
    if (!instance) return NULL;
    snprintf(instance->name, sizeof instance->name, "%s", name ? name : "");
    instance->logger = logger;
    instance->environment = environment;
#ifdef HAS_EVENTS
    instance->model.exchange = exchange;
#else
    if (exchange) objection = "this FMU supports only co-simulation";
#endif
    if (!guid || strcmp(guid, model_guid())) objection = "the GUID or token does not match this binary";
    if (objection) fail(&instance->model, "%s", objection);
    else if (model_load(&instance->model, &source)) return instance;
    refuse(instance);
    free_instance(instance);
    return NULL;
}

static int unsupported(void *c, const char *function) {
    ENTER_AS(function, ANY_MODE);
    REQUIRE(0, "%s is not supported by this FMU", function);
}

static int only_reals(void *c, size_t count) {
    ENTER(ANY_MODE);
    REQUIRE(!count, "this FMU has only real variables of 64 bits");
    return FINE;
}

static int set_up(void *c, const char *function, double tolerance, double start, int has_stop, double stop) {
    ENTER_AS(function, MODE(INSTANTIATED));
    REQUIRE(isfinite(start) && (!has_stop || stop >= start), "cannot run from %g s to %g s", start, stop);
    model_set_up(m, start, has_stop ? stop : HUGE_VAL);
#ifdef HAS_EVENTS
    if (tolerance > 0) model_tolerate(m, tolerance);
#endif
    (void)tolerance;
    return FINE;
}

static int change_mode(void *c, const char *function, int from, Mode to) {
    ENTER_AS(function, from);
    m->now.mode = to;
    return FINE;
}

static int begin(void *c, const char *function) {
    ENTER_AS(function, MODE(INITIALIZING));
    return outcome(c, model_begin(m));
}

static int reset(void *c) { return c ? outcome(c, model_reset(c)) : REFUSED; }

static inline int get_values(void *c, const char *function, const unsigned *references, size_t count,
                             double *values) {
    ENTER_AS(function, ANY_MODE);
    REQUIRE(!count || (references && values), "%s was given a null pointer", function);
    for (size_t i = 0; i < count; i++)
        if (!model_get(m, references[i], values + i)) return refuse(c);
    return FINE;
}

static inline int set_values(void *c, const char *function, const unsigned *references, size_t count,
                             const double *values) {
    ENTER_AS(function, RUNNING);
    REQUIRE(!count || (references && values), "%s was given a null pointer", function);
    for (size_t i = 0; i < count; i++)
        if (!model_set(m, references[i], values[i])) return refuse(c);
    return FINE;
}

static inline int take_step(void *c, const char *function, double time, double dt) {
    ENTER_AS(function, MODE(STEPPING));
    return outcome(c, model_step(m, time, dt));
}

/* Saved states. One is plain bytes, so serializing it is a copy. */

static int is_state(const Model *m, const void *bytes) {
    Head head;
    memcpy(&head, bytes, sizeof head);
    return !memcmp(head.guid, m->now.guid, sizeof head.guid) && head.mode >= 0 && head.mode < N_MODES &&
           isfinite(head.time);
}

static int get_state(void *c, const char *function, void **state) {
    ENTER_AS(function, ANY_MODE);
    void *const bytes = state ? realloc(*state, model_state_size(m)) : NULL;
    REQUIRE(bytes, "there is no room for the state");
    *state = bytes;
    model_save(m, bytes);
    return FINE;
}

static int set_state(void *c, const char *function, void *state) {
    ENTER_AS(function, ANY_MODE);
    REQUIRE(state && is_state(m, state), "%s needs a state of this FMU", function);
    return model_restore(m, state) ? FINE : refuse(c);
}

static int free_state(void **state) {
    if (state) {
        free(*state);
        *state = NULL;
    }
    return FINE;
}

static int state_size(void *c, const char *function, const void *state, size_t *size) {
    ENTER_AS(function, ANY_MODE);
    REQUIRE(state && size, "%s was given a null pointer", function);
    *size = model_saved_size(state);
    return FINE;
}

static int serialize(void *c, const char *function, const void *state, void *bytes, size_t size) {
    ENTER_AS(function, ANY_MODE);
    REQUIRE(state && bytes && size >= model_saved_size(state), "%s needs a state and a buffer to hold it", function);
    memcpy(bytes, state, model_saved_size(state));
    return FINE;
}

static int deserialize(void *c, const char *function, const void *bytes, size_t size, void **state) {
    ENTER_AS(function, ANY_MODE);
    REQUIRE(bytes && size >= sizeof m->now && is_state(m, bytes) && size == model_saved_size(bytes),
            "these bytes are not a state of this FMU");
    if (state) *state = malloc(size);
    REQUIRE(state && *state, "there is no room for the state");
    memcpy(*state, bytes, size);
    return FINE;
}

#ifdef HAS_EVENTS

static int exchanging(void *c, const char *function) {
    ENTER_AS(function, ANY_MODE);
    REQUIRE(m->exchange, "%s is not allowed in co-simulation", function);
    return FINE;
}

static int set_time(void *c, const char *function, double time) {
    ENTER_AS(function, RUNNING);
    REQUIRE(isfinite(time), "the time cannot be %g s", time);
    if (exchanging(c, function)) return REFUSED;
    model_set_time(m, time);
    return FINE;
}

static int update(void *c, const char *function, EventInfo *info) {
    ENTER_AS(function, MODE(IN_EVENT));
    REQUIRE(info, "%s was given a null pointer", function);
    return outcome(c, model_update(m, info));
}

static int leave_event(void *c, const char *function) {
    ENTER_AS(function, MODE(IN_EVENT));
    m->now.mode = CONTINUOUS;
    return outcome(c, model_leave_event(m));
}

static int complete(void *c, const char *function, int *event) {
    ENTER_AS(function, MODE(CONTINUOUS));
    return outcome(c, model_complete_step(m, event));
}

/* Sets or gets the continuous states, or gets another of the solver's vectors. */
static inline int pass_vector(void *c, const char *function, int which, double *x, size_t count) {
    if (exchanging(c, function)) return REFUSED;
    Model *m = c;
    REQUIRE(count == (size_t)model_count(m, which) && (x || !count),
            "%s was given room for %d values, but this FMU has %d", function, (int)count, model_count(m, which));
    if (!count) return outcome(c, 1);
    return outcome(c, which == SET_STATES ? model_set_states(m, x) : model_vector(m, which, x));
}

#endif

#endif
