/* Runs the blocks of diagram.c as one model, at whatever steps the host takes. */

#include "diagram.h"

#include "core.h"

#define HAS_EVENTS
#define D cosim_diagram
#define N_KNOWNS (D.n_parameters + D.n_inputs)
#define SLACK 1e-4 /* hosts add up time in floating point: instants this share of a step apart are one */

typedef struct {
    double since, until, passed, running; /* passed: how many whole periods */
} Period;

typedef struct {
    STATE_HEAD;
    double origin, stop;
    double sampled_at, next_event; /* for Model Exchange, as are `sampled`, `blocked` and `shown` */
    double tolerance;              /* the host's, or 0 */
    int32_t begun, warned, sampled, blocked, shown, spare;
    uint64_t motion_size, base_size; /* in a saved state, of what follows */
} Snapshot;

typedef struct {
    char *bytes;
    size_t size, room;
} Packed;

/* The motion is all that stepping changes: the arrays from `clock` to `periods`, the core's memory, and each
 * block's state. */
typedef struct {
    Snapshot now;
    double *knowns, *results; /* as the host set them and sees them; one allocation with the next five */
    double *clock, *inputs, *row, *slots;
    Period *periods;
    Core core;
    Position position;
    Partition *partitions; /* a copy, with the host's tolerance */
    size_t motion_numbers;
    Packed base, aside; /* motions */
    int exchange, warning;
    char message[MESSAGE_SIZE];
} Model;

static void *block_of(const Model *m, int block) { return m->core.members[1 + block].self; }

static size_t motion_size(const Model *m) {
    size_t size = (m->motion_numbers + (size_t)m->core.memory_size) * sizeof(double);
    for (int i = 0; i < D.n_blocks; i++) size += D.blocks[i].kind->state_size(block_of(m, i));
    return size;
}

static void write_motion(Model *m, char *bytes) {
    const size_t own = m->motion_numbers * sizeof(double), cores = (size_t)m->core.memory_size * sizeof(double);
    memcpy(bytes, m->clock, own);
    memcpy(bytes + own, m->core.memory, cores);
    bytes += own + cores;
    for (int i = 0; i < D.n_blocks; i++) {
        D.blocks[i].kind->save(block_of(m, i), bytes);
        bytes += D.blocks[i].kind->state_size(block_of(m, i));
    }
}

static int resize(Model *m, Packed *packed, size_t size) {
    if (size > packed->room) {
        char *const bytes = realloc(packed->bytes, 2 * size);
        if (!bytes) return fail(m, "there is not enough memory");
        packed->bytes = bytes;
        packed->room = 2 * size;
    }
    packed->size = size;
    return 1;
}

static int pack(Model *m, Packed *packed) {
    if (!resize(m, packed, motion_size(m))) return 0;
    write_motion(m, packed->bytes);
    return 1;
}

static int unpack(Model *m, const char *bytes) {
    const size_t own = m->motion_numbers * sizeof(double), cores = (size_t)m->core.memory_size * sizeof(double);
    memcpy(m->clock, bytes, own);
    memcpy(m->core.memory, bytes + own, cores);
    bytes += own + cores;
    for (int i = 0; i < D.n_blocks; i++) {
        const size_t size = D.blocks[i].kind->restore(block_of(m, i), bytes);
        if (!size) return fail(m, "there is not enough memory");
        bytes += size;
    }
    return 1;
}

#include "binding.h"

/* Whether a warning is the first, and so is to be logged. Later ones show only in the status. */
static int warn(Model *m) {
    if (!m->warning) m->warning = m->now.warned ? 1 : 2;
    return !m->now.warned && (m->now.warned = 1);
}

#include "timers.h"

static const char *model_guid(void) { return D.guid; }

static int model_reset(Model *m) {
    memset(&m->now, 0, sizeof m->now);
    strcpy(m->now.guid, D.guid);
    m->now.stale = 1;
    m->now.stop = HUGE_VAL;
    for (int i = 0; i < N_KNOWNS; i++) m->knowns[i] = D.knowns[i].start;
    return 1;
}

static inline void model_tolerate(Model *m, double tolerance) { m->now.tolerance = tolerance; }

/* The solvers work to the host's tolerance where that is tighter. Returns the tightest. */
static double take_settings(Model *m) {
    double tightest = 1;
    for (int i = 0; i < D.tables.n_partitions; i++) {
        m->partitions[i].tolerance = fmin(D.tables.partitions[i].tolerance, m->now.tolerance ? m->now.tolerance : 1);
        tightest = fmin(tightest, m->partitions[i].tolerance);
    }
    m->core.stop = isfinite(m->now.stop) ? m->now.stop : -HUGE_VAL;
    return tightest;
}

static void model_set_up(Model *m, double start, double stop) {
    m->now.time = m->now.origin = start;
    m->now.stop = stop;
    m->now.stale = 1;
}

static double meant(const Model *m, int known) {
    return m->knowns[known] == D.knowns[known].start ? D.knowns[known].meant : m->knowns[known];
}

static void latch(Model *m) {
    for (int i = 0; i < D.n_inputs; i++) m->inputs[i] = meant(m, D.n_parameters + i);
}

static void publish(Model *m, int which) {
    for (int i = 0; i < D.n_results; i++)
        if (which & D.kinds[i]) m->results[i] = m->row[i];
}

/* Starts afresh from the parameters and inputs as they are. Only once the host has had its chance to set
 * them all are the rules between parameters checked. */
static int start_members(Model *m) {
    const double tolerance = take_settings(m);
    memset(m->clock, 0, m->motion_numbers * sizeof(double));
    memset(m->core.memory, 0, (size_t)m->core.memory_size * sizeof(double));
    memcpy(m->slots, D.slots, D.tables.n_slots * sizeof(double));
    restart_core(&m->core, *m->clock = m->now.origin);
    latch(m);
    for (int i = 0; i < D.n_blocks; i++)
        if (!D.blocks[i].kind->reset(block_of(m, i), m->now.origin, tolerance)) return blame(m, i, NULL);
    for (int i = 0; i < D.n_parameters; i++) {
        const int block = D.knowns[i].block;
        double value = meant(m, i);
        if (block >= 0 && D.blocks[block].kind->set(block_of(m, block), &D.knowns[i].reference, 1, &value))
            return blame(m, block, NULL);
    }
    if (!run(m, D.initialization)) return 0;
    for (int i = 0; m->now.begun && i < D.n_blocks; i++)
        if (!D.blocks[i].kind->begin(block_of(m, i))) return blame(m, i, NULL);
    if (!run(m, D.settled)) return 0;
    publish(m, INSTANTS | MEANS);
    m->now.stale = 0;
    return 1;
}

/* Shows what new inputs do to the instants that follow them directly. It leaves no trace in the motion. */
static int feed_through(Model *m) {
    int ok = 1;
    if (D.tables.rows[D.feedthrough].kind != LAST) {
        if (!pack(m, &m->aside)) return 0;
        latch(m);
        if ((ok = run(m, D.feedthrough))) publish(m, INSTANTS);
        ok &= unpack(m, m->aside.bytes);
    }
    m->now.stale = !ok;
    return ok;
}

/* OpenModelica sets parameters just after initialization, so Model Exchange takes them up to its first event. */
static int has_set_out(const Model *m) { return m->exchange ? m->now.sampled : m->now.begun; }

static int refresh(Model *m);

#include "events.h"

/* Model Exchange, with continuous blocks or without. */
#if WITH_SOLVER
#include "flow.h"
#define EITHER(continuous, sampled) (D.is_continuous ? (continuous) : (sampled))
#else
#define EITHER(continuous, sampled) (sampled)
#endif

static inline int model_count(const Model *m, int which) {
    return EITHER(flow_count(m, which), ((void)m, (void)which, 0));
}

static inline void model_set_time(Model *m, double time) {
    m->now.stale |= D.is_continuous && m->now.sampled && time != m->now.time;
    m->now.time = time;
}

static inline int model_set_states(Model *m, const double *x) {
    return EITHER(flow_set_states(m, x), ((void)m, (void)x, 1));
}

static inline int model_vector(Model *m, int which, double *x) {
    return EITHER(flow_vector(m, which, x), ((void)m, (void)which, (void)x, 1));
}

static inline int model_tangent(Model *m, const unsigned *unknowns, size_t n_unknowns, const unsigned *knowns,
                                size_t n_knowns, const double *seed, double *found) {
#if WITH_SOLVER
    if (D.is_continuous && shared_solver(m)->d->has_tangents)
        return flow_tangent(m, unknowns, n_unknowns, knowns, n_knowns, seed, found);
#endif
    (void)unknowns, (void)n_unknowns, (void)knowns, (void)n_knowns, (void)seed, (void)found;
    return fail(m, "this FMU provides no directional derivatives");
}

static inline int model_complete_step(Model *m, int *event) {
    return *event = 0, EITHER(flow_complete_step(m, event), ((void)m, 1));
}

static inline int model_update(Model *m, EventInfo *info) {
    return EITHER(flow_event(m, info), sampled_event(m, info));
}

/* Takes up inputs that were set after the last update. */
static inline int model_leave_event(Model *m) {
    EventInfo info;
    const int is_open =
        D.is_continuous ? m->now.sampled && has_new_inputs(m) : m->now.sampled && m->now.time == m->now.sampled_at;
    return !is_open || model_update(m, &info);
}

static int model_begin(Model *m) {
    m->now.begun = 1;
    m->now.mode = m->exchange ? IN_EVENT : STEPPING;
    return start_members(m);
}

static int model_set(Model *m, unsigned reference, double value) {
    if (reference >= (unsigned)N_KNOWNS) return fail(m, "value reference %u is not a parameter or an input", reference);
    if (!admit(&D.knowns[reference].limits, (int)reference < D.n_parameters, !has_set_out(m), value, m->message))
        return 0;
    m->now.stale |= m->knowns[reference] != value;
    m->knowns[reference] = value;
    return 1;
}

static int refresh(Model *m) {
    if (m->now.mode == FAILED || m->now.mode == TERMINATED) return 1;
    if (!has_set_out(m)) return !m->now.stale || start_members(m);
    if (m->exchange) return EITHER(flow_refresh(m), between_events(m));
    return !m->now.stale || !D.follows_host || feed_through(m);
}

static int model_get(Model *m, unsigned reference, double *value) {
    const unsigned shown = (unsigned)(N_KNOWNS + D.n_results);
    const unsigned time = shown + (unsigned)(model_count(m, GET_STATES) + model_count(m, GET_INDICATORS));
    if (reference > time) return fail(m, "there is no value reference %u", reference);
    if (reference >= shown && reference < time) return EITHER(flow_value(m, (int)(reference - shown), value), 0);
    if (reference >= (unsigned)N_KNOWNS && reference < time && !refresh(m)) return 0;
    *value = reference == time ? m->now.time : m->knowns[reference];
    return 1;
}

static int model_step(Model *m, double time, double dt) {
    if (!(dt >= 0 && isfinite(time + dt))) return fail(m, "cannot take a step of %g s from time %g s", dt, time);
    if (fabs(time - *m->clock) > SLACK * shortest_period(m) + 1e-12 * fabs(time))
        return fail(m, "cannot take a step from %.12g s, as this FMU is at %.12g s", time, *m->clock);
    if (time + dt == time) return 1;
    *m->clock = time;
    latch(m);
    if (!advance(m, time + dt)) return 0;
    publish(m, INSTANTS | MEANS);
    m->now.time = *m->clock;
    m->now.stale = 0;
    return 1;
}

/* A saved state: the snapshot, the knowns and results, the motion and, in Model Exchange, its base. */

static size_t shown_size(void) { return (N_KNOWNS + D.n_results) * sizeof(double); }

static size_t model_state_size(const Model *m) { return sizeof m->now + shown_size() + motion_size(m) + m->base.size; }

static inline size_t model_saved_size(const char *bytes) {
    Snapshot saved;
    memcpy(&saved, bytes, sizeof saved);
    return sizeof saved + shown_size() + (size_t)(saved.motion_size + saved.base_size);
}

static void model_save(Model *m, char *bytes) {
    m->now.motion_size = motion_size(m);
    m->now.base_size = m->base.size;
    memcpy(bytes, &m->now, sizeof m->now);
    memcpy(bytes += sizeof m->now, m->knowns, shown_size());
    write_motion(m, bytes += shown_size());
    if (m->base.size) memcpy(bytes + m->now.motion_size, m->base.bytes, m->base.size);
}

static int model_restore(Model *m, const char *bytes) {
    memcpy(&m->now, bytes, sizeof m->now);
    memcpy(m->knowns, bytes += sizeof m->now, shown_size());
    if (!unpack(m, bytes += shown_size()) || !resize(m, &m->base, (size_t)m->now.base_size)) return 0;
    if (m->base.size) memcpy(m->base.bytes, bytes + m->now.motion_size, m->base.size);
    take_settings(m);
    return 1;
}
