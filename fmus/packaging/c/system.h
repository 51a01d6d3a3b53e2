/* Runs the blocks of diagram.c as one model, at whatever steps the host takes. */

#include "diagram.h"

#define HAS_EVENTS
#define D cosim_diagram
#define N_KNOWNS (D.n_parameters + D.n_inputs)
#define SLACK 1e-4 /* hosts add up time in floating point: instants this share of a step apart are one */

typedef struct {
    double since, until, passed, running; /* passed: how many whole periods */
} Timer;

typedef struct {
    STATE_HEAD;
    double origin, stop;
    double sampled_at, next_event; /* for Model Exchange, as are `sampled` and `blocked` */
    int32_t begun, warned, sampled, blocked;
} Snapshot;

/* The motion is all that stepping changes: the arrays from `clock` to `timers`, and each member's state.
 * It can be packed into `motion_size` bytes. */
typedef struct {
    Snapshot now;
    double *knowns, *results; /* as the host set them and sees them; one allocation with all other arrays */
    double *clock, *inputs, *row, *slots;
    Timer *timers;
    double *work;
    void **members;
    size_t motion_numbers, motion_size;
    char *base, *aside, *before_loop; /* packed motions */
    int exchange, warning;
    char message[MESSAGE_SIZE];
} Model;

static void pack(Model *m, char *bytes) {
    memcpy(bytes, m->clock, m->motion_numbers * sizeof(double));
    bytes += m->motion_numbers * sizeof(double);
    for (int i = 0; i < D.n_members; bytes += D.members[i++].kind->state_size)
        memcpy(bytes, m->members[i], D.members[i].kind->state_size);
}

static void unpack(Model *m, const char *bytes) {
    memcpy(m->clock, bytes, m->motion_numbers * sizeof(double));
    bytes += m->motion_numbers * sizeof(double);
    for (int i = 0; i < D.n_members; bytes += D.members[i++].kind->state_size)
        memcpy(m->members[i], bytes, D.members[i].kind->state_size);
}

static int blame(Model *m, int member) {
    return fail(m, "%s, at %.12g s: %s", D.members[member].name, *m->clock,
                D.members[member].kind->message(m->members[member]));
}

/* Whether a warning is the first, and so is to be logged. Later ones show only in the status. */
static int warn(Model *m) {
    if (!m->warning) m->warning = m->now.warned ? 1 : 2;
    return !m->now.warned && (m->now.warned = 1);
}

#include "plan.h"

static const char *model_guid(void) { return D.guid; }

static int model_reset(Model *m) {
    memset(&m->now, 0, sizeof m->now);
    strcpy(m->now.guid, D.guid);
    m->now.stale = 1;
    m->now.stop = HUGE_VAL;
    for (int i = 0; i < N_KNOWNS; i++) m->knowns[i] = D.knowns[i].start;
    return 1;
}

static int model_load(Model *m, const Source *folder) {
    const size_t torn = (size_t)D.most_torn, shown = (size_t)(N_KNOWNS + D.n_results);
    m->motion_numbers = 1 + D.n_inputs + D.n_results + D.n_slots + D.n_timers * sizeof(Timer) / sizeof(double);
    m->motion_size = m->motion_numbers * sizeof(double);
    for (int i = 0; i < D.n_members; i++) m->motion_size += D.members[i].kind->state_size;
    m->knowns = calloc(shown + m->motion_numbers + torn * (torn + LOOP_VECTORS), sizeof(double));
    m->members = calloc(D.n_members, sizeof(void *));
    m->base = calloc(3, m->motion_size);
    if (!m->knowns || !m->members || !m->base) return fail(m, "there is not enough memory");
    m->results = m->knowns + N_KNOWNS;
    m->clock = m->knowns + shown;
    m->inputs = m->clock + 1;
    m->row = m->inputs + D.n_inputs;
    m->slots = m->row + D.n_results;
    m->timers = (Timer *)(m->slots + D.n_slots);
    m->work = m->clock + m->motion_numbers;
    m->aside = m->base + m->motion_size;
    m->before_loop = m->aside + m->motion_size;
    for (int i = 0; i < D.n_members; i++) {
        const BlockClass *kind = D.members[i].kind;
        Source source = *folder;
        source.file = D.members[i].file;
        if (!(m->members[i] = calloc(1, kind->size))) return fail(m, "there is not enough memory");
        if (!kind->load(m->members[i], &source))
            return fail(m, "%s: %s", D.members[i].name, kind->message(m->members[i]));
    }
    return model_reset(m);
}

static void model_release(Model *m) {
    for (int i = 0; m->members && i < D.n_members; i++) {
        if (m->members[i]) D.members[i].kind->release(m->members[i]);
        free(m->members[i]);
    }
    free(m->members);
    free(m->knowns);
    free(m->base);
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

enum { INSTANTS = 1, MEANS = 2 };

static void publish(Model *m, int which) {
    for (int i = 0; i < D.n_results; i++)
        if (which & (D.is_mean[i] ? MEANS : INSTANTS)) m->results[i] = m->row[i];
}

/* Starts afresh from the parameters and inputs as they are. Only once the host has had its chance to set
 * them all are the rules between parameters checked. */
static int start_members(Model *m) {
    memset(m->clock, 0, m->motion_numbers * sizeof(double));
    memcpy(m->slots, D.slots, D.n_slots * sizeof(double));
    *m->clock = m->now.origin;
    latch(m);
    for (int i = 0; i < D.n_members; i++)
        if (!D.members[i].kind->reset(m->members[i], m->now.origin)) return blame(m, i);
    for (int i = 0; i < D.n_parameters; i++) {
        const int member = D.knowns[i].member;
        if (member >= 0 && !D.members[member].kind->set(m->members[member], D.knowns[i].reference, meant(m, i)))
            return blame(m, member);
    }
    if (!perform(m, D.initialization, -1)) return 0;
    for (int i = 0; m->now.begun && i < D.n_members; i++)
        if (!D.members[i].kind->begin(m->members[i])) return blame(m, i);
    if (!perform(m, D.settled, -1)) return 0;
    publish(m, INSTANTS | MEANS);
    m->now.stale = 0;
    return 1;
}

/* Shows what new inputs do to the instants that follow them directly. It leaves no trace in the motion. */
static int feed_through(Model *m) {
    int ok = 1;
    if (D.feedthrough->kind != LAST) {
        pack(m, m->aside);
        latch(m);
        if ((ok = perform(m, D.feedthrough, -1))) publish(m, INSTANTS);
        unpack(m, m->aside);
    }
    m->now.stale = !ok;
    return ok;
}

/* OpenModelica sets parameters just after initialization, so Model Exchange takes them up to its first event. */
static int has_set_out(const Model *m) { return m->exchange ? m->now.sampled : m->now.begun; }

#include "events.h"

static int model_begin(Model *m) {
    m->now.begun = 1;
    m->now.mode = m->exchange ? IN_EVENT : STEPPING;
    return start_members(m);
}

static int model_set(Model *m, unsigned reference, double value) {
    if (reference >= (unsigned)N_KNOWNS)
        return fail(m, "value reference %u is not a parameter or an input", reference);
    if (!admit(&D.knowns[reference].limits, (int)reference < D.n_parameters, !has_set_out(m), value, m->message))
        return 0;
    m->now.stale |= m->knowns[reference] != value;
    m->knowns[reference] = value;
    return 1;
}

static int refresh(Model *m) {
    if (m->now.mode == FAILED || m->now.mode == TERMINATED) return 1;
    if (!has_set_out(m)) return !m->now.stale || start_members(m);
    if (m->exchange) return between_events(m);
    return !m->now.stale || !D.follows_host || feed_through(m);
}

static int model_get(Model *m, unsigned reference, double *value) {
    const unsigned time = (unsigned)(N_KNOWNS + D.n_results);
    if (reference > time) return fail(m, "there is no value reference %u", reference);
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

static size_t model_state_size(const Model *m) {
    return sizeof m->now + shown_size() + (m->exchange ? 2 : 1) * m->motion_size;
}

static void model_save(Model *m, char *bytes) {
    memcpy(bytes, &m->now, sizeof m->now);
    memcpy(bytes += sizeof m->now, m->knowns, shown_size());
    pack(m, bytes += shown_size());
    if (m->exchange) memcpy(bytes + m->motion_size, m->base, m->motion_size);
}

static void model_restore(Model *m, const char *bytes) {
    memcpy(&m->now, bytes, sizeof m->now);
    memcpy(m->knowns, bytes += sizeof m->now, shown_size());
    unpack(m, bytes += shown_size());
    if (m->exchange) memcpy(m->base, bytes + m->motion_size, m->motion_size);
}
