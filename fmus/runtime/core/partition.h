/* The members of a partition as one system of differential equations. */

#ifndef COSIM_PARTITION_H
#define COSIM_PARTITION_H

#include <math.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#include "matrices.h"
#include "state.h"

#define DEEPEST_LOOK 44
#define MOST_KNOTS 2048
#define LEAST_STEPS 50     /* over the time so far */
#define MOST_ROWS_A_STEP 8 /* of our own blocks, which announce whatever they do abruptly */

/* Where a solver is. A step from t0 to t1 is `pending` until time has passed it: rows inside it are interpolated,
 * and only then do the members hear that it is complete. All is doubles, so that it can be saved as such. */
typedef struct {
    double origin;
    double t0, t1, taken, h; /* `taken` is the length of the step before an event cut it short, and h of the next */
    double pending, crossed, placed; /* placed: the members are at t1 */
    double begun, stepped, ended, after_event, has_rates;
    double next_event, reach;
    double is_stiff, votes, against, patience;
    double jacobian_age, lower, upper, radius, factored_for, contraction, failures, has_polynomial;
    double window_start, window_events, window_steps, last_event, stalled;
    double knots;
    double steps, stiff_steps, events, evaluations; /* for the summary */
} Progress;

struct Solver {
    const Partition *d; /* its definition in the plan */
    const Part *parts;
    int n_states, n, n_indicators; /* after the states come the integrals of the means */
    int stride;                    /* of its matrices, as in Matrix */
    int n_seen;                    /* in one look: the indicators, then the signals that those may follow */
    int updated, worst;            /* the last member to update in an event, and the state with the largest error */
    Progress *p;
    size_t size, spare; /* of its memory, and the distance to its copy for rolling back */
    double *x, *x1, *trial, *rates, *stages, *polynomial, *peak, *nominal, *scale, *first;
    double *z0, *z1, *looks, *crossed_at, *gaps, *bursts;
    double *seen, *again, *next_events, *clocks, *seed, *track;
    double *jacobian, *real, *complex_re, *complex_im, *pivots;
};

#define EACH_PART for (const Part *part = s->parts; part < s->parts + s->d->parts.count; part++)
#define SELF core->members[part->member].self

static inline bool takes_own_steps(const Solver *s) { return s->d->method >= OWN_STEPS; }

static inline int most_knots(const Solver *s) { return s->d->method == OWN_STEPS_AND_EVENTS ? MOST_KNOTS : 2; }

/* It never depends on when the run will stop. Another tool's FMU may keep a history of just the solver's steps. */
static double longest_step(const Solver *s) {
    const Partition *const d = s->d;
    if (isfinite(d->longest)) return d->longest;
    return fmin(d->row * (d->is_foreign ? 1 : MOST_ROWS_A_STEP), fmax(d->row, s->p->t0 - s->p->origin) / LEAST_STEPS);
}

/* Another tool's indicators may show only their sign. Then the states and inputs of their FMU are watched too. */
static inline bool has_watched_signals(const Solver *s, const Part *part) {
    return s->d->is_foreign && part->indicators.count;
}

static void lay_out_solver(Core *core, int number, Arena *arena) {
    Solver *const s = core->solvers + number;
    const Partition *const d = s->d = core->tables.partitions + number;
    const size_t before = arena->used;
    size_t seen = 0, clocks = 0;
    s->parts = core->tables.parts + d->parts.first;
    s->n_states = s->n_indicators = s->n_seen = 0;
    EACH_PART {
        core->members[part->member].part = part;
        s->n_states += part->states.count;
        s->n_indicators += part->indicators.count;
        s->n_seen += part->indicators.count;
        if (has_watched_signals(s, part)) s->n_seen += part->states.count + part->smooth_inputs.count;
        seen += (size_t)part->inputs.count;
        clocks += (size_t)part->clocks.count;
    }
    const size_t n = (size_t)(s->n = s->n_states + d->means.count), nz = (size_t)s->n_indicators;
    s->stride = smaller(s->n, 2 * d->lower + d->upper);
    const size_t matrix = d->method <= STIFF ? n * ((size_t)s->stride + 1) : 0;
    s->p = (Progress *)take(arena, sizeof(Progress) / sizeof(double));
    s->x = take(arena, n);
    s->x1 = take(arena, n);
    s->trial = take(arena, n);
    s->rates = take(arena, n);
    s->stages = take(arena, 9 * n);
    s->polynomial = take(arena, 4 * n);
    s->peak = take(arena, n);
    s->nominal = take(arena, n);
    s->scale = take(arena, n);
    s->first = take(arena, (size_t)(d->means.count + d->ramps.count));
    s->z0 = take(arena, (size_t)s->n_seen);
    s->z1 = take(arena, (size_t)s->n_seen);
    s->looks = take(arena, (DEEPEST_LOOK + 4) * (size_t)s->n_seen);
    s->crossed_at = take(arena, nz);
    s->gaps = take(arena, nz);
    s->bursts = take(arena, nz);
    s->seen = take(arena, seen);
    s->seed = take(arena, n + seen);
    s->clocks = take(arena, 3 * clocks);
    s->again = take(arena, (size_t)d->parts.count);
    s->next_events = take(arena, (size_t)d->parts.count);
    s->track = take(arena, d->tracked.count ? (size_t)most_knots(s) * (1 + d->tracked.count) : 0);
    s->jacobian = take(arena, matrix);
    s->real = take(arena, matrix);
    s->pivots = take(arena, 2 * n);
    s->complex_re = take(arena, matrix);
    s->complex_im = take(arena, matrix);
    s->size = arena->used - before;
    s->spare = (size_t)core->memory_size;
}

/* For a partition in an algebraic loop, which has one member. Returns that. */
static int keep_solver(Solver *s, int call) {
    double *const memory = (double *)s->p;
    if (call == SAVE) copy_numbers(memory + s->spare, memory, s->size);
    if (call == RESTORE) copy_numbers(memory, memory + s->spare, s->size);
    return s->parts->member;
}

/* Reports trouble with a member, in words. */
static int explain(Core *core, int member, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(core->trouble.text, sizeof core->trouble.text, format, arguments);
    va_end(arguments);
    return report(core, EXPLAINED, member, NULL, -1);
}

/* The member that a state or an indicator belongs to. */
static int owner_of(const Solver *s, int index, bool of_indicator) {
    EACH_PART {
        const Span own = of_indicator ? part->indicators : part->states;
        if (index < own.first + own.count) return part->member;
    }
    return s->parts->member;
}

static int run_program(Core *core, int32_t first) { return perform(core, core->operations + first, core->timers); }

/* Sets or gets a vector of which each member has its part. */
static inline int exchange(Core *core, const Solver *s, int call, double *vector) {
    EACH_PART {
        const Span own = call == GET_INDICATORS ? part->indicators : part->states;
        if (own.count)
            TRY(CALL(part->member, call, (void *, double *, size_t), SELF, vector + own.first, (size_t)own.count));
    }
    return OK;
}

/* Reads the indicators and the watched signals, with the members at the states `x`. */
static int read_indicators(Core *core, const Solver *s, const double *x, double *z) {
    double *signals = z + s->n_indicators;
    if (s->n_seen > s->n_indicators)
        EACH_PART {
            if (!has_watched_signals(s, part)) continue;
            copy_numbers(signals, x + part->states.first, (size_t)part->states.count);
            signals += part->states.count;
            copy_numbers(signals, core->values + part->smooth_inputs.first, (size_t)part->smooth_inputs.count);
            signals += part->smooth_inputs.count;
        }
    return exchange(core, s, GET_INDICATORS, z);
}

/* The knot of a Co-Simulation FMU's track that the solver's present step starts from: a time, then the values. */
static const double *knot_before(const Solver *s, const Solver *source, bool *is_last) {
    const int width = 1 + source->d->tracked.count;
    int low = 0, high = (int)source->p->knots - 1;
    while (low < high) {
        const int middle = (low + high + 1) / 2;
        if (source->track[middle * width] <= s->p->t0 + ROUNDING * fabs(s->p->t0)) low = middle;
        else high = middle - 1;
    }
    *is_last = low >= source->p->knots - 1;
    return source->track + low * width;
}

static double fed_value(const Core *core, const Solver *s, const Link *link, double time) {
    const Solver *const source = core->solvers + link->other;
    bool is_last;
    const double *const a = knot_before(s, source, &is_last), *const b = a + 1 + source->d->tracked.count;
    double value = a[1 + link->source];
    if (!is_last && link->flags & IS_REAL) value += (time - *a) / (*b - *a) * (b[1 + link->source] - value);
    return value * link->factor + link->offset;
}

/* Brings all members to a time and a state, and their signals up to date. */
static int move(Core *core, Solver *s, double time, const double *x) {
    s->p->placed = x == s->x1 && time == s->p->t1;
    s->p->evaluations++;
    EACH_PART
        TRY(CALL(part->member, SET_TIME, (void *, double), SELF, time));
    TRY(exchange(core, s, SET_STATES, (double *)x));
    EACH(s->d->feeds)
        if (link->flags & IS_REAL) core->values[link->target] = fed_value(core, s, link, time);
    return run_program(core, s->d->evaluate);
}

static int require_finite(Core *core, const Solver *s, const double *vector, double time) {
    for (int i = 0; i < s->n; i++)
        if (!isfinite(vector[i]))
            return explain(core, owner_of(s, i, false), "a state or its derivative is not finite at %.12g s", time);
    return OK;
}

/* A mean is integrated as its difference from its first value, so a constant is exact. */
static int rates_at(Core *core, Solver *s, double time, const double *x, double *rates) {
    int i = 0;
    TRY(move(core, s, time, x));
    TRY(exchange(core, s, GET_RATES, rates));
    EACH(s->d->means) {
        rates[s->n_states + i] = core->values[link->source] - s->first[i];
        i++;
    }
    return require_finite(core, s, rates, time);
}

/* The states at a time inside the last step, or beyond it. */
static void interpolate(const Solver *s, double time, double *x) {
    const double share = (time - s->p->t0) / s->p->taken, *const c = s->polynomial;
    const int n = s->n;
    for (int i = 0; i < n; i++)
        x[i] = s->x[i] + share * (c[i] + share * (c[n + i] + share * (c[2 * n + i] + share * c[3 * n + i])));
}

/* The error that a state may have. Near zero it is measured against its own past, within its nominal. */
static inline double allowed(const Solver *s, int i, double tolerance, double size) {
    const double nominal = s->nominal[i], peak = s->peak[i], least = 1e-3 * nominal;
    return tolerance * (size + 0.1 * (peak > nominal ? nominal : peak > least ? peak : least)) + 1e-16 * nominal;
}

/* The largest error of a step to x1, as a share of what is allowed. */
static double error_of(Solver *s, const double *errors, double tolerance) {
    double largest = 0;
    for (int i = 0; i < s->n; i++) {
        const double a = fabs(s->x[i]), b = fabs(s->x1[i]);
        const double own = fabs(errors[i]) / allowed(s, i, tolerance, a > b ? a : b);
        if (own > largest || own != own) {
            largest = own;
            s->worst = i;
        }
    }
    return largest;
}

/* Directional derivatives of one member's `unknowns`, for a change in the partition's states and the tangents of
 * its inputs. */
static int tangent_of(Core *core, Solver *s, const Part *part, const double *direction, Span unknowns, double *found,
                      int count) {
    const uint32_t *const wanted = core->tables.references + unknowns.first;
    const uint32_t *const knowns = core->tables.references + part->knowns.first;
    const size_t n_wanted = (size_t)unknowns.count, n_knowns = (size_t)part->knowns.count;
    const size_t n_states = (size_t)part->states.count, seeds = n_states + (size_t)part->smooth_inputs.count;
    bool moves = false;
    copy_numbers(s->seed, direction + part->states.first, n_states);
    copy_numbers(s->seed + n_states, core->tangents + part->smooth_inputs.first, seeds - n_states);
    for (size_t i = 0; i < seeds; i++) moves |= s->seed[i] != 0;
    memset(found, 0, (size_t)count * sizeof *found);
    if (!moves || !count) return OK;
#define REFERENCES void *, const uint32_t *, size_t, const uint32_t *, size_t, const double *
    if (core->members[part->member].version == 2)
        return CALL(part->member, GET_TANGENT, (REFERENCES, double *), SELF, wanted, n_wanted, knowns, n_knowns,
                    s->seed, found);
    return CALL(part->member, GET_TANGENT, (REFERENCES, size_t, double *, size_t), SELF, wanted, n_wanted, knowns,
                n_knowns, s->seed, seeds, found, (size_t)count);
}

/* Does to the tangents of the slots what a program does to their values: the chain rule along the wires. */
static int carry_tangents(Core *core, Solver *s, int32_t program, const double *direction) {
    double *const t = core->tangents;
    for (const Operation *o = core->operations + program; o->row.kind != LAST; o++) {
        const Row *const r = &o->row;
        if (r->kind == COPY)
            EACH(r->items) t[link->target] = t[link->source] * link->factor;
        /* `at_end` marks smooth variables here */
        if ((r->kind == READ || r->kind == PEEK) && r->at_end && core->members[r->member].part)
            TRY(tangent_of(core, s, core->members[r->member].part, direction, r->items, t + r->slots.first,
                           r->slots.count));
    }
    return OK;
}

/* Of the rates, for the tangents that the partition's inputs have. */
static int rate_tangents(Core *core, Solver *s, const double *direction, double *found) {
    TRY(carry_tangents(core, s, s->d->evaluate, direction));
    EACH_PART
        TRY(tangent_of(core, s, part, direction, part->rates, found + part->states.first, part->states.count));
    return OK;
}

/* The Jacobian times a direction. */
static int tangent(Core *core, Solver *s, const double *direction, double *found) {
    int i = s->n_states;
    EACH_PART
        memset(core->tangents + part->inputs.first, 0, (size_t)part->inputs.count * sizeof(double));
    TRY(rate_tangents(core, s, direction, found));
    EACH(s->d->means) found[i++] = core->tangents[link->source];
    return OK;
}

#endif
