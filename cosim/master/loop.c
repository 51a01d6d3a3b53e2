/* Drives the core in fmus/runtime/core by ticks, from one communication point to the next. */

#include "core.h"

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

typedef struct {
    const int64_t *periods; /* of the timers; that of timer 0 is spare */
    const int64_t *grids;   /* the periods that are no multiple of another */
    const int64_t *stops;   /* further ticks at which an interval ends, in order */
    int64_t n_timers, n_grids, n_stops, first, stop;
    double per_second;
} Ticks;

static inline int64_t earlier(int64_t a, int64_t b) { return a < b ? a : b; }

static inline void set_timer(Timer *timer, const Ticks *t, int64_t since, int64_t until) {
    timer->since = (double)(t->first + since) / t->per_second;
    timer->until = (double)(t->first + until) / t->per_second;
    timer->length = (double)(until - since);
}

static int64_t next_stop(const Ticks *t, int64_t tick) {
    int64_t low = 0, high = t->n_stops;
    while (low < high) {
        const int64_t middle = (low + high) / 2;
        if (t->stops[middle] > tick) high = middle;
        else low = middle + 1;
    }
    return low < t->n_stops ? t->stops[low] : t->stop;
}

/* Sets the timers for the interval from `tick`, and returns its end. */
static inline int64_t enter(Core *core, const Ticks *t, int64_t tick) {
    const bool is_even = t->n_grids == 1 && !t->n_stops;
    int64_t next = is_even ? earlier(t->stop, tick + t->grids[0]) : t->stop;
    for (int64_t i = 0; !is_even && i < t->n_grids; i++)
        next = earlier(next, tick - tick % t->grids[i] + t->grids[i]);
    if (t->n_stops) next = earlier(next, next_stop(t, tick));
    core->values[0] = (double)next;
    set_timer(core->timers, t, tick, next);
    for (int64_t i = 1; i < t->n_timers; i++) {
        const int64_t since = tick - tick % t->periods[i], until = earlier(since + t->periods[i], t->stop);
        Timer *const timer = core->timers + i;
        timer->weight = (double)(next - tick);
        timer->due[0] = since == tick;
        timer->due[1] = until == next;
        if (timer->due[0] || timer->due[1]) set_timer(timer, t, since, until);
    }
    return next;
}

EXPORT int cosim_open(Core *core, const Ticks *t) {
    core->timers->due[0] = core->timers->due[1] = 1;
    return open_core(core, (double)t->first / t->per_second);
}

EXPORT void cosim_close(Core *core) { close_core(core); }

EXPORT void cosim_enter(Core *core, const Ticks *t) { enter(core, t, core->position->tick); }

EXPORT int cosim_perform(Core *core, int program) {
    core->position->beats++;
    core->failing = 0;
    return perform(core, core->operations + program, core->timers);
}

/* Goes on for at most `intervals`, and no further than there is room for rows. */
EXPORT int cosim_run(Core *core, const Ticks *t, int program, int64_t intervals) {
    volatile Position *const position = core->position;
    int64_t tick = position->tick;
    core->failing = 0;
    for (; intervals > 0 && tick < t->stop && position->rows < core->capacity && core->ended_by < 0; intervals--) {
        tick = enter(core, t, tick);
        TRY(perform(core, core->operations + program, core->timers));
        position->tick = tick;
    }
    return OK;
}

#if WITH_SOLVER
EXPORT const double *cosim_counts(const Core *core, int partition) { return &core->solvers[partition].p->steps; }
#endif
