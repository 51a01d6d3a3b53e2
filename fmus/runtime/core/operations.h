/* Performs a program. cosim/master/plan.py says what each operation does. */

#ifndef COSIM_OPERATIONS_H
#define COSIM_OPERATIONS_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "config.h"
#include "loops.h"
#include "state.h"
#if WITH_SOLVER
#include "cosimulation.h"
#include "event_mode.h"
#endif

enum { DOUBLE, FLOAT, INT8, UINT8, INT16, UINT16, INT32, UINT32, INT64, UINT64, BOOL2, BOOL3 };

static inline int access_model(const Operation *o, void *buffer) {
    typedef int Access2(void *, const uint32_t *, size_t, void *);
    typedef int Access3(void *, const uint32_t *, size_t, void *, size_t);
    if (o->version == 2) return ((Access2 *)o->function)(o->self, o->references, (size_t)o->row.items.count, buffer);
    return ((Access3 *)o->function)(o->self, o->references, (size_t)o->row.items.count, buffer,
                                    (size_t)o->row.slots.count);
}

#define INTEGER_TYPES(X)                                                                                     \
    X(INT8, int8_t, -0x1p7, 0x1p7)                                                                           \
    X(INT16, int16_t, -0x1p15, 0x1p15) X(INT32, int32_t, -0x1p31, 0x1p31) X(INT64, int64_t, -0x1p63, 0x1p63) \
        X(UINT8, uint8_t, 0, 0x1p8) X(UINT16, uint16_t, 0, 0x1p16) X(UINT32, uint32_t, 0, 0x1p32)            \
            X(UINT64, uint64_t, 0, 0x1p64)

static RARELY int write_converted(const Core *core, const Operation *o) {
    void *const buffer = core->scratch;
    for (int i = 0; i < o->row.slots.count; i++) {
        const double value = o->values[i];
        switch (o->row.type) {
#define STORE(name, c_type, lowest, above)                                                          \
    case name:                                                                                      \
        if (!(value >= lowest && value < above && value == floor(value))) return NOT_REPRESENTABLE; \
        ((c_type *)buffer)[i] = (c_type)value;                                                      \
        break;
            INTEGER_TYPES(STORE)
        case FLOAT: ((float *)buffer)[i] = (float)value; break;
        case BOOL2: ((int *)buffer)[i] = value != 0; break;
        case BOOL3: ((bool *)buffer)[i] = value != 0; break;
        }
    }
    return access_model(o, buffer);
}

static RARELY int read_converted(const Core *core, const Operation *o) {
    void *const buffer = core->scratch;
    double *const values = o->values;
    const int status = access_model(o, buffer);
    for (int i = 0; status < ERROR && i < o->row.slots.count; i++) {
        switch (o->row.type) {
#define LOAD(name, c_type, lowest, above) \
    case name: values[i] = (double)((c_type *)buffer)[i]; break;
            INTEGER_TYPES(LOAD)
        case FLOAT: values[i] = ((float *)buffer)[i]; break;
        case BOOL2: values[i] = ((int *)buffer)[i] != 0; break;
        case BOOL3: values[i] = ((uint8_t *)buffer)[i] != 0; break;
        }
    }
    return status;
}

static inline int write_group(Core *core, const Operation *o) {
    const int status = o->row.type == DOUBLE ? access_model(o, o->values) : write_converted(core, o);
    return succeeded(status) ? OK : report(core, status, o->row.member, o, -1);
}

static inline int read_group(Core *core, const Operation *o) {
    double *const values = o->values;
    const int status = o->row.type == DOUBLE ? access_model(o, values) : read_converted(core, o);
    if (!succeeded(status)) return report(core, status, o->row.member, o, -1);
    for (int i = 0; i < o->row.slots.count; i++)
        if (!isfinite(values[i]) && o->row.kind == READ) {
            core->trouble.index = i;
            return report(core, NOT_FINITE, o->row.member, o, -1);
        }
    return OK;
}

/* Another processor may have read these places last, and fetching them late would double the time of a step. */
#if defined(__GNUC__) && defined(__x86_64__)
#define CLAIM(place) __asm__("prefetchw 512(%0)" : : "r"(place))
#else
#define CLAIM(place) (void)(place)
#endif

/* Thousands of models do not fit into the processor's cache, and waiting for each would double a step's time. */
static inline void fetch_early(const char *model) {
#ifdef __GNUC__
    for (int line = 0; line < 8; line++) __builtin_prefetch(model + 64 * line);
#endif
    (void)model;
}

static inline void record(Core *core, const Operation *o) {
    const double *const v = core->values;
    const int64_t capacity = core->capacity;
    double *const row = core->rows + core->position->rows++;
    EACH(o->row.items) {
        double *const place = row + link->target * capacity;
        *place = v[link->source] * link->factor + link->offset;
        CLAIM(place);
    }
}

static RARELY int perform_rare(Core *core, const Operation *o, const Timer *timer) {
    double *const v = core->values;
    switch (o->row.kind) {
    case ADD:
        EACH(o->row.items) v[link->target] += v[link->source] * core->timers[o->row.timer].weight;
        break;
    case AVERAGE:
        EACH(o->row.items) {
            v[link->target] = v[link->source] / timer->length * link->factor + link->offset;
            v[link->source] = 0;
        }
        break;
    case ITERATE: return solve_loop(core, o, timer);
#if WITH_SOLVER
    case SETTLE: return settle(core, core->solvers + o->row.member);
    case SOLVE: return solve(core, core->solvers + o->row.member, timer);
    case UPDATE: return update_part(core, core->settling, o);
    case EXTRAPOLATE: extrapolate(core, o, timer); break;
    case READ_SLOPES: return read_slopes(core, o);
#endif
    }
    return OK;
}

/* Tests in the order in which operations usually come cost far less than a switch on each. */
static int perform(Core *core, const Operation *o, const Timer *timer) {
    typedef int Step(void *, double, double, int);
    double *const v = core->values;
    volatile int64_t *const member = &core->position->member;
    for (;;) {
        if (o->row.kind == COPY) {
            const Link *link = o->links, *const beyond = link + o++->row.items.count;
            do v[link->target] = v[link->source] * link->factor + link->offset;
            while (++link < beyond);
        }
        if (o->row.kind == WRITE) {
            *member = o->row.member;
            TRY(write_group(core, o++));
        }
        if (o->row.kind == STEP) {
            const double size = timer->until - timer->since;
            if (o->upcoming) fetch_early(o->upcoming);
            *member = o->row.member;
            const int status = o->function ? ((Step *)o->function)(o->self, timer->since, size, o->is_final)
                                           : step_member(core, o->row.member, timer->since, size, 1);
            if (!succeeded(status)) TRY(report_step(core, status, o->row.member, timer));
            o++;
        }
        if (o->row.kind == READ || o->row.kind == PEEK) {
            *member = o->row.member;
            TRY(read_group(core, o++));
        } else if (o->row.kind == WHEN) {
            timer = core->timers + o->row.timer;
            o += timer->due[o->row.at_end] ? 1 : 1 + o->row.body;
        } else if (o->row.kind == RECORD) {
            record(core, o++);
        } else if (o->row.kind == LAST) {
            return OK;
        } else if (o->row.kind >= ITERATE || o->row.kind == ADD || o->row.kind == AVERAGE) {
            TRY(perform_rare(core, o, timer));
            o += 1 + o->row.body;
        }
    }
}

#endif
