/* A Co-Simulation FMU as a partition of its own: with inputs that change through the step, sub-steps, or events. */

#ifndef COSIM_COSIMULATION_H
#define COSIM_COSIMULATION_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "event_mode.h"
#include "partition.h"
#include "solver.h"
#include "state.h"

/* The slots that follow an extrapolated input's sample. */
enum { SAMPLE, LAST_SAMPLE, LAST_SLOPE, LAST_SIZE, GIVEN_SLOPE };

/* Predicts inputs for the step's end. Where the source gives no derivative, the slope is that between the last two
 * samples, held to twice the one before, so that a jump is not overshot. */
static void extrapolate(Core *core, const Operation *o, const Timer *timer) {
    const double size = timer->until - timer->since;
    EACH(o->row.items) {
        double *const past = core->values + link->source;
        const double newest = (past[SAMPLE] - past[LAST_SAMPLE]) / past[LAST_SIZE], earlier = past[LAST_SLOPE];
        double slope =
            isnan(newest) || newest * earlier < 0 ? 0 : copysign(fmin(fabs(newest), 2 * fabs(earlier)), newest);
        if (isfinite(past[GIVEN_SLOPE])) slope = past[GIVEN_SLOPE] * link->factor;
        core->values[link->target] = past[SAMPLE] + slope * size;
        past[LAST_SAMPLE] = past[SAMPLE];
        past[LAST_SLOPE] = newest;
        past[LAST_SIZE] = size;
    }
}

static int read_slopes(Core *core, const Operation *o) {
    const uint32_t *const reference = o->references;
    double *const slope = o->values;
    const int32_t order = 1;
    core->position->member = o->row.member;
#define ONE_SLOPE void *, const uint32_t *, size_t, const int32_t *, double *
    const int status = o->version == 2
                           ? ((int (*)(ONE_SLOPE))o->function)(o->self, reference, 1, &order, slope)
                           : ((int (*)(ONE_SLOPE, size_t))o->function)(o->self, reference, 1, &order, slope, 1);
    return succeeded(status) ? OK : report(core, status, o->row.member, o, -1);
}

/* Notes the outputs that continuous blocks follow. At an event there is a knot before it and one after. */
static int add_knot(Core *core, Solver *s) {
    double *knot = s->track + (size_t)s->p->knots * (1 + s->d->tracked.count);
    if (!s->d->tracked.count) return OK;
    if (s->p->knots++ >= most_knots(s))
        return explain(core, s->parts->member, "it has over %d events in one step; shorten the step",
                       MOST_KNOTS / 2 - 1);
    *knot = s->p->t0;
    EACH(s->d->tracked) *++knot = core->values[link->source];
    return OK;
}

static int set_ramps(Core *core, Solver *s, double share, double length) {
    const Part *const part = s->parts;
    const double *const ends = s->first + s->d->means.count;
    const int32_t order = 1;
    int i = 0;
    EACH(s->d->ramps) core->values[link->target] = (1 - share) * core->values[link->source] + share * ends[i++];
    TRY(run_program(core, s->d->evaluate));
    i = 0;
    if (core->members[part->member].calls[SET_SLOPES])
        EACH(s->d->ramps) {
            const uint32_t reference = (uint32_t)link->other;
            const double slope = (ends[i++] - core->values[link->source]) / length;
            TRY(CALL(part->member, SET_SLOPES, (void *, const uint32_t *, size_t, const int32_t *, const double *),
                     SELF, &reference, 1, &order, &slope));
        }
    return OK;
}

/* Steps to `then`, stopping at each event on the way. */
static int reach(Core *core, Solver *s, double then, double count, const Timer *timer) {
    Progress *const p = s->p;
    const int member = s->parts->member;
    const StepReport *const report = core->members[member].report;
    const bool has_events = s->d->method == OWN_STEPS_AND_EVENTS;
    do {
        const double until = has_events && !has_come(then, p->next_event) ? fmax(p->next_event, p->t0) : then;
        const bool moves = until > p->t0;
        core->position->member = member;
        core->position->beats++;
        const int status = moves ? step_member(core, member, p->t0, until - p->t0, count) : OK;
        if (!succeeded(status)) return report_step(core, status, member, timer);
        const bool early = has_events && moves && report->early && !has_come(until, report->time);
        const bool stands = early && !(report->time > p->t0);
        p->t0 = early ? fmax(report->time, p->t0) : until;
        if (!has_events || !(stands || (moves && report->event) || has_come(p->next_event, p->t0))) continue;
        TRY(run_program(core, s->d->observe));
        TRY(add_knot(core, s));
        TRY(handle_own_event(core, s, member));
        TRY(run_program(core, s->d->observe));
        TRY(add_knot(core, s));
    } while (p->t0 < then && !p->ended);
    return OK;
}

/* An FMU that takes no input derivatives gets at least two sub-steps, the first with its inputs as at the step's
 * start and the last as at its end. That is of second order too, and leaves its outputs true to their inputs. */
static int cosimulate(Core *core, Solver *s, const Timer *timer) {
    const Member *const m = core->members + s->parts->member;
    const double size = m->fixed_size ? m->fixed_size : timer->until - timer->since;
    const bool interpolates = m->calls[SET_SLOPES], splits = s->d->ramps.count && !interpolates && !m->fixed_size;
    const double count = fmax(1 + splits, ceil(size / s->d->longest - 1e-9));
    double *const sums = s->first, *ends = sums + s->d->means.count;
    EACH(s->d->ramps) *ends++ = core->values[link->target];
    memset(sums, 0, (size_t)s->d->means.count * sizeof *sums);
    s->p->t0 = timer->since;
    s->p->knots = 0;
    TRY(add_knot(core, s));
    for (double k = 0; k < count && !s->p->ended; k++) {
        const double then = k + 1 == count ? timer->until : timer->since + size * ((k + 1) / count);
        int i = 0;
        if (!k || s->d->ramps.count)
            TRY(set_ramps(core, s, interpolates ? k / count : count > 1 ? k / (count - 1) : 0.5, size));
        TRY(reach(core, s, then, count, timer));
        if (s->d->means.count) TRY(run_program(core, s->d->observe));
        EACH(s->d->means) core->values[link->target] = (sums[i++] += core->values[link->source]) / (k + 1);
    }
    ends = sums + s->d->means.count;
    EACH(s->d->ramps) core->values[link->target] = *ends++;
    return OK;
}

/* The operations on a partition of either kind. */

static int settle(Core *core, Solver *s) {
    const bool is_first = !s->p->begun;
    if (s->p->ended) return OK;
    if (takes_own_steps(s) && !is_first) TRY(run_program(core, s->d->evaluate));
    if (s->d->method == OWN_STEPS) s->p->begun = 1;
    else if (is_first || inputs_jumped(core, s)) TRY(handle_event(core, s));
    else if (!takes_own_steps(s)) return OK;
    TRY(observe(core, s));
    return is_first ? add_knot(core, s) : OK;
}

static int solve(Core *core, Solver *s, const Timer *timer) {
    if (!s->p->ended && s->d->method != OWN_STEPS && inputs_jumped(core, s)) {
        TRY(handle_event(core, s));
        if (takes_own_steps(s)) TRY(observe(core, s));
    }
    if (!s->p->ended) TRY(takes_own_steps(s) ? cosimulate(core, s, timer) : integrate(core, s, timer));
    if (s->p->ended) TRY(end_run(core, s, timer));
    s->p->stepped = 1;
    TRY(observe(core, s));
    return add_knot(core, s);
}

#endif
