/* Performs a plan (see plan.py) without Python. interpreter.py does the same arithmetic in the same order. */

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

enum { COPY, ADD, AVERAGE, WRITE, STEP, READ, PEEK, RECORD, ITERATE, WHEN, LAST };
enum { OK, WARNING, DISCARD, ERROR, ENDED = 100, NOT_REPRESENTABLE, NOT_FINITE };
enum { DOUBLE, FLOAT, INT8, UINT8, INT16, UINT16, INT32, UINT32, INT64, UINT64, BOOL2, BOOL3 };

typedef struct {
    int64_t target, source;
    double factor, offset;
} Link;

typedef struct {
    double time;
    bool event, terminate, early;
} StepReport;

typedef struct {
    int32_t kind, at_end, version, type;
    int64_t number; /* in the plan */
    int64_t member, period;
    int64_t count; /* of links, of values, or of the operations that a WHEN is for */
    const Link *links;
    void (*function)(void);
    void *component;
    const uint32_t *references;
    int64_t reference_count;
    double *values; /* the group's place among all values */
    void *buffer;   /* for types other than double */
    StepReport *report;
    double fixed_size; /* of the step, for a model that cannot vary it; otherwise 0 */
} Operation;

typedef struct {
    int64_t tick, rows, member, operation;
} Status;

typedef struct {
    const Operation *operations; /* up to a LAST; each change of period is announced by a WHEN */
    const int64_t *periods;
    int64_t period_count, first, stop, capacity;
    double ticks_per_second;
    double *values, *rows; /* the rows are stored by column */
    volatile Status *status; /* another process reads it if this one crashes or hangs */
} Plan;

static inline int access_model(const Operation *o, void *buffer) {
    typedef int Access2(void *, const uint32_t *, size_t, void *);
    typedef int Access3(void *, const uint32_t *, size_t, void *, size_t);
    if (o->version == 2) return ((Access2 *)o->function)(o->component, o->references, o->reference_count, buffer);
    return ((Access3 *)o->function)(o->component, o->references, o->reference_count, buffer, o->count);
}

#define INTEGER_TYPES(X)                                                                                      \
    X(INT8, int8_t, -0x1p7, 0x1p7) X(INT16, int16_t, -0x1p15, 0x1p15) X(INT32, int32_t, -0x1p31, 0x1p31)      \
    X(INT64, int64_t, -0x1p63, 0x1p63) X(UINT8, uint8_t, 0, 0x1p8) X(UINT16, uint16_t, 0, 0x1p16)             \
    X(UINT32, uint32_t, 0, 0x1p32) X(UINT64, uint64_t, 0, 0x1p64)

static int write_converted(const Operation *o) {
    for (int64_t i = 0; i < o->count; i++) {
        const double value = o->values[i];
        switch (o->type) {
#define STORE(name, c_type, lowest, above)                                                          \
    case name:                                                                                      \
        if (!(value >= lowest && value < above && value == floor(value))) return NOT_REPRESENTABLE; \
        ((c_type *)o->buffer)[i] = (c_type)value;                                                   \
        break;
            INTEGER_TYPES(STORE)
        case FLOAT: ((float *)o->buffer)[i] = (float)value; break;
        case BOOL2: ((int *)o->buffer)[i] = value != 0; break;
        case BOOL3: ((bool *)o->buffer)[i] = value != 0; break;
        }
    }
    return access_model(o, o->buffer);
}

static int read_converted(const Operation *o) {
    const int status = access_model(o, o->buffer);
    for (int64_t i = 0; status < ERROR && i < o->count; i++) {
        switch (o->type) {
#define LOAD(name, c_type, lowest, above) \
    case name: o->values[i] = (double)((c_type *)o->buffer)[i]; break;
            INTEGER_TYPES(LOAD)
        case FLOAT: o->values[i] = ((float *)o->buffer)[i]; break;
        case BOOL2: o->values[i] = ((int *)o->buffer)[i] != 0; break;
        case BOOL3: o->values[i] = ((uint8_t *)o->buffer)[i] != 0; break;
        }
    }
    return status;
}

static inline int step_model(const Operation *o, double begin, double end) {
    typedef int Step2(void *, double, double, int);
    typedef int Step3(void *, double, double, bool, bool *, bool *, bool *, double *);
    const double size = o->fixed_size ? o->fixed_size : end - begin;
    StepReport *r = o->report;
    if (o->version == 2) return ((Step2 *)o->function)(o->component, begin, size, 0);
    const int status =
        ((Step3 *)o->function)(o->component, begin, size, false, &r->event, &r->terminate, &r->early, &r->time);
    return r->terminate && status < ERROR ? ENDED : status;
}

static inline int64_t earlier(int64_t a, int64_t b) { return a < b ? a : b; }

#define EACH_LINK for (const Link *link = o->links, *const beyond = link + o->count; link < beyond; link++)

static inline bool succeeded(int outcome) { return outcome == OK || outcome == WARNING; }

/* Goes on for at most `intervals`. Returns OK, or the status of the operation named in `plan->status`. */
EXPORT int cosim_run(const Plan *plan, int64_t intervals) {
    volatile Status *const status = plan->status;
    double *const v = plan->values;
    const int64_t first = plan->first, stop = plan->stop, capacity = plan->capacity;
    const double rate = plan->ticks_per_second;
    int64_t tick = status->tick, rows = status->rows;
    double now = (double)(first + tick) / rate;
    const Operation *o;
    int outcome;

    for (; intervals > 0 && tick < stop && rows < capacity; intervals--) {
        int64_t next = plan->period_count > 1 ? stop : earlier(stop, tick + plan->periods[0]), since = tick;
        for (int64_t i = 0; plan->period_count > 1 && i < plan->period_count; i++)
            next = earlier(next, tick - tick % plan->periods[i] + plan->periods[i]);
        const double then = (double)(first + next) / rate;
        double begin = now, end = then;
        v[0] = (double)next;

        /* Tests in the order in which operations usually come cost far less than a switch on each. */
        for (o = plan->operations; o->kind != LAST;) {
            if (o->kind == WHEN) {
                since = tick, begin = now, end = then;
                if (o->period) {
                    since = tick - tick % o->period;
                    const int64_t until = earlier(since + o->period, stop);
                    if (o->at_end ? next != until : tick != since) {
                        o += o->count + 1;
                        continue;
                    }
                    begin = (double)(first + since) / rate, end = (double)(first + until) / rate;
                }
                o++;
            }
            if (o->kind == COPY) {
                EACH_LINK v[link->target] = v[link->source] * link->factor + link->offset;
                o++;
            }
            if (o->kind == WRITE) {
                status->member = o->member;
                outcome = o->type == DOUBLE ? access_model(o, o->values) : write_converted(o);
                if (!succeeded(outcome)) goto stopped;
                o++;
            }
            if (o->kind == STEP) {
                status->member = o->member;
                if (!succeeded(outcome = step_model(o, begin, end))) goto stopped;
                o++;
            }
            if (o->kind == READ || o->kind == PEEK) {
                outcome = o->type == DOUBLE ? access_model(o, o->values) : read_converted(o);
                if (!succeeded(outcome)) goto stopped;
                outcome = NOT_FINITE;
                for (int64_t i = 0; i < o->count; i++)
                    if (!isfinite(o->values[i]) && o->kind == READ) goto stopped;
                o++;
                continue;
            }
            if (o->kind == RECORD) {
                double *cell = plan->rows + rows;
                EACH_LINK *cell = v[link->source], cell += capacity;
                status->rows = ++rows;
                o++;
            } else if (o->kind == ADD) {
                EACH_LINK v[link->target] += v[link->source] * (double)(next - tick);
                o++;
            } else if (o->kind == AVERAGE) {
                EACH_LINK {
                    v[link->target] = v[link->source] / (double)(next - since) * link->factor + link->offset;
                    v[link->source] = 0;
                }
                o++;
            }
        }
        status->tick = tick = next;
        now = then;
    }
    return OK;

stopped:
    status->operation = o->number;
    return outcome;
}
