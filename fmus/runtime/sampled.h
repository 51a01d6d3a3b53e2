/* A block that takes steps. */

#ifndef COSIM_SAMPLED_H
#define COSIM_SAMPLED_H

#include <math.h>
#include <string.h>

#include "block_model.h"
#include "resources.h"

#ifdef IS_CONTINUOUS
#error "this header is for a block that takes steps"
#endif

#define PROBE_STEP 1e-9     /* before the first step, a mean reads as its value over this short time */
#define MOST_PIECES 1000000 /* bounds the work in one step, whatever longest_step asks for */

/* Finds the mean of each series that the step asks for. */
static inline int read_series(Model *m, double dt) {
    int i;
    if (!EVALUATE_TO(m, windows, dt, m->result)) return 0;
    for (i = 0; i < N_WINDOWS; i++) {
        const int s = WINDOW_SERIES[i];
        const Array *edges = &m->resources.edges[s];
        const double from = m->result[2 * i], to = m->result[2 * i + 1];
        if (!staircase_mean(edges, &m->resources.levels[s], &m->cursors[i], from, to, &m->means[i]))
            return fail(m, "the series \"%s\" covers %.15g s to %.15g s, but %.15g s to %.15g s is needed",
                        SERIES_NAMES[s], edges->values[0], edges->values[edges->count - 1], from, to);
    }
    return 1;
}

/* Renews some states, if the block has such and they are due. */
static inline int renew_states(Model *m, double dt) {
#ifdef TAKE_RENEWED
    double is_due;
    if (!EVALUATE_TO(m, due, dt, &is_due)) return 0;
    if (is_due == 0) return 1;
    if (!EVALUATE_TO(m, renew, dt, m->result)) return 0;
    TAKE_RENEWED(m)
#endif
    (void)m, (void)dt;
    return 1;
}

static inline int start_states(Model *m) {
    if (!EVALUATE(m, start)) return 0;
    memcpy(m->now.values + N_KNOWNS, m->result, N_STATES * sizeof(double));
    return 1;
}

/* Takes a step of some length from the model's time. A probe finds only its means. This is the one place that calls
 * `longest` and `step`, so that a compiler merges them here and works out only once what they share. */
static int step_in_pieces(Model *m, double dt, int is_probe) {
    const double time = m->now.time;
    double left = dt;
    int i;
    for (i = 0; i < N_STEPPED; i++) m->sums[i] = 0;
    do {
        double piece = left;
        m->now.time = time + (dt - left);
        if (SPLITS_STEPS) {
            double longest;
            if (!EVALUATE_TO(m, longest, 0, &longest)) return 0;
            piece = fmax(longest, dt / MOST_PIECES);
            if (piece >= left - 1e-9 * dt || is_probe) piece = left;
        }
        if ((N_WINDOWS && !read_series(m, piece)) || !renew_states(m, piece)) return 0;
        if (!EVALUATE_TO(m, step, piece, m->result)) return 0;
        if (!is_probe) { TAKE_ADVANCED(m) }
        for (i = 0; i < N_STEPPED; i++) m->sums[i] += m->result[N_ADVANCED + i] * (SPLITS_STEPS ? piece / dt : 1);
        left -= piece;
    } while (SPLITS_STEPS && left > 0);
    for (i = 0; i < N_STEPPED; i++) m->now.values[STEPPED[i]] = m->sums[i];
    return 1;
}

static int update_outputs(Model *m) {
    double *values = m->now.values;
    int i;
    if (m->now.mode <= INITIALIZING) {
        if (!start_states(m) || (N_STEPPED && !step_in_pieces(m, PROBE_STEP, 1))) return 0;
#ifdef TAKE_RENEWED
        if (!start_states(m)) return 0; /* as the probe may have renewed some */
#endif
    }
    if (N_OBSERVED && !EVALUATE(m, observe)) return 0;
    for (i = 0; i < N_OBSERVED; i++) values[OBSERVED[i]] = m->result[i];
    m->now.stale = 0;
    return 1;
}

/* Brings the outputs up to date and, until the first step, the start state too. */
static inline int model_refresh(Model *m) { return !m->now.stale || update_outputs(m); }

static inline int model_step(Model *m, double time, double dt) {
    if (!(dt >= 0 && isfinite(dt) && isfinite(time)))
        return fail(m, "cannot take a step of %g s from time %g s", dt, time);
    m->now.time = time;
    if (dt > 0 && !step_in_pieces(m, dt, 0)) return 0;
    m->now.time = time + dt;
    m->now.stale = 1;
    return check_assertion(m);
}

#endif
