/* Finds the first instant in a step at which an event indicator changes between z > 0 and z <= 0. */

#ifndef COSIM_CROSSINGS_H
#define COSIM_CROSSINGS_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>

#include "partition.h"
#include "state.h"

#define FINEST_LOOK 8    /* divisions of a step, in search of an indicator that crosses zero and returns */
#define FINEST_BLIND 16  /* the same where an indicator shows only its sign */
#define BLIND_LOOKS 32   /* at least, at such an indicator, over the time for which it has kept its sign */
#define OFF_CENTRE 0.382 /* so that no period can hide between the instants that are looked at */
#define LONGEST_BURST 10
#define MOST_EVENTS 100000 /* in one window of time; see begin_step */

typedef struct {
    double time, *z;
} Look;

static inline bool crosses(double a, double b) { return (a > 0) != (b > 0); }

static bool any_crosses(const Solver *s, Look a, Look b) {
    for (int i = 0; i < s->n_indicators; i++)
        if (crosses(a.z[i], b.z[i])) return true;
    return false;
}

static int look(Core *core, Solver *s, Look at) {
    interpolate(s, at.time, s->trial);
    TRY(move(core, s, at.time, s->trial));
    return read_indicators(core, s, s->trial, at.z);
}

static double resolution(const Solver *s, double time) { return 4e-15 * fmax(fabs(time), s->p->taken); }

/* The Illinois method on the earliest of the crossings. It cuts the step short just after that. */
static int close_in(Core *core, Solver *s, Look a, Look b) {
    const size_t n = (size_t)s->n_seen;
    Look left = {a.time, s->looks + (DEEPEST_LOOK + 1) * n}, right = {b.time, left.z + n}, next = {0, right.z + n};
    double weight = 1, width = b.time - a.time; /* the weight of the left end */
    int side = 0;
    copy_numbers(left.z, a.z, n);
    copy_numbers(right.z, b.z, n);
    for (int tries = 1; right.time - left.time > resolution(s, right.time); tries++) {
        const double gap = right.time - left.time, margin = resolution(s, right.time) / 2;
        double share = 1;
        for (size_t i = 0; i < n; i++)
            if (crosses(left.z[i], right.z[i]))
                share = fmin(share, weight * left.z[i] / (weight * left.z[i] - right.z[i]));
        if (tries % 4 == 0) {
            share = gap > width / 8 ? 0.5 : share;
            width = gap;
        }
        next.time = left.time + fmin(fmax(share * gap, margin), gap - margin);
        TRY(look(core, s, next));
        const int now = any_crosses(s, left, next) ? 1 : -1;
        Look *const end = now > 0 ? &right : &left;
        const Look old = *end;
        *end = next;
        next = old;
        weight = now != side ? 1 : now > 0 ? weight / 2 : weight * 2;
        side = now;
    }
    if (right.time < s->p->t1) {
        s->p->t1 = right.time;
        interpolate(s, right.time, s->x1);
    }
    copy_numbers(s->z1, right.z, n);
    s->p->crossed = 1;
    s->p->placed = 0;
    return OK;
}

/* How far a value bends between two looks, if that is enough for it to turn round there. Otherwise 0. */
static double turning(Look a, Look inside, Look b, int i) {
    const double change = b.z[i] - a.z[i], bend = fabs(inside.z[i] - a.z[i] - OFF_CENTRE * change);
    return 8 * bend > fabs(change) ? bend : 0;
}

/* Whether three looks leave no room for a crossing that the outer two do not show. */
static bool is_plain(const Solver *s, Look a, Look inside, Look b) {
    for (int i = 0; i < s->n_indicators; i++) {
        const double bend = turning(a, inside, b, i);
        if (!bend) continue;
        if (crosses(a.z[i], b.z[i]) || crosses(a.z[i], inside.z[i])) return false;
        if (4 * bend > fmin(fabs(inside.z[i]), fmin(fabs(a.z[i]), fabs(b.z[i])))) return false;
    }
    return true;
}

/* An indicator of constant size, as OpenModelica's are, gives no warning of a crossing. One is taken to be possible
 * wherever a signal of its FMU turns round, and in any stretch that is long beside the indicator's own pace. */
static bool may_hide_pulse(Solver *s, Look a, Look inside, Look b) {
    bool is_blind = false, is_long = false;
    for (int i = 0; i < s->n_indicators; i++) {
        if (fabs(a.z[i]) != fabs(b.z[i]) || fabs(a.z[i]) != fabs(inside.z[i])) continue;
        const double quiet = s->bursts[i] ? fmax(b.time - s->crossed_at[i], s->gaps[i]) : b.time - s->p->origin;
        is_blind = true;
        is_long |= BLIND_LOOKS * (b.time - a.time) > quiet;
    }
    for (int i = s->n_indicators; is_blind && i < s->n_seen; i++) {
        if (turning(a, inside, b, i) <= s->d->tolerance * (fabs(inside.z[i]) + 1e-6)) continue;
        s->p->reach = fmin(s->p->reach, s->p->taken / 2); /* so that the steps keep up with that signal */
        return true;
    }
    return is_long;
}

/* Just after an event an indicator is close to zero, and may be back across at once. So there it looks deeper. */
static int search(Core *core, Solver *s, Look a, Look b, int depth) {
    const bool found = any_crosses(s, a, b), goes_on = s->p->after_event && a.time == s->p->t0 && !found;
    const Look inside = {a.time + OFF_CENTRE * (b.time - a.time), s->looks + depth * s->n_seen};
    const bool may_bend = depth < (goes_on ? DEEPEST_LOOK : FINEST_LOOK);
    const bool may_hide = s->d->is_foreign && depth < FINEST_BLIND;
    if (!(may_bend || may_hide) || b.time - a.time <= 4 * resolution(s, b.time))
        return found ? close_in(core, s, a, b) : OK;
    TRY(look(core, s, inside));
    if (any_crosses(s, a, inside) && !found && !may_bend) return close_in(core, s, a, inside);
    if (!(may_bend && !is_plain(s, a, inside, b)) && !(may_hide && may_hide_pulse(s, a, inside, b))) {
        if (!found) return OK;
        return any_crosses(s, a, inside) ? close_in(core, s, a, inside) : close_in(core, s, inside, b);
    }
    TRY(search(core, s, a, inside, depth + 1));
    return s->p->crossed ? OK : search(core, s, inside, b, depth + 1);
}

static int find_crossing(Core *core, Solver *s) {
    if (!s->p->placed) TRY(move(core, s, s->p->t1, s->x1));
    TRY(read_indicators(core, s, s->x1, s->z1));
    return search(core, s, (Look){s->p->t0, s->z0}, (Look){s->p->t1, s->z1}, 0);
}

/* Stops a model that chatters. The pace of an indicator also bounds the next steps, so that they do not outrun it. */
static int count_crossings(Core *core, Solver *s, int *member) {
    static const char ADVICE[] = "give the switch some hysteresis, or let the motion come to rest";
    Progress *const p = s->p;
    for (int i = 0; i < s->n_indicators; i++) {
        const double gap = s->bursts[i] ? p->t0 - s->crossed_at[i] : HUGE_VAL;
        if (!crosses(s->z0[i], s->z1[i])) continue;
        *member = owner_of(s, i, true);
        /* One brief pulse, as of a threshold that is only touched, does not set the pace. */
        s->gaps[i] = s->bursts[i] ? fmax(gap, s->gaps[i] / 2) : p->t0 - p->origin;
        s->crossed_at[i] = p->t0;
        s->bursts[i] = gap <= 1e-11 * fmax(fabs(p->t0), longest_step(s)) ? s->bursts[i] + 1 : 1;
        if (s->bursts[i] > LONGEST_BURST)
            return explain(core, *member, "it chatters at %.9g s, switching back and forth with no time between; %s",
                           p->t0, ADVICE);
        /* The interpolant of a long step may only seem to cross, from a state that starts on the boundary. */
        if (s->bursts[i] > 2) p->reach = fmin(p->reach, p->taken / 1000);
        if (gap > 1e-6 * longest_step(s)) p->reach = fmin(p->reach, gap);
    }
    if (++p->window_events <= MOST_EVENTS) return OK;
    return explain(core, *member, "it chatters from %.9g s, with %d events by %.9g s; %s", p->window_start, MOST_EVENTS,
                   p->t0, ADVICE);
}

#endif
