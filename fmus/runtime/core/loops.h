/* Solves z = g(z) for the torn wires of an ITERATE, by damped Newton iteration.
 *
 * The Jacobian comes from differences, then from Broyden's updates while those work. It is kept from one step
 * to the next, so a linear loop costs two evaluations. Wires that are not real are iterated by substitution. */

#ifndef COSIM_LOOPS_H
#define COSIM_LOOPS_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "config.h"
#include "matrices.h"
#include "state.h"
#if WITH_SOLVER
#include "partition.h"
#endif

#define MOST_ROUNDS 60
#define MOST_TORN 2000 /* beyond which there is no room for a Jacobian, and only substitution is tried */
#define AIM 1e-4 /* of the tolerance. What cannot be improved further need only meet the tolerance itself. */

typedef struct {
    Core *core;
    const Operation *o;
    const Timer *timer;
    const Link *links;
    int n, tries, successes, steps, abandoned; /* abandoned: the status after which nothing else can be tried */
    int64_t ended_by;
    double *known, *jacobian, *factors, *pivots, *z, *residual, *step, *trial, *after;
} Loop;

static void lay_out_loop(Loop *l, Arena *arena, size_t n) {
    const size_t square = n <= MOST_TORN ? n * n : 0;
    l->known = take(arena, 1);
    l->jacobian = take(arena, square);
    l->factors = take(arena, square);
    l->pivots = take(arena, n);
    l->z = take(arena, n);
    l->residual = take(arena, n);
    l->step = take(arena, n);
    l->trial = take(arena, n);
    l->after = take(arena, n);
}

static int keep_member(Core *core, int number, int call) {
    Member *const m = core->members + number;
    if (call == RESTORE) return CALL(number, call, (void *, void *), m->self, m->saved);
    if (call == RELEASE && !m->saved) return OK;
    const int status = CALL(number, call, (void *, void **), m->self, &m->saved);
    if (call == RELEASE) m->saved = NULL;
    return status;
}

/* Saves, restores or releases the state of all that steps in the loop. */
static int keep_states(Loop *l, int call) {
    for (const Operation *o = l->o + 1; o->row.kind != LAST; o += 1 + o->row.body) {
        int member = o->row.member;
        if (o->row.kind != STEP && o->row.kind != SOLVE) continue;
#if WITH_SOLVER
        if (o->row.kind == SOLVE) member = keep_solver(l->core->solvers + member, call);
#endif
        l->steps = 1;
        TRY(keep_member(l->core, member, call));
    }
    return OK;
}

/* Runs the body from z. Returns the length of g(z) - z in the real wires, or NaN if a block refuses z. */
static double try_values(Loop *l, const double *z, double *residual) {
    Core *const core = l->core;
    double squares = 0;
    if (l->abandoned) return NAN;
    if (l->tries++) l->abandoned = keep_states(l, RESTORE);
    if (l->abandoned) return NAN;
    core->ended_by = l->ended_by;
    for (int i = 0; i < l->n; i++) core->values[l->links[i].target] = z[i];
    const int status = perform(core, l->o + 1, l->timer);
    if (status != OK) {
        if (is_final(status) || (!l->steps && status != NOT_FINITE)) l->abandoned = status;
        return NAN;
    }
    core->failing = 0;
    l->successes++;
    for (int i = 0; i < l->n; i++) {
        residual[i] = carried(core, l->links + i) - z[i];
        if (l->links[i].flags & IS_REAL) squares += residual[i] * residual[i];
    }
    return sqrt(squares);
}

static void take_differences(Loop *l) {
    const int n = l->n;
    for (int j = 0; j < n; j++) {
        int defined = 0;
        copy_numbers(l->trial, l->z, n);
        for (int sign = 1; sign >= -1 && !defined && l->links[j].flags & IS_REAL; sign -= 2) {
            l->trial[j] = l->z[j] + sign * 1e-6 * fmax(1, fabs(l->z[j]));
            defined = isfinite(try_values(l, l->trial, l->after));
        }
        for (int i = 0; i < n; i++) {
            const bool counts = defined && l->links[i].flags & IS_REAL;
            l->jacobian[i * n + j] = counts ? (l->after[i] - l->residual[i]) / (l->trial[j] - l->z[j]) : 0;
        }
    }
}

/* Goes to the trial point. An update from a move within rounding would be noise. */
static void accept_trial(Loop *l, double share) {
    const int n = l->n;
    double moved = 0, size = 0;
    for (int i = 0; i < n; i++) {
        l->step[i] *= share;
        moved += l->step[i] * l->step[i];
        size += l->z[i] * l->z[i];
    }
    for (int i = 0; i < n && moved > 1e-16 * fmax(1, size); i++) {
        double *const row = l->jacobian + i * n, surprise = l->after[i] - l->residual[i];
        for (int j = 0; j < n; j++) surprise -= row[j] * l->step[j];
        for (int j = 0; j < n && l->links[i].flags & IS_REAL; j++) row[j] += surprise * l->step[j] / moved;
    }
    copy_numbers(l->z, l->trial, n);
    copy_numbers(l->residual, l->after, n);
    *l->known = 1;
}

/* Moves z to a better point, which is the last one tried. Returns false if there is none. */
static bool improve(Loop *l, double *size) {
    const int n = l->n;
    const Matrix matrix = {n, n, n, n, l->factors, NULL, l->pivots};
    for (int fresh = !*l->known; fresh < 2 && n <= MOST_TORN; fresh++) {
        bool moves = false;
        if (fresh) take_differences(l);
        copy_numbers(l->factors, l->jacobian, (size_t)n * n);
        for (int i = 0; i < n; i++) l->step[i] = -l->residual[i];
        factorize(&matrix);
        substitute(&matrix, l->step, NULL);
        for (int i = 0; i < n; i++) moves |= l->step[i] != 0;
        for (double share = 1; moves && share > (fresh ? 3e-8 : 0.9); share /= 2) {
            for (int i = 0; i < n; i++) l->trial[i] = l->z[i] + share * l->step[i];
            const double reached = try_values(l, l->trial, l->after);
            if (reached < (fresh ? 1 - 1e-4 : 0.5) * *size) {
                accept_trial(l, share);
                *size = reached;
                return true;
            }
        }
    }
    *l->known = 0;
    return false;
}

static int iterate(Loop *l) {
    Core *const core = l->core;
    const double tolerance = core->tables.loop_tolerance;
    double *const z = l->z, *const residual = l->residual, size = try_values(l, z, residual), gap = NAN;
    int worst = 0;
    if (!isfinite(size)) { /* zero is the usual guess, and a usual pole */
        for (int i = 0; i < l->n; i++) z[i] = l->links[i].flags & IS_REAL ? 1 : z[i];
        size = try_values(l, z, residual);
    }
    for (int rounds = 0; rounds < MOST_ROUNDS && isfinite(size); rounds++) {
        double error = 0;
        bool switches = false;
        for (int i = 0; i < l->n; i++) {
            const double own = fabs(residual[i]) / fmax(1, fabs(z[i]));
            if (own > error) {
                error = own;
                worst = i;
                gap = fabs(residual[i]);
            }
            switches |= own > 0 && !(l->links[i].flags & IS_REAL);
        }
        if (!switches) {
            if (error <= AIM * tolerance) return OK;
            if (improve(l, &size)) continue;
            if (error <= tolerance && isfinite(try_values(l, z, residual))) return OK;
        }
        /* At a jump or on a flat, substitution may get further. */
        for (int i = 0; i < l->n; i++) z[i] += switches && l->links[i].flags & IS_REAL ? 0 : residual[i];
        size = try_values(l, z, residual);
    }
    if (l->abandoned) return l->abandoned;
    if (!l->successes) return NOT_FINITE; /* no input works, so the loop is not to blame */
    core->failing = 0;
    core->trouble.index = worst;
    core->trouble.gap = gap;
    return report(core, UNSOLVED, -1, l->o, -1);
}

static int solve_loop(Core *core, const Operation *o, const Timer *timer) {
    Loop l = {core, o, timer, o->links, o->row.items.count, .ended_by = core->ended_by};
    Arena arena = {o->values, 0};
    if (!l.n) return perform(core, o + 1, timer);
    lay_out_loop(&l, &arena, (size_t)l.n);
    for (int i = 0; i < l.n; i++) {
        l.z[i] = carried(core, l.links + i);
        if (l.links[i].flags & IS_GIVEN || !isfinite(l.z[i])) l.z[i] = core->values[l.links[i].target];
    }
    int status = keep_states(&l, SAVE);
    if (status == OK) status = iterate(&l);
    const int released = status == FATAL ? OK : keep_states(&l, RELEASE);
    return status == OK ? released : status;
}

#endif
