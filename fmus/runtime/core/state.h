/* What the core keeps while it performs a plan, and how it reports trouble. */

#ifndef COSIM_STATE_H
#define COSIM_STATE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "calls.h"
#include "tables.h"

enum { OK, WARNING, DISCARD, ERROR, FATAL, ENDED = 100, NOT_REPRESENTABLE, NOT_FINITE, UNSOLVED, EXPLAINED };

#ifdef __GNUC__
#define RARELY __attribute__((noinline)) /* which keeps the busiest loop small */
#else
#define RARELY
#endif

#define ROUNDING 1e-13 /* instants that differ by this share are one */

typedef struct {
    double time;
    bool event, terminate, early;
} StepReport;

typedef struct Solver Solver;

typedef struct {
    void *self;
    int64_t version;   /* of FMI, whose signatures its functions have */
    int64_t is_final;  /* no state from before the start of its present step will be restored */
    double fixed_size; /* of its step, if it cannot vary that; otherwise 0 */
    StepReport *report;
    Function *calls[N_CALLS];
    void *saved;
    const Part *part;
} Member;

/* A row, with all that the busiest operations need at hand. */
typedef struct {
    Row row;
    int32_t version, is_final;
    Function *function; /* that a transfer or a step calls */
    void *self;
    void *upcoming; /* in a large plan, the model of a step that comes soon after this one */
    const uint32_t *references;
    const Link *links;
    double *values; /* a transfer's slots, or the memory of an ITERATE */
} Operation;

/* A period, and whether the present interval is its first and its last. Timer 0 is the interval itself. */
typedef struct {
    double since, until;
    double weight, length; /* of the present interval in an average over the period, and of them all */
    int64_t due[2];
} Timer;

typedef struct {
    int64_t tick, rows, member, beats;
} Position;

/* In an operation, in one of a member's calls, or else in the words of `text`. What does not apply is -1. */
typedef struct {
    int64_t status, member, operation, call, index;
    int64_t repeated; /* it follows other trouble with no success between, so the first says more */
    double begin, end, gap;
    char text[256];
} Trouble;

/* cosim/master/structures.py has the same fields. Whoever runs the plan fills in those up to `stop`. */
typedef struct Core {
    Tables tables;
    Member *members;
    Function *const *transfers; /* for each row */
    Timer *timers;
    double *values, *rows;       /* the rows are stored by column */
    volatile Position *position; /* another process may read it if this one crashes or hangs */
    int (*react)(struct Core *); /* to `trouble`. It returns the status to go on with. */
    int64_t capacity;
    double stop;

    int64_t ended_by; /* the member that ended the run, or -1 */
    double ended_at;
    double *memory; /* all that changes in the core, besides the values */
    int64_t memory_size;
    Trouble trouble;
    Operation *operations;
    Solver *solvers, *settling;
    double *scratch, *tangents;
    int64_t failing;
} Core;

#define TRY(attempt)                   \
    do {                               \
        const int tried = (attempt);   \
        if (tried != OK) return tried; \
    } while (0)

#define EACH(span)                                                                                                 \
    for (const Link *link = core->tables.links + (span).first, *const beyond = link + (span).count; link < beyond; \
         link++)

/* operations.h defines this. Loops and solvers, which are operations, perform programs in their turn. */
static int perform(Core *core, const Operation *o, const Timer *timer);

static inline bool succeeded(int status) { return status == OK || status == WARNING; }

static inline bool is_final(int status) { return status == FATAL || status == ENDED; }

static inline double carried(const Core *core, const Link *link) {
    return core->values[link->source] * link->factor + link->offset;
}

static inline void copy_numbers(double *to, const double *from, size_t count) { memcpy(to, from, count * sizeof *to); }

/* Notes trouble, and returns the status with which whoever runs the plan wants to go on. */
static RARELY int report(Core *core, int status, int member, const Operation *o, int call) {
    Trouble *const t = &core->trouble;
    t->status = status;
    t->member = member;
    t->call = call;
    t->repeated = core->failing;
    t->operation = o ? o - core->operations : -1;
    status = core->react(core);
    core->failing = status != OK;
    return status;
}

/* Calls one of a member's functions. `parameters` are its types, in brackets. */
#define CALL(number, call, parameters, ...) \
    (core->position->member = (number),     \
     checked(core, number, call, ((int(*) parameters)core->members[number].calls[call])(__VA_ARGS__)))

static inline int checked(Core *core, int member, int call, int status) {
    return succeeded(status) ? OK : report(core, status, member, NULL, call);
}

/* One of `count` equal parts of a member's step. */
static RARELY int step_member(Core *core, int number, double begin, double size, double count) {
    typedef int Step2(void *, double, double, int);
    typedef int Step3(void *, double, double, bool, bool *, bool *, bool *, double *);
    const Member *const m = core->members + number;
    StepReport *const r = m->report;
    if (m->fixed_size) size = m->fixed_size / count;
    if (m->version == 2) return ((Step2 *)m->calls[DO_STEP])(m->self, begin, size, (int)m->is_final);
    const int status = ((Step3 *)m->calls[DO_STEP])(m->self, begin, size, m->is_final, &r->event, &r->terminate,
                                                    &r->early, &r->time);
    return r->terminate && status < ERROR ? ENDED : status;
}

static int report_step(Core *core, int status, int member, const Timer *timer) {
    core->trouble.begin = timer->since;
    core->trouble.end = timer->until;
    return report(core, status, member, NULL, DO_STEP);
}

/* Hands out parts of one allocation. Without a `base` it only counts. */
typedef struct {
    double *base;
    size_t used;
} Arena;

static double *take(Arena *arena, size_t count) {
    arena->used += count;
    return arena->base ? arena->base + arena->used - count : NULL;
}

#endif
