/* A block that takes steps. Part of block.h. */

#define PROBE_STEP 1e-9     /* before the first step, a mean reads as its value over this short time */
#define MOST_PIECES 1000000 /* bounds the work in one step, whatever longest_step asks for */

/* Leaves the next states, then the step's means, in `result`. */
static int evaluate_step(Model *m, double dt) {
    int i;
    m->dt = dt;
    if (N_WINDOWS && !EVALUATE(m, windows)) return 0;
    for (i = 0; i < N_WINDOWS; i++) {
        const int s = WINDOW_SERIES[i];
        const Array *edges = &m->resources.edges[s];
        const double from = m->result[2 * i], to = m->result[2 * i + 1];
        if (!staircase_mean(edges, &m->resources.levels[s], &m->cursors[i], from, to, &m->means[i]))
            return fail(m, "the series \"%s\" covers %.15g s to %.15g s, but %.15g s to %.15g s is needed",
                        SERIES_NAMES[s], edges->values[0], edges->values[edges->count - 1], from, to);
    }
    return EVALUATE(m, step);
}

/* Brings the outputs up to date and, until the first step, the start state too. */
static int model_refresh(Model *m) {
    double *values = m->now.values;
    int i;
    if (!m->now.stale) return 1;
    if (m->now.mode <= INITIALIZING) {
        if (!EVALUATE(m, start)) return 0;
        memcpy(values + N_KNOWNS, m->result, N_STATES * sizeof(double));
        if (N_STEPPED && !evaluate_step(m, PROBE_STEP)) return 0;
        for (i = 0; i < N_STEPPED; i++) values[STEPPED[i]] = m->result[N_STATES + i];
    }
    if (N_OBSERVED && !EVALUATE(m, observe)) return 0;
    for (i = 0; i < N_OBSERVED; i++) values[OBSERVED[i]] = m->result[i];
    m->now.stale = 0;
    return 1;
}

static int model_step(Model *m, double time, double dt) {
    double left = dt;
    int i;
    if (!(dt >= 0 && isfinite(dt) && isfinite(time)))
        return fail(m, "cannot take a step of %g s from time %g s", dt, time);
    for (i = 0; i < N_STEPPED; i++) m->sums[i] = 0;
    while (left > 0) {
        double piece = left;
        m->now.time = time + (dt - left);
        if (SPLITS_STEPS) {
            if (!EVALUATE(m, longest)) return 0;
            piece = fmax(m->result[0], dt / MOST_PIECES);
            if (piece >= left - 1e-9 * dt) piece = left;
        }
        if (!evaluate_step(m, piece)) return 0;
        memcpy(m->now.values + N_KNOWNS, m->result, N_STATES * sizeof(double));
        for (i = 0; i < N_STEPPED; i++) m->sums[i] += m->result[N_STATES + i] * (piece / dt);
        left -= piece;
    }
    for (i = 0; dt > 0 && i < N_STEPPED; i++) m->now.values[STEPPED[i]] = m->sums[i];
    m->now.time = time + dt;
    m->now.stale = 1;
    return 1;
}
