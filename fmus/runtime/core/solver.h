/* Advances a partition's states with variable steps, from event to event.
 *
 * Both methods are one-step methods. They lose nothing by starting afresh after an event or a sample, and a copy
 * of their memory is all that a rollback or a checkpoint needs. */

#ifndef COSIM_SOLVER_H
#define COSIM_SOLVER_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <string.h>

#include "crossings.h"
#include "dormand_prince.h"
#include "event_mode.h"
#include "partition.h"
#include "radau.h"
#include "state.h"

#define MOST_SOLVER_STEPS 1000000 /* in one window of time; see begin_step */

/* A nonstiff step that stability keeps short asks for the stiff method, and a stiff step that the other method could
 * take asks for that. Each return makes the next change slower, so that the two do not take turns. */
static void choose_method(Solver *s, double stiffness) {
    Progress *const p = s->p;
    if (s->d->method != AUTOMATIC) return;
    if (p->is_stiff ? stiffness < 2 : stiffness > 0.6) {
        p->votes++;
        p->against = 0;
    } else if (++p->against > (p->is_stiff ? 0 : 5)) p->votes = 0;
    if (p->votes < (p->is_stiff ? 30 : 15 + p->patience)) return;
    p->patience += p->is_stiff * (15 + p->patience);
    p->is_stiff = !p->is_stiff;
    p->votes = p->has_rates = p->has_polynomial = 0;
    p->jacobian_age = NO_JACOBIAN;
}

static int try_step(Core *core, Solver *s, double last, double *error, double *stiffness) {
    Progress *const p = s->p;
    *error = *stiffness = 0;
    p->placed = 0;
    if (!s->n) return OK;
    if (!p->is_stiff) return try_dormand_prince(core, s, p->taken, error, stiffness);
    TRY(try_radau(core, s, p->taken, last, error));
    *stiffness = p->taken * p->radius;
    return OK;
}

/* Takes one step towards `limit`, as long as the tolerance allows. A model that refuses a trial gets a shorter one. */
static int take_solver_step(Core *core, Solver *s, double limit) {
    Progress *const p = s->p;
    const double last = p->taken, longest = longest_step(s), shortest = 2e-15 * fabs(p->t0) + 1e-30 * longest;
    double error, stiffness, most_growth = 10;
    if (!p->h) {
        p->h = p->reach = longest / 1024;
        p->is_stiff = s->d->method == STIFF;
    }
    if (s->n && !p->is_stiff && !p->has_rates) TRY(rates_at(core, s, p->t0, s->x, s->rates));
    for (;; most_growth = 1) {
        const double wanted = fmax(fmin(p->h, fmin(p->reach, longest)), shortest), left = limit - p->t0;
        p->t1 = left <= wanted * (1 + 1e-6) ? limit
                                            : p->t0 + (left < 8 * wanted ? left / ceil(left / wanted - 1e-6) : wanted);
        p->taken = p->t1 - p->t0;
        const int status = try_step(core, s, last, &error, &stiffness);
        if (is_final(status)) return status;
        if (status == OK) core->failing = 0;
        const double factor =
            status == OK && isfinite(error) ? 0.9 * pow(error + 1e-10, p->is_stiff ? -0.25 : -0.2) : 0.25;
        if (status == OK && error <= 1) {
            const bool keeps =
                factor >= 1 && ((p->is_stiff && factor < 1.3) || p->taken * fmin(factor, most_growth) < wanted);
            p->h = keeps ? wanted : p->taken * fmin(factor, most_growth);
            break;
        }
        p->h = p->taken * fmax(factor, 0.1);
        p->has_polynomial = 0;
        if (wanted > shortest) continue;
        if (status != OK) return status;
        return explain(core, owner_of(s, s->worst, false),
                       "no step from %.12g s is short enough; a state may be growing without bound", p->t0);
    }
    if (!p->is_stiff) copy_numbers(s->rates, s->stages + 6 * s->n, (size_t)s->n);
    if (p->jacobian_age == NEW_JACOBIAN) p->jacobian_age = OLD_JACOBIAN;
    p->has_rates = !p->is_stiff;
    p->has_polynomial = p->is_stiff;
    p->steps++;
    p->stiff_steps += p->is_stiff;
    p->reach = s->n_indicators ? fmin(2 * p->reach, longest) : HUGE_VAL;
    choose_method(s, stiffness);
    return OK;
}

/* As fixed-step code does it: there is no error control, and an event shows at the end of its step. */
static int take_euler_step(Core *core, Solver *s, double limit) {
    Progress *const p = s->p;
    const double count = ceil((limit - p->t0) / s->d->longest - 1e-6);
    TRY(rates_at(core, s, p->t0, s->x, s->rates));
    p->t1 = count > 1 ? p->t0 + (limit - p->t0) / count : limit;
    p->h = p->taken = p->t1 - p->t0;
    p->steps++;
    for (int i = 0; i < s->n; i++) s->x1[i] = s->x[i] + (s->polynomial[i] = p->taken * s->rates[i]);
    TRY(move(core, s, p->t1, s->x1));
    TRY(read_indicators(core, s, s->x1, s->z1));
    p->crossed = any_crosses(s, (Look){p->t0, s->z0}, (Look){p->t1, s->z1});
    return OK;
}

/* Leaves a step pending that ends at `limit` or before. Chatter is too many events or steps within a window of time
 * that is no longer than a row, nor than the longest step. */
static int begin_step(Core *core, Solver *s, double limit) {
    Progress *const p = s->p;
    core->position->beats++;
    p->crossed = 0;
    if (!(p->t0 - p->window_start < fmin(s->d->row, longest_step(s))) || !p->h) {
        p->window_start = p->t0;
        p->window_events = p->window_steps = 0;
    }
    if (limit - p->t0 <= 1e-14 * fabs(limit)) { /* too short to integrate */
        memset(s->polynomial, 0, 4 * (size_t)s->n * sizeof(double));
        copy_numbers(s->x1, s->x, (size_t)s->n);
        p->t1 = fmax(limit, p->t0);
        p->taken = 1;
        p->placed = p->has_polynomial = 0;
        copy_numbers(s->z1, s->z0, (size_t)s->n_seen);
    } else if (s->d->method == EULER) {
        TRY(take_euler_step(core, s, limit));
    } else {
        TRY(take_solver_step(core, s, limit));
        if (s->n_indicators) TRY(find_crossing(core, s));
    }
    p->pending = 1;
    p->after_event = 0;
    if (p->t1 == limit || p->crossed || p->taken > longest_step(s) / 2 || ++p->window_steps <= MOST_SOLVER_STEPS)
        return OK;
    return explain(
        core, owner_of(s, s->worst, false),
        "the solver took %d steps from %.9g s to %.9g s; it may chatter at a jump that it reports no event for",
        MOST_SOLVER_STEPS, p->window_start, p->t0);
}

/* Tells the members that a step is complete. `asking` becomes one that asks for an event. */
static int complete_parts(Core *core, Solver *s, int *asking) {
    EACH_PART {
        int old[2] = {0};
        bool flags[2] = {0};
        const bool is_final = core->members[part->member].is_final;
        if (core->members[part->member].version == 2)
            TRY(CALL(part->member, COMPLETE_STEP, (void *, int, int *, int *), SELF, is_final, old, old + 1));
        else TRY(CALL(part->member, COMPLETE_STEP, (void *, bool, bool *, bool *), SELF, is_final, flags, flags + 1));
        if (old[0] || flags[0]) *asking = part->member;
        if (old[1] || flags[1]) s->p->ended = 1 + part->member;
    }
    return OK;
}

static int complete_step(Core *core, Solver *s) {
    Progress *const p = s->p;
    int asking = -1;
    if (!p->placed) TRY(move(core, s, p->t1, s->x1));
    p->t0 = p->t1;
    p->pending = 0;
    for (int i = 0; i < s->n; i++) {
        s->x[i] = s->x1[i];
        s->peak[i] = fmax(s->peak[i], fabs(s->x[i]));
    }
    TRY(complete_parts(core, s, &asking));
    if (p->ended) return OK;
    if (has_come(p->next_event, p->t0))
        EACH_PART
            if (s->next_events[part - s->parts] == p->next_event) asking = part->member;
    if (p->crossed) TRY(count_crossings(core, s, &asking));
    copy_numbers(s->z0, s->z1, (size_t)s->n_seen);
    if (asking >= 0) return handle_own_event(core, s, asking);
    return inputs_jumped(core, s) ? handle_event(core, s) : OK;
}

/* How far a step may go. Only a partition that nothing outside can disturb runs ahead of the master. */
static double step_limit(const Core *core, const Solver *s, double end, double slack) {
    const Partition *const d = s->d;
    double limit = d->inputs.count || d->feeds.count || d->means.count ? end : fmax(core->stop, end);
    EACH(d->feeds) {
        const Solver *const source = core->solvers + link->other;
        bool is_last;
        const double *const knot = knot_before(s, source, &is_last);
        if (!is_last) limit = fmin(limit, knot[1 + source->d->tracked.count]);
    }
    return s->p->next_event <= limit + (limit == end ? slack : 0) ? s->p->next_event : limit;
}

static int integrate(Core *core, Solver *s, const Timer *timer) {
    Progress *const p = s->p;
    const double end = timer->until, length = end - timer->since, slack = ROUNDING * fmax(fabs(end), length);
    int i = s->n_states;
    EACH(s->d->means) {
        s->first[i - s->n_states] = core->values[link->source];
        p->has_rates = p->has_polynomial = 0;
        s->x[i] = 0;
        s->peak[i] = s->nominal[i] = fmax(1, fabs(core->values[link->source])) * length;
        i++;
    }
    while (!p->ended) {
        if (p->pending && p->t1 > end + slack) break;
        if (p->pending) TRY(complete_step(core, s));
        else if (p->t0 >= end - slack && p->next_event > end + slack) break;
        else TRY(begin_step(core, s, step_limit(core, s, end, slack)));
    }
    if (p->pending) {
        interpolate(s, end, s->trial);
        TRY(move(core, s, end, s->trial));
    }
    i = 0;
    EACH(s->d->means) {
        core->values[link->target] = s->first[i] + s->x[s->n_states + i] / length;
        i++;
    }
    return OK;
}

#endif
