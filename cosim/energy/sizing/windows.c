/* Runs an off-grid home through windows of its data. The battery's `Model` comes before this file.
 *
 * Two runs that reach the same state at the same step are the same from there on, and a battery forgets its
 * start once it has been full or empty. So a window is simulated only until it meets the one before it. */

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif
#define LEAST_LOSS 1e-6 /* kW; less is rounding */

/* The inverter's equations: what the battery is asked for, and then what the home lacks. */
int ask(const double **arg, double **res, casadi_int *iw, double *w, int mem);
int lack(const double **arg, double **res, casadi_int *iw, double *w, int mem);

typedef struct {
    const double *parameters, *load, *pv;
    int64_t steps; /* of the data, whose end is joined to its start */
    double dt, capacity, rating;
} Home;

static int advance(Model *m, const Home *home, int64_t step, double *unserved) {
    double *values = m->now.values, w[STAGE_WORK], pv;
    const double *arg[STAGE_WORK] = {home->parameters, home->load + step, home->pv + step, values + POWER,
                                     values + RUNNING};
    double *res[STAGE_WORK] = {values + REQUEST, &pv};
    if (home->capacity > 0) {
        ask(arg, res, NULL, w, 0);
        if (!model_step(m, 0, home->dt)) return 0;
    }
    res[0] = unserved;
    lack(arg, res, NULL, w, 0);
    return isfinite(*unserved) ? 1 : fail(m, "the power is not a finite number");
}

static int has_met(const double *state, const double *other, double capacity) {
    int i;
    for (i = 0; i < N_STATES; i++)
        if (fabs(state[i] - other[i]) > 1e-11 * (1 + capacity)) return 0;
    return 1;
}

/* `states` and `unserved` hold the latest window's path, at steps counted on past the data's end. */
static int run(Model *m, const Home *home, const int64_t *starts, int64_t count, int64_t length, double *states,
               double *unserved, double *results) {
    double first[N_STATES], *state = m->now.values + N_KNOWNS;
    int64_t window, t, reach = -1;
    if (home->capacity > 0) {
        if (!model_set(m, CAPACITY, home->capacity) || !model_set(m, RATING, home->rating) || !model_begin(m)) return 0;
    }
    memcpy(first, state, sizeof first);
    for (window = 0; window < count; window++) {
        const int64_t end = starts[window] + length;
        double steps = 0, energy = 0;
        memcpy(state, first, sizeof first);
        for (t = starts[window]; t < end;) {
            if (t < reach && has_met(state, states + t * N_STATES, home->capacity)) {
                memcpy(state, states + (t = reach) * N_STATES, sizeof first);
                continue;
            }
            memcpy(states + t * N_STATES, state, sizeof first);
            if (!advance(m, home, t < home->steps ? t : t - home->steps, unserved + t)) return 0;
            t++;
        }
        memcpy(states + (reach = end) * N_STATES, state, sizeof first);
        for (t = starts[window]; t < end; t++)
            if (unserved[t] > LEAST_LOSS) steps++, energy += unserved[t];
        results[2 * window] = steps;
        results[2 * window + 1] = energy;
    }
    return 1;
}

/* `starts` ascend. Gives each window's count of steps with unserved load, and the sum of that power. */
EXPORT int cosim_windows(const char *folder, const Home *home, const int64_t *starts, int64_t count,
                         int64_t length, double *results, char *message) {
    const Source source = {folder, "data.bin", NULL};
    const size_t span = (size_t)(home->steps + length + 1);
    Model *m = calloc(1, sizeof *m);
    double *path = malloc(span * (N_STATES + 1) * sizeof(double));
    const int ok = m && path && model_load(m, &source) && run(m, home, starts, count, length, path + span, path, results);
    write_message(message, "%s", m && path ? m->message : "there is not enough memory");
    if (m) model_release(m);
    free(m);
    free(path);
    return ok;
}
