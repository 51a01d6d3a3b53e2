/* Events: all members of a partition update in signal order, round after round, until none has anything to add. */

#ifndef COSIM_EVENT_MODE_H
#define COSIM_EVENT_MODE_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "partition.h"
#include "state.h"

#define MOST_EVENT_ROUNDS 10000
#define MOST_STALLED 1000 /* events at one instant */

static inline bool differ(double a, double b, double tolerance) { return fabs(a - b) > tolerance * fmax(1, fabs(a)); }

static inline bool has_come(double instant, double now) { return instant <= now + ROUNDING * fabs(now); }

/* Whether an input has changed that may change only in an event. */
static bool inputs_jumped(const Core *core, const Solver *s) {
    const double *const v = core->values;
    EACH(s->d->inputs)
        if (v[link->source] != s->seen[link->target]) return true;
    EACH(s->d->watched)
        if (carried(core, link) != v[link->target]) return true;
    EACH(s->d->feeds)
        if (differ(fed_value(core, s, link, s->p->t0), v[link->target], link->flags & IS_REAL ? 1e-10 : 0)) return true;
    return false;
}

/* A periodic clock ticks at origin + count x interval. A tunable one starts to count anew when its interval changes. */
enum { CLOCK_ORIGIN, CLOCK_COUNT, CLOCK_INTERVAL };

static double *clock_of(const Solver *s, const Link *link) { return s->clocks + 3 * link->other; }

static double next_tick(const double *clock) {
    return clock[CLOCK_ORIGIN] + clock[CLOCK_COUNT] * clock[CLOCK_INTERVAL];
}

static int ask_interval(Core *core, Solver *s, const Part *part, const Link *link) {
    double *const clock = clock_of(s, link), interval = 0;
    const uint32_t reference = (uint32_t)link->source;
    int qualifier = 0;
    TRY(CALL(part->member, GET_INTERVAL, (void *, const uint32_t *, size_t, double *, int *), SELF, &reference, 1,
             &interval, &qualifier));
    if (qualifier == 2 && interval != clock[CLOCK_INTERVAL]) /* it has changed */
        clock[CLOCK_ORIGIN] = next_tick(clock);
    clock[CLOCK_COUNT] = 0;
    clock[CLOCK_INTERVAL] = interval;
    if (clock[CLOCK_INTERVAL] > 0) return OK;
    return explain(core, part->member, "it gives no interval for a periodic clock at %.12g s", s->p->t0);
}

static int start_clocks(Core *core, Solver *s, const Part *part) {
    EACH(part->clocks) {
        double *const clock = clock_of(s, link), shift = link->offset;
        const uint32_t reference = (uint32_t)link->source;
        if (link->flags & IS_INPUT && !link->factor)
            TRY(CALL(part->member, GET_SHIFT, (void *, const uint32_t *, size_t, double *), SELF, &reference, 1,
                     &shift));
        clock[CLOCK_ORIGIN] = s->p->t0 + shift;
        clock[CLOCK_INTERVAL] = link->factor;
    }
    return OK;
}

/* Ticks the input clocks that are due, then passes the variables of all clocks that are active. */
static int tick_clocks(Core *core, Solver *s, const Part *part, const Operation *o) {
    int32_t active = 0, bit = 1;
    EACH(part->clocks) {
        double *const clock = clock_of(s, link);
        const uint32_t reference = (uint32_t)link->source;
        const bool is_input = link->flags & IS_INPUT;
        bool ticks = is_input && has_come(next_tick(clock), s->p->t0);
        if (ticks || !is_input)
            TRY(CALL(part->member, is_input ? SET_CLOCK : GET_CLOCK, (void *, const uint32_t *, size_t, bool *), SELF,
                     &reference, 1, &ticks));
        if (ticks && is_input && !(link->flags & IS_GIVEN)) TRY(ask_interval(core, s, part, link));
        clock[CLOCK_COUNT] += ticks;
        active |= ticks * bit;
        bit *= 2;
    }
    for (o++; o->row.kind != LAST; o += 1 + o->row.body) /* each WHEN here opens a program of its own */
        if (o->row.timer & active) TRY(perform(core, o + 1, core->timers));
    return OK;
}

static int update_part(Core *core, Solver *s, const Operation *o) {
    const Member *const m = core->members + o->row.member;
    const Part *const part = m->part;
    const double *const inputs = core->values + part->inputs.first;
    double *const seen = s->seen + part->seen;
    const ptrdiff_t k = part - s->parts;
    bool is_due = s->again[k];
    EventInfo info = {0};
    for (int i = 0; i < part->inputs.count; i++)
        is_due |= differ(inputs[i], seen[i], s->d->has_loops ? core->tables.loop_tolerance : 0);
    if (!is_due || s->p->ended) return OK;
    copy_numbers(seen, inputs, (size_t)part->inputs.count);
    if (part->clocks.count) TRY(tick_clocks(core, s, part, o));
    if (m->version == 2) {
        TRY(CALL(part->member, UPDATE_STATES, (void *, EventInfo *), SELF, &info));
    } else {
        bool f[5] = {0};
        TRY(CALL(part->member, UPDATE_STATES, (void *, bool *, bool *, bool *, bool *, bool *, double *), SELF, f,
                 f + 1, f + 2, f + 3, f + 4, &info.next));
        info.again = f[0];
        info.terminate = f[1];
        info.timed = f[4];
    }
    s->updated = part->member;
    s->again[k] = info.again != 0;
    s->next_events[k] = info.timed ? info.next : HUGE_VAL;
    EACH(part->clocks)
        if (link->flags & IS_INPUT) s->next_events[k] = fmin(s->next_events[k], next_tick(clock_of(s, link)));
    if (info.terminate) s->p->ended = 1 + part->member;
    return OK;
}

/* The solver starts afresh from whatever the event left. */
static int read_new_states(Core *core, Solver *s) {
    TRY(exchange(core, s, GET_STATES, s->x));
    TRY(exchange(core, s, GET_NOMINALS, s->nominal));
    for (int i = 0; i < s->n_states; i++) {
        s->nominal[i] = isfinite(s->nominal[i]) && s->nominal[i] ? fabs(s->nominal[i]) : 1; /* else the FMU's mistake */
        s->peak[i] = fmax(s->peak[i], fabs(s->x[i]));
    }
    s->p->has_rates = s->p->has_polynomial = 0;
    s->p->after_event = 1;
    return read_indicators(core, s, s->x, s->z0);
}

static int handle_event(Core *core, Solver *s) {
    Progress *const p = s->p;
    int rounds = 0;
    EACH_PART { /* initialization leaves a member in event mode */
        TRY(p->begun ? CALL(part->member, ENTER_EVENT, (void *), SELF) : start_clocks(core, s, part));
        s->again[part - s->parts] = 1;
    }
    p->events += p->begun;
    p->begun = 1;
    core->position->beats++;
    EACH(s->d->feeds) core->values[link->target] = fed_value(core, s, link, p->t0);
    do {
        core->settling = s;
        s->updated = -1;
        TRY(run_program(core, s->d->event));
        if (++rounds > MOST_EVENT_ROUNDS && s->updated >= 0)
            return explain(core, s->updated, "it chatters at %.12g s: its event iteration does not settle", p->t0);
    } while (s->updated >= 0);
    if (p->ended) return OK;
    p->next_event = HUGE_VAL;
    EACH_PART {
        copy_numbers(s->seen + part->seen, core->values + part->inputs.first, (size_t)part->inputs.count);
        p->next_event = fmin(p->next_event, s->next_events[part - s->parts]);
        TRY(CALL(part->member, LEAVE_EVENT, (void *), SELF));
    }
    return takes_own_steps(s) ? OK : read_new_states(core, s);
}

/* The same for an event that `member` asked for, which must let time go on. */
static int handle_own_event(Core *core, Solver *s, int member) {
    Progress *const p = s->p;
    p->stalled = p->t0 - p->last_event <= 1e-11 * fabs(p->t0) ? p->stalled + 1 : 0;
    p->last_event = p->t0;
    if (p->stalled > MOST_STALLED + s->n_indicators)
        return explain(core, member, "it chatters at %.12g s: it asks for event after event, and time stands still",
                       p->t0);
    return handle_event(core, s);
}

static int observe(Core *core, Solver *s) {
    TRY(run_program(core, s->d->observe));
    if (!s->p->stepped)
        EACH(s->d->means) core->values[link->target] = core->values[link->source];
    return OK;
}

/* A member may end the run. The rest of the interval is performed only if that was at its very end. */
static int end_run(Core *core, const Solver *s, const Timer *timer) {
    core->ended_by = (int64_t)s->p->ended - 1;
    core->ended_at = fmax(s->p->t0, timer->since);
    return s->p->t0 < timer->until - 1e-9 * (timer->until - timer->since) ? ENDED : OK;
}

#endif
