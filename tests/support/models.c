/* Small FMUs that share no code with the project's exporter. MODEL chooses the equations and FMI the
 * version. Every variable is a double in `v`, at its value reference; foreign.py has the names. */

#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "config.h"

enum { GAIN, LEFT_MASS, RIGHT_MASS, BALL, TICKER, LAG, TYPES, FAULTY, COUNTER, MATRIX,
       ALARM, STROBE, SWING, WITNESS, CHANNELS, BORROWER, REAGENT, TABLE, RIDER, SLIDER, STAIR, SAMPLER,
       PEAKS, PROMISE };
enum { OK, WARNING, DISCARD, ERROR, FATAL };

#if FMI == 2
#include "fmi2Functions.h"
#define F(name) fmi2##name
typedef fmi2Component Handle;
#else
#include "fmi3Functions.h"
#define F(name) fmi3##name
typedef fmi3Instance Handle;
#endif
#define Status F(Status)

typedef struct {
    double time, v[64], slopes[8];
    char text[64];
    int mode, ended; /* mode: 0 instantiated, 1 initializing, 2 event, 3 running */
    int has_event_mode, ticks;
    int awaits_step; /* FMI allows no get between a set and the next step */
} State;

typedef struct {
    State now;
    double promised; /* no state from before this time will be restored */
    void *environment;
#if FMI == 2
    fmi2CallbackLogger logger;
#else
    fmi3LogMessageCallback logger;
#endif
} Model;

#define M ((Model *)c)
#define V (M->now.v)
static const double START[64] = {STARTS};
static double global_count; /* shared by all instances in one copy of the library */
static int is_spoilt;

static int called(void) { /* leaves a file as evidence of any call after a fatal status */
    if (is_spoilt) fclose(fopen("called_after_fatal", "w"));
    return OK;
}

static int say(Handle c, int status, const char *text, double number) {
#if FMI == 2
    M->logger(M->environment, "model", status, "log", "%s %g", text, number);
#else
    char message[200];
    snprintf(message, sizeof message, "%s %g", text, number);
    M->logger(M->environment, status, "log", message);
#endif
    return status;
}

/* Continuous states are v[0] and v[1]. */
static void derivatives(const double *v, const double *x, double *dx) {
    dx[0] = MODEL == LAG ? v[2] - x[0] : x[1];
    if (MODEL == LEFT_MASS) dx[1] = -x[0] + v[2];
    if (MODEL == RIGHT_MASS) dx[1] = -x[0] - v[4] * (x[0] - v[2]);
    if (MODEL == BALL) dx[1] = -9.81;
    if (MODEL == SWING) dx[1] = -x[0];
    if (MODEL == TABLE) dx[1] = -v[2] * v[2] * x[0];
    if (MODEL == RIDER) dx[1] = -9.81;
    if (MODEL == PEAKS) dx[0] = v[4];
    if (MODEL == SLIDER) dx[0] = v[2] ? -1 : 1;
    if (MODEL == REAGENT) { /* one of Robertson's three species, with the next two as inputs */
        const int own = (int)v[4];
        double y[3];
        y[own] = x[0], y[(own + 1) % 3] = v[2], y[(own + 2) % 3] = v[3];
        const double first = 1e4 * y[1] * y[2] - 0.04 * y[0], third = 3e7 * y[1] * y[1];
        dx[0] = own == 0 ? first : own == 2 ? third : -first - third;
    }
}

static double indicator(Handle c) {
    if (MODEL == RIDER) return V[0] - V[5];
    if (MODEL == PEAKS) return V[2] > V[3] ? 1 : -1;
    return MODEL == ALARM ? M->now.time - V[2] : MODEL == STROBE ? cos(V[2] * M->now.time) : V[0];
}

double add_to_total(double amount); /* in the library that BORROWER bundles */

static void outputs(Handle c) {
    if (MODEL == CHANNELS) V[2] = V[0] + 1, V[3] = 10 * V[1];
    if (MODEL == SAMPLER) V[0] = V[3] + V[2] * M->now.ticks;
    if (MODEL == PROMISE) V[1] = V[0] / 2 + 1;
    if (MODEL == GAIN) V[1] = V[2] * V[0] + V[3];
    if (MODEL == RIGHT_MASS) V[3] = V[4] * (V[0] - V[2]);
    if (MODEL == TYPES)
        for (int i = 0; i < 8; i++) V[10 + i] = V[i];
    for (int i = 0; MODEL == MATRIX && i < 2; i++) { /* y[2] at 20 = a[2][n] at 30 times u[n] at 10 */
        V[20 + i] = 0;
        for (int j = 0; j < V[0]; j++) V[20 + i] += V[30 + i * (int)V[0] + j] * V[10 + j];
    }
}

static int size_of(Handle c, unsigned reference) {
    return MODEL != MATRIX || !reference ? 1 : reference == 10 ? V[0] : reference == 20 ? 2 : 2 * V[0];
}

static int misbehave(Handle c) { /* v: y, how, when */
    switch ((int)V[1]) {
    case 1: return say(c, ERROR, "the valve stuck at", V[2]);
    case 2: V[0] = NAN; return OK;
    case 3: raise(SIGSEGV); return OK;
    case 4: for (volatile int spin = 1; spin;) {} return OK;
    case 5: exit(7);
    case 6: M->now.ended = 1; return FMI == 2 ? DISCARD : OK;
    case 7: return say(c, WARNING, "100% hot at", V[2]);
    case 9: return is_spoilt = 1, FATAL;
    default: return DISCARD;
    }
}

static int step(Handle c, double time, double size, int final) {
    M->now.awaits_step = 0;
    if (final) M->promised = time;
    if (MODEL == PROMISE) V[2] = final;
    if (MODEL == STAIR && !M->now.has_event_mode) V[0] = floor((time + size) / V[2] + 1e-9);
    if (M->now.mode != 3 || fabs(time - M->now.time) > 1e-9) return say(c, ERROR, "unexpected step from", time);
    M->now.time = time + size;
    if (MODEL == WITNESS && M->now.time > V[2]) return say(c, ERROR, "stepped past its stop time", V[2]);
    if (MODEL == WITNESS) V[0] += size;
#if BUNDLES
    V[0] = add_to_total(V[1]);
#endif
    if (MODEL == COUNTER) V[0] = ++global_count, V[1] = size;
    if (MODEL == FAULTY) {
        V[0] = M->now.time;
        if (M->now.time < V[2] - 1e-9) return OK;
        if (V[1] == 6) M->now.time = V[2];
        return misbehave(c);
    }
    for (int n = 0; STATES && n < 10; n++) { /* Runge-Kutta */
        double k[4][2], x[2], h = size / 10;
        for (int s = 0; s < 4; s++) {
            for (int i = 0; i < STATES; i++) x[i] = V[i] + (s ? (s == 3 ? h : h / 2) * k[s - 1][i] : 0);
            V[2] += s % 2 * h / 2 * M->now.slopes[2];
            derivatives(V, x, k[s]);
        }
        for (int i = 0; i < STATES; i++) V[i] += h / 6 * (k[0][i] + 2 * k[1][i] + 2 * k[2][i] + k[3][i]);
    }
    return OK;
}

/* Returns the next time event, or 0. */
static double events(Handle c) {
    if (MODEL == BALL && V[0] <= 0 && V[1] < 0) V[0] = 1e-300, V[1] *= -V[2], V[3] = M->now.time, V[4]++;
    if (MODEL == ALARM && !V[0] && indicator(c) > 0) V[0] = 1, V[1] = M->now.time;
    if (MODEL == STROBE && (indicator(c) > 0) != V[1]) V[0]++, V[1] = !V[1];
    if (MODEL == RIDER && V[0] <= V[5] && V[1] < V[6]) V[1] = V[6] - V[2] * (V[1] - V[6]), V[3] = M->now.time, V[4]++;
    if (MODEL == SLIDER) V[2] = V[0] > 0;
    if (MODEL == PEAKS) V[4] = V[2] > V[3];
    if (MODEL == STAIR) V[0] = floor(M->now.time / V[2] + 1e-9);
    if (MODEL == SAMPLER && M->now.ticks) V[3] += V[2], V[1]++, V[5] *= V[6], M->now.ticks = 0;
    if (MODEL != TICKER) return 0;
    if (M->now.time >= (V[0] + 1) * V[2]) V[0]++, V[1] = M->now.time;
    M->now.ended = V[0] >= V[3];
    return (V[0] + 1) * V[2];
}

static Handle create(void *environment, void *logger, const char *resources) {
    Handle c = calloc(1, sizeof(Model));
    memcpy(V, START, sizeof START);
    M->promised = -INFINITY;
    M->environment = environment;
    M->logger = logger;
    return c;
}

static int may_pass(Handle c, unsigned reference, int is_setting) {
    if (M->now.mode < 2) return 1;
    if (MODEL == SAMPLER && (reference == 0 || reference == 2)) return M->now.ticks;
    return !(is_setting && DISCRETE >> reference & 1 && (EXCHANGE || M->now.has_event_mode)) || M->now.mode == 2;
}

#if FMI == 2
#define COUNT
#else
#define COUNT , size_t count
#endif
#define ACCESS(Type)                                                                                  \
    Status F(Get##Type)(Handle c, const F(ValueReference) r[], size_t n, F(Type) x[] COUNT) {         \
        called(), outputs(c);                                                                         \
        if (M->now.awaits_step) return say(c, ERROR, "read after a set, with no step between:", r[0]); \
        if (!may_pass(c, r[0], 0)) return say(c, ERROR, "read outside its clock's tick:", r[0]);      \
        for (size_t i = 0; i < n; i++)                                                                \
            for (int j = 0; j < size_of(c, r[i]); j++) *x++ = V[r[i] + j];                            \
        return OK;                                                                                    \
    }                                                                                                 \
    Status F(Set##Type)(Handle c, const F(ValueReference) r[], size_t n, const F(Type) x[] COUNT) {   \
        M->now.awaits_step = !EXCHANGE && M->now.mode == 3;                                           \
        for (size_t i = 0; i < n; i++) {                                                              \
            const int is_input = INPUTS >> r[i] & 1;                                                  \
            if (!may_pass(c, r[i], 1) || (is_input != (M->now.mode > 0) && !(TUNABLE >> r[i] & 1)))   \
                return say(c, ERROR, "set in the wrong mode:", r[i]);                                 \
            for (int j = 0; j < size_of(c, r[i]); j++) V[r[i] + j] = *x++;                            \
        }                                                                                             \
        return OK;                                                                                    \
    }
Status F(GetString)(Handle c, const F(ValueReference) r[], size_t n, F(String) x[] COUNT) {
    while (n--) x[n] = M->now.text;
    return OK;
}
Status F(SetString)(Handle c, const F(ValueReference) r[], size_t n, const F(String) x[] COUNT) {
    snprintf(M->now.text, sizeof M->now.text, "%s", x[0]);
    return OK;
}
ACCESS(Boolean)

void F(FreeInstance)(Handle c) { called(), free(c); }
Status F(Terminate)(Handle c) { return called(); }
Status F(ExitInitializationMode)(Handle c) { return M->now.mode = EXCHANGE || M->now.has_event_mode ? 2 : 3, OK; }
Status F(EnterEventMode)(Handle c) { return M->now.awaits_step = 0, M->now.mode == 3 ? M->now.mode = 2, OK : ERROR; }
Status F(EnterContinuousTimeMode)(Handle c) { return M->now.mode == 2 ? M->now.mode = 3, OK : ERROR; }
Status F(SetTime)(Handle c, double time) { return M->now.time = time, OK; }
Status F(SetContinuousStates)(Handle c, const double x[], size_t n) { return memcpy(V, x, 8 * n), OK; }
Status F(GetContinuousStates)(Handle c, double x[], size_t n) { return memcpy(x, V, 8 * n), OK; }
Status F(GetEventIndicators)(Handle c, double z[], size_t n) { return z[0] = indicator(c), OK; }
Status F(GetNominalsOfContinuousStates)(Handle c, double x[], size_t n) {
    while (n--) x[n] = MODEL == SWING ? V[3] : 1;
    return OK;
}
Status F(CompletedIntegratorStep)(Handle c, F(Boolean) final, F(Boolean) *event, F(Boolean) *end) {
    if (MODEL == SWING) V[2] = fmin(V[2], V[0]);
    if (final) M->promised = M->now.time;
    return *event = *end = 0, OK;
}

static int set_up(Handle c, int has_tolerance, double tolerance, double start, int has_stop, double stop) {
    if (MODEL == WITNESS) V[1] = has_tolerance ? tolerance : 0, V[2] = has_stop ? stop : INFINITY;
    return M->now.time = start, OK;
}

#if FMI == 2
#define NAMED(before, after) fmi2##before##FMUstate##after
#define DESERIALIZE fmi2DeSerializeFMUstate
ACCESS(Real)
ACCESS(Integer)
Handle fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                       const fmi2CallbackFunctions *f, fmi2Boolean visible, fmi2Boolean logging) {
    return create(f->componentEnvironment, f->logger, resources);
}
Status fmi2SetupExperiment(Handle c, fmi2Boolean a, double b, double start, fmi2Boolean d, double e) {
    return set_up(c, a, b, start, d, e);
}
Status fmi2EnterInitializationMode(Handle c) { return M->now.mode = 1, OK; }
Status fmi2DoStep(Handle c, double time, double size, fmi2Boolean final) { return step(c, time, size, final); }
Status fmi2GetBooleanStatus(Handle c, const fmi2StatusKind k, fmi2Boolean *x) { return *x = M->now.ended, OK; }
Status fmi2GetRealStatus(Handle c, const fmi2StatusKind k, double *x) { return *x = M->now.time, OK; }
Status fmi2GetDerivatives(Handle c, double dx[], size_t n) { return derivatives(V, V, dx), OK; }
Status fmi2NewDiscreteStates(Handle c, fmi2EventInfo *info) {
    const double next = events(c);
    *info = (fmi2EventInfo){0, M->now.ended, 0, 1, next > 0, next};
    return OK;
}
#else
#define NAMED(before, after) fmi3##before##FMUState##after
#define DESERIALIZE fmi3DeserializeFMUState
ACCESS(Float32)
ACCESS(Float64)
ACCESS(UInt8)
ACCESS(Int32)
ACCESS(Int64)
ACCESS(UInt64)
Handle fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, bool a, bool b,
                                   bool d, bool e, const fmi3ValueReference r[], size_t n, void *environment,
                                   fmi3LogMessageCallback logger, fmi3IntermediateUpdateCallback update) {
    Handle c = create(environment, logger, resources);
    if (MODEL == LAG && d) return free(c), NULL;
    return M->now.has_event_mode = d && e, c;
}
Handle fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources, bool a, bool b,
                                    void *environment, fmi3LogMessageCallback logger) {
    return create(environment, logger, resources);
}
Status fmi3EnterConfigurationMode(Handle c) { return OK; }
Status fmi3ExitConfigurationMode(Handle c) { return OK; }
Status fmi3EnterInitializationMode(Handle c, bool a, double b, double start, bool d, double e) {
    return M->now.mode = 1, set_up(c, a, b, start, d, e);
}
Status fmi3DoStep(Handle c, double time, double size, bool final, bool *event, bool *end, bool *early, double *last) {
    const double stair = MODEL == STAIR && M->now.has_event_mode ? (V[0] + 1) * V[2] : INFINITY;
    const int status = step(c, time, fmin(size, stair - time), final);
    *event = stair <= time + size + 1e-12, *early = stair < time + size, *end = M->now.ended, *last = M->now.time;
    return status;
}
Status fmi3GetContinuousStateDerivatives(Handle c, double dx[], size_t n) { return derivatives(V, V, dx), OK; }
Status fmi3UpdateDiscreteStates(Handle c, bool *again, bool *end, bool *nominals, bool *states, bool *timed,
                                double *next) {
    *next = events(c), *timed = *next > 0, *end = M->now.ended, *again = *nominals = false, *states = true;
    return OK;
}
#endif

Status NAMED(Get, )(Handle c, void **state) { return *state = memcpy(malloc(sizeof(State)), c, sizeof(State)), OK; }
Status NAMED(Set, )(Handle c, void *state) {
    if (((State *)state)->time < M->promised - 1e-9) return say(c, ERROR, "it was promised no return before", M->promised);
    return memcpy(c, state, sizeof(State)), OK;
}
Status NAMED(Free, )(Handle c, void **state) { return free(*state), *state = NULL, OK; }
Status NAMED(Serialized, Size)(Handle c, void *state, size_t *size) { return *size = sizeof(State), OK; }
Status NAMED(Serialize, )(Handle c, void *state, F(Byte) bytes[], size_t n) { return memcpy(bytes, state, n), OK; }
Status DESERIALIZE(Handle c, const F(Byte) bytes[], size_t n, void **state) {
    return *state = memcpy(malloc(n), bytes, n), OK;
}

#include "capabilities.c"
