/* Transport delays. A signal is noted at each step of the solver, at each event, and at time events as close as the
 * tolerance needs. It is read by a polynomial through up to six knots, none of them beyond a mark. */

#ifndef COSIM_DELAYS_H
#define COSIM_DELAYS_H

#include <math.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include "block_model.h"
#include "history.h"

#if !N_DELAYS
#error "this header is for a block that has a delay"
#endif

#define STENCIL 6            /* knots of one polynomial */
#define ECHOES 4             /* of a jump, which count as marks too */
#define CLOSEST 1e-8         /* two knots, as a share of the delay */
#define FIRST_SPACING 1e-5   /* after a mark, as a share of the delay */
#define MOST_NOTED (1 << 25) /* knots, which take a gigabyte */

/* The highest divided difference of `count` knots from `first`. With `newton`, it leaves all of Newton's form there. */
static double divided(const Knot *knots, int first, int count, double *newton) {
    double d[STENCIL + 1];
    for (int i = 0; i < count; i++) d[i] = i ? knots[first + i].before : knots[first].after;
    for (int k = 1; k < count; k++)
        for (int i = count - 1; i >= k; i--)
            d[i] = (d[i] - d[i - 1]) / (knots[first + i].time - knots[first + i - k].time);
    if (newton) memcpy(newton, d, (size_t)count * sizeof *d);
    return d[count - 1];
}

/* The stencil grows towards the middle, unless the other side is far smoother, as it is beside a kink. */
static double past_value(const History *h, double time) {
    const Knot *const knots = h->knots;
    const int lowest = h->replayed - 1, highest = h->coming < h->count ? h->coming : h->count - 1;
    int first = h->oldest > lowest ? h->oldest : lowest, count = 2;
    double newton[STENCIL], value = 0;
    if (highest == lowest) return knots[lowest].after;
    for (int last = highest - 1; first < last;) {
        const int middle = (first + last + 1) / 2;
        if (knots[middle].time <= time) first = middle;
        else last = middle - 1;
    }
    for (; count < STENCIL && (first > lowest || first + count <= highest); count++) {
        if (first == lowest || first + count > highest) {
            first -= first > lowest;
            continue;
        }
        const double left = fabs(divided(knots, first - 1, count + 1, NULL)),
                     right = fabs(divided(knots, first, count + 1, NULL));
        first -= time - knots[first].time < knots[first + count - 1].time - time ? left <= 4 * right : 4 * left < right;
    }
    divided(knots, first, count, newton);
    while (count--) value = value * (time - knots[first + count].time) + newton[count];
    return value;
}

static int read_delays(Model *m) {
    if (!EVALUATE(m, delays)) return 0;
    for (int i = 0; i < N_DELAYS; i++) {
        const History *const h = m->now.histories + i;
        m->means[i] = h->replayed ? past_value(h, m->now.time - m->result[3 * i + 1]) : m->result[3 * i + 2];
    }
    return 1;
}

static void forget_the_past(History *h) {
    const int gone = h->oldest - STENCIL;
    if (gone <= 0) return;
    memmove(h->knots, h->knots + gone, (size_t)(h->count - gone) * sizeof(Knot));
    h->count -= gone;
    h->oldest -= gone;
    h->coming -= gone;
    h->replayed = h->replayed > gone ? h->replayed - gone : 1;
}

/* Returns 0 if there is not enough memory. */
static int make_room(History *h, size_t count) {
    if (count <= h->room) return 1;
    Knot *const knots = count <= MOST_NOTED ? realloc(h->knots, count * sizeof(Knot)) : NULL;
    if (!knots) return 0;
    h->knots = knots;
    h->room = count;
    return 1;
}

/* A host's solver leaves noise on the signal, which no spacing removes. Noise is known by an error that changes its
 * sign from knot to knot. So below a thousandth of the delay, the spacing shrinks only while the sign stays. */
static void adapt_spacing(History *h, double allowed, double delay) {
    const int first = h->count - 1 - STENCIL;
    const double error = 3.5 * divided(h->knots, first, STENCIL + 1, NULL); /* at a spacing of 1 */
    const int is_noise = error * divided(h->knots, first - 1, STENCIL + 1, NULL) < 0;
    const double least = is_noise ? delay / 1000 : fmin(delay / 1000, h->spacing / 2);
    h->spacing = fmin(2 * h->spacing, fmax(least, pow(allowed / (fabs(error) + 1e-300), 1. / STENCIL)));
}

/* A knot that lies too close to the one before gives way to the next. Returns 0 if there is no room. */
static int note_knot(History *h, double time, double value, double delay, double tolerance) {
    int smooth = 1;
    if (h->count && time <= h->last_event) return 1;
    /* Some hosts also report points that they only try, so what lies ahead of this one is taken back. */
    while (h->count && h->knots[h->count - 1].time >= time) h->count--;
    if (h->coming > h->count) h->coming = h->count;
    if (h->oldest > 256 && 2 * h->oldest > h->count) forget_the_past(h);
    if ((size_t)h->count >= h->room && !make_room(h, h->room ? 2 * h->room : 512)) return 0;
    Knot *knot = h->knots + h->count;
    if (h->count > 1 && !knot[-1].mark && knot[-1].time - knot[-2].time < CLOSEST * delay) knot--;
    else {
        h->coming += h->coming == h->count;
        h->count++;
    }
    *knot = (Knot){time, value, value, 0};
    h->peak = fmax(h->peak, fabs(value));
    for (int i = 1; i <= STENCIL && smooth; i++) smooth = h->count > STENCIL + 1 && !knot[-i].mark;
    if (!smooth) return 1;
    adapt_spacing(h, 0.1 * tolerance * fmax(fmin(h->peak, fmax(1, fabs(value))), 1e-3), delay);
    return 1;
}

static void pass_event(History *h, double time, double value, double delay) {
    Knot *const now = h->knots + h->count - 1;
    double mark = h->count == 1 || fabs(value - now->before) > 1e-11 * fmax(h->peak, fabs(value)) ? ECHOES + 1 : 0;
    now->after = value;
    while (h->coming < h->count && h->knots[h->coming].time + delay <= time + 1e-13 * fabs(time)) {
        mark = fmax(mark, h->knots[h->coming].mark - 1);
        h->oldest = h->coming;
        h->replayed = ++h->coming;
        while (h->coming < h->count && !h->knots[h->coming].mark) h->coming++;
    }
    while (h->replayed && h->oldest + 2 < h->coming && h->knots[h->oldest + 1].time <= time - delay) h->oldest++;
    h->last_event = time;
    if (mark > now->mark) {
        now->mark = mark;
        h->spacing = fmin(h->spacing ? h->spacing : HUGE_VAL, FIRST_SPACING * delay);
    }
    if (now->mark && h->coming == h->count) h->coming--;
    h->spacing = fmin(fmax(h->spacing, 2 * CLOSEST * delay), delay / 4);
    h->next_event = fmin(time + h->spacing, h->coming < h->count ? h->knots[h->coming].time + delay : HUGE_VAL);
}

static int note_delays(Model *m, int in_event) {
    const double time = m->now.time, tolerance = m->now.tolerance ? m->now.tolerance : 1e-6;
    if (!EVALUATE(m, delays)) return 0;
    for (int i = 0; i < N_DELAYS; i++) {
        const double value = m->result[3 * i], delay = m->result[3 * i + 1];
        History *const h = m->now.histories + i;
        const int is_noted = in_event && h->count && h->knots[h->count - 1].time == time; /* as it was before */
        if (!is_noted && !note_knot(h, time, value, delay, tolerance))
            return fail(m, "there is no memory for over %d values within its delay; give this block a step", h->count);
        if (in_event) pass_event(h, time, value, delay);
    }
    return 1;
}

static size_t knots_size(const Snapshot *state) {
    size_t count = 0;
    for (int i = 0; i < N_DELAYS; i++) count += (size_t)state->histories[i].count;
    return count * sizeof(Knot);
}

/* The saved snapshot gets no addresses, so that equal states are equal bytes. */
static void save_knots(const Model *m, Snapshot *saved, char *bytes) {
    for (int i = 0; i < N_DELAYS; i++) {
        const History *const h = m->now.histories + i;
        if (h->count) memcpy(bytes, h->knots, (size_t)h->count * sizeof(Knot));
        bytes += (size_t)h->count * sizeof(Knot);
        saved->histories[i].knots = NULL;
        saved->histories[i].room = 0;
    }
}

/* Into the model's own memory, whose addresses the saved snapshot is given. */
static int restore_knots(Model *m, Snapshot *saved, const char *bytes) {
    for (int i = 0; i < N_DELAYS; i++) {
        History *const own = m->now.histories + i, *const h = saved->histories + i;
        if (!make_room(own, (size_t)h->count)) return fail(m, "there is not enough memory");
        if (h->count) memcpy(own->knots, bytes, (size_t)h->count * sizeof(Knot));
        bytes += (size_t)h->count * sizeof(Knot);
        h->knots = own->knots;
        h->room = own->room;
    }
    return 1;
}

#endif
