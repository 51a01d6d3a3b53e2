/* The FMI 2.0 co-simulation interface to runtime.c. A wrong call returns an error and a message. */

#include "runtime.c"

#include "fmi2Functions.h"

typedef struct {
    Model model;
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    char name[256];
} Instance;

#define IN(mode) (1 << (mode))
#define RUNNING (IN(INSTANTIATED) | IN(INITIALIZING) | IN(STEPPING))
#define ANY_MODE (RUNNING | IN(TERMINATED) | IN(FAILED))

/* Logs the model's message. */
static fmi2Status report(Instance *instance) {
    instance->model.now.mode = FAILED;
    if (instance->logger)
        instance->logger(instance->environment, instance->name, fmi2Error, "logStatusError", "%s",
                         instance->model.message);
    return fmi2Error;
}

/* Opens every function: declares `m`, and refuses the call outside `modes`. */
#define ENTER(modes)                                                            \
    Model *m = c;                                                               \
    if (!m) return fmi2Error;                                                   \
    REQUIRE(IN(m->now.mode) & (modes), "%s is not allowed %s", __func__, MODE_NAMES[m->now.mode])

#define REQUIRE(condition, ...) \
    if (!(condition)) return fail(m, __VA_ARGS__), report(c)

static const char *const MODE_NAMES[] = {"before initialization mode", "in initialization mode",
                                         "after initialization", "after termination", "after an error"};

static fmi2Status unsupported(fmi2Component c, const char *function) {
    return c ? (fail(c, "%s is not supported by this FMU", function), report(c)) : fmi2Error;
}

static fmi2Status only_reals(fmi2Component c, size_t count) {
    ENTER(ANY_MODE);
    REQUIRE(!count, "this FMU has only real variables");
    return fmi2OK;
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging) {
    Instance *instance = calloc(1, sizeof(Instance));
    if (!instance) return NULL;
    snprintf(instance->name, sizeof instance->name, "%s", name ? name : "");
    if (callbacks) {
        instance->logger = callbacks->logger;
        instance->environment = callbacks->componentEnvironment;
    }
    if (type != fmi2CoSimulation) fail(&instance->model, "this FMU supports only co-simulation");
    else if (!guid || strcmp(guid, GUID)) fail(&instance->model, "the GUID does not match this binary");
    else if (model_load(&instance->model, resources ? open_at_uri(resources) : NULL)) return instance;
    report(instance);
    fmi2FreeInstance(instance);
    return NULL;
}

void fmi2FreeInstance(fmi2Component c) {
    if (c) free_resources(&((Model *)c)->resources);
    free(c);
}

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t count, const fmi2String categories[]) {
    return c ? fmi2OK : fmi2Error; /* only errors are logged, and they always are */
}

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
                               fmi2Boolean has_stop, fmi2Real stop) {
    ENTER(IN(INSTANTIATED));
    m->now.time = start;
    m->now.stale = 1;
    return fmi2OK;
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) {
    ENTER(IN(INSTANTIATED));
    m->now.mode = INITIALIZING;
    return fmi2OK;
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    ENTER(IN(INITIALIZING));
    return model_begin(m) ? fmi2OK : report(c);
}

fmi2Status fmi2Terminate(fmi2Component c) {
    ENTER(IN(STEPPING));
    m->now.mode = TERMINATED;
    return fmi2OK;
}

fmi2Status fmi2Reset(fmi2Component c) {
    ENTER(ANY_MODE);
    model_reset(m);
    return fmi2OK;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference references[], size_t count, fmi2Real values[]) {
    size_t i;
    ENTER(ANY_MODE);
    REQUIRE(!count || (references && values), "%s was given a null pointer", __func__);
    for (i = 0; i < count; i++) {
        REQUIRE(references[i] < N_VALUES, "there is no value reference %u", references[i]);
        if (references[i] >= N_KNOWNS && !model_refresh(m)) return report(c);
        values[i] = m->now.values[references[i]];
    }
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference references[], size_t count,
                       const fmi2Real values[]) {
    size_t i;
    ENTER(RUNNING);
    REQUIRE(!count || (references && values), "%s was given a null pointer", __func__);
    for (i = 0; i < count; i++)
        if (!model_set(m, references[i], values[i])) return report(c);
    return fmi2OK;
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real dt, fmi2Boolean no_rollback) {
    ENTER(IN(STEPPING));
    return model_step(m, time, dt) ? fmi2OK : report(c);
}

/* State */

static fmi2Status store(fmi2Component c, const void *snapshot, fmi2FMUstate *state) {
    Model *m = c;
    REQUIRE(state && (*state || (*state = malloc(sizeof(Snapshot)))), "there is no room for the state");
    memcpy(*state, snapshot, sizeof(Snapshot));
    return fmi2OK;
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) {
    ENTER(ANY_MODE);
    return store(c, &m->now, state);
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) {
    ENTER(ANY_MODE);
    REQUIRE(state, "%s was given a null pointer", __func__);
    m->now = *(Snapshot *)state;
    return fmi2OK;
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) {
    if (state) {
        free(*state);
        *state = NULL;
    }
    return fmi2OK;
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size) {
    ENTER(ANY_MODE);
    REQUIRE(size, "%s was given a null pointer", __func__);
    *size = sizeof(Snapshot);
    return fmi2OK;
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size) {
    ENTER(ANY_MODE);
    REQUIRE(state && bytes && size >= sizeof(Snapshot), "%s needs a state and a buffer to hold it", __func__);
    memcpy(bytes, state, sizeof(Snapshot));
    return fmi2OK;
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state) {
    int32_t mode = -1;
    ENTER(ANY_MODE);
    if (bytes && size == sizeof(Snapshot) && !memcmp(bytes, GUID, sizeof GUID))
        memcpy(&mode, bytes + offsetof(Snapshot, mode), sizeof mode);
    REQUIRE(mode >= INSTANTIATED && mode <= FAILED, "these bytes are not a state of this FMU");
    if (state) *state = NULL; /* unlike in fmi2GetFMUstate, hosts need not have cleared it */
    return store(c, bytes, state);
}

/* The standard requires the remaining functions to exist. */

#define ACCESSORS(Type)                                                                                   \
    fmi2Status fmi2Get##Type(fmi2Component c, const fmi2ValueReference r[], size_t n, fmi2##Type v[]) {   \
        return only_reals(c, n);                                                                          \
    }                                                                                                     \
    fmi2Status fmi2Set##Type(fmi2Component c, const fmi2ValueReference r[], size_t n, const fmi2##Type v[]) { \
        return only_reals(c, n);                                                                          \
    }
ACCESSORS(Integer)
ACCESSORS(Boolean)
ACCESSORS(String)

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) {
    ENTER(ANY_MODE);
    if (kind != fmi2LastSuccessfulTime || !value) return fmi2Discard;
    *value = m->now.time;
    return fmi2OK;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
    if (kind != fmi2Terminated || !value) return fmi2Discard;
    *value = fmi2False;
    return fmi2OK;
}

fmi2Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Status *value) { return fmi2Discard; }

fmi2Status fmi2GetIntegerStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Integer *value) {
    return fmi2Discard;
}

fmi2Status fmi2GetStringStatus(fmi2Component c, const fmi2StatusKind kind, fmi2String *value) {
    return fmi2Discard;
}

fmi2Status fmi2CancelStep(fmi2Component c) { return unsupported(c, __func__); }

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknowns[], size_t n_unknowns,
                                        const fmi2ValueReference knowns[], size_t n_knowns,
                                        const fmi2Real seed[], fmi2Real sensitivity[]) {
    return unsupported(c, __func__);
}

fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference r[], size_t n,
                                       const fmi2Integer orders[], const fmi2Real values[]) {
    return unsupported(c, __func__);
}

fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference r[], size_t n,
                                        const fmi2Integer orders[], fmi2Real values[]) {
    return unsupported(c, __func__);
}
