/* Runs one block, whose generated equations and layout come before this file. */

#include "resources.h"

#define ONE_BLOCK
#ifdef IS_CONTINUOUS
#define HAS_EVENTS
#define N_PASSED (N_DELAYS + 2 * N_SERIES) /* values that this code works out and passes to the equations */
#define N_RESULTS (N_VALUES + N_RATES + N_RULES + N_MODES_KEPT + N_INDICATORS + N_CONDITIONS + 3 * N_DELAYS)
#include "calls.h"
#include "history.h"
#else
#define N_DELAYS 0
#define N_PASSED N_WINDOWS
#define N_RESULTS (N_VALUES + 2 * N_WINDOWS + N_RULES)
#endif

/* Everything that changes. Copying it is rollback; writing it out is a checkpoint. */
typedef struct {
    STATE_HEAD;
    double values[N_VALUES + 1];
#ifdef IS_CONTINUOUS
    double has_set_out, tolerance, modes[N_MODES_KEPT + 1], conditions[N_CONDITIONS + 1];
#if N_SERIES
    uint64_t pieces[N_SERIES]; /* of each series, the one that holds until the next event */
#endif
#if N_DELAYS
    History histories[N_DELAYS];
#endif
#endif
} Snapshot;

typedef struct {
    Snapshot now;
    Resources resources;
    double means[N_PASSED + 1];
    size_t cursors[N_WINDOWS + 1];
    double result[N_RESULTS + 1], sums[N_STEPPED + 1];
    double w[WORK_W];
    casadi_int iw[WORK_IW];
    char message[MESSAGE_SIZE];
#ifdef IS_CONTINUOUS
    double extra[N_RATES + N_KNOWNS + N_CONDITIONS + 1], kept_modes[N_MODES_KEPT + 1];
    int exchange, warning;
#endif
} Model;

#ifdef IS_CONTINUOUS
#define LAST_ARGUMENTS(m) , (m)->now.modes, (m)->extra
#else
#define LAST_ARGUMENTS(m)
#endif

/* The pointers are listed at each call. So a compiler sees through them, and reads the model directly. */
#define CALL(m, equations, dt, out)                                                                          \
    equations((const double *[WORK_ARG]){ARGUMENTS(m), &(double){dt} LAST_ARGUMENTS(m)}, (double *[WORK_RES]){out}, \
              (m)->iw, (m)->w, 0)
#define EVALUATE_TO(m, name, dt, out) (CALL(m, block_##name, dt, out) ? fail(m, "the equations failed in " #name) : 1)
#define EVALUATE(m, name) EVALUATE_TO(m, name, 0, (m)->result)

static inline const char *model_guid(void) { return GUID; }

static void forget_histories(Model *m) {
#if N_DELAYS
    for (int i = 0; i < N_DELAYS; i++) free(m->now.histories[i].knots);
#endif
    (void)m;
}

static int model_reset(Model *m) {
    forget_histories(m);
    memset(&m->now, 0, sizeof m->now);
    memcpy(m->now.guid, GUID, sizeof GUID);
    memcpy(m->now.values, m->resources.start.values, N_KNOWNS * sizeof(double));
    m->now.mode = INSTANTIATED;
    return m->now.stale = 1;
}

static int model_load(Model *m, const Source *source) {
    FILE *data = source->location ? open_resource(source->location, source->file) : NULL;
    if (!data)
        return fail(m, "cannot open %s in the FMU's resources folder (%s)", source->file,
                    source->location ? source->location : "which the host did not name");
    if (!read_resources(&m->resources, data))
        return fail(m, "%s in the FMU's resources folder is damaged or belongs to another FMU", source->file);
    return model_reset(m);
}

static void model_release(Model *m) {
    forget_histories(m);
    free_resources(&m->resources);
}

static void model_set_up(Model *m, double start, double stop) {
    (void)stop;
    m->now.time = start;
    m->now.stale = 1;
}

#ifdef IS_CONTINUOUS
#include "continuous.h"
#else
#include "sampled.h"
#endif

static int model_begin(Model *m) {
    int i;
    if (!EVALUATE(m, rules)) return 0;
    for (i = 0; i < N_RULES; i++)
        if (m->result[i] == 0) return fail(m, "%s", RULES[i]);
    m->now.stale = 1;
    if (!model_refresh(m)) return 0;
#ifdef IS_CONTINUOUS
    m->now.mode = IN_EVENT;
#else
    m->now.mode = STEPPING;
#endif
    return 1;
}

static int model_set(Model *m, unsigned reference, double value) {
    if (reference >= N_KNOWNS) return fail(m, "value reference %u is not a parameter or an input", reference);
    if (!admit(KNOWNS + reference, (int)reference < N_PARAMETERS, m->now.mode <= INITIALIZING, value, m->message))
        return 0;
    m->now.values[reference] = value;
    m->now.stale = 1;
    return 1;
}

static inline int model_get(Model *m, unsigned reference, double *value) {
#ifdef IS_CONTINUOUS
    if (reference >= N_VALUES) return get_rate(m, reference, value);
#endif
    if (reference >= N_VALUES) return fail(m, "there is no value reference %u", reference);
    if (reference >= N_KNOWNS && !model_refresh(m)) return 0;
    *value = m->now.values[reference];
    return 1;
}

/* A saved state is the snapshot, and then the past of any delayed signals. */

#if N_DELAYS
static inline size_t state_size_of(const Snapshot *state) { return sizeof *state + knots_size(state); }

static inline void model_save(Model *m, char *bytes) {
    Snapshot saved = m->now;
    save_knots(m, &saved, bytes + sizeof saved);
    memcpy(bytes, &saved, sizeof saved);
}

static inline int model_restore(Model *m, const char *bytes) {
    Snapshot saved;
    memcpy(&saved, bytes, sizeof saved);
    if (!restore_knots(m, &saved, bytes + sizeof saved)) return 0;
    m->now = saved;
    return 1;
}

static inline size_t model_state_size(const Model *m) { return state_size_of(&m->now); }

static inline size_t model_saved_size(const char *bytes) {
    Snapshot saved;
    memcpy(&saved, bytes, sizeof saved);
    return state_size_of(&saved);
}
#else
#include "plain_state.h"
#endif
