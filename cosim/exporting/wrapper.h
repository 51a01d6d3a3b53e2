/* Calls an FMU from cosim for the Modelica model that holds this text: as FMI 2 Model Exchange or, if it has
 * continuous blocks, as co-simulation with the solver inside it. */
#ifndef COSIM_WRAPPER
#define COSIM_WRAPPER
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include "ModelicaUtilities.h"
#ifdef _WIN32
#include <windows.h>
#define COSIM_BINARY "%s/binaries/win64/%s.dll"
#define COSIM_OPEN(path) LoadLibraryA(path)
#define COSIM_FIND(library, name) GetProcAddress((HMODULE)(library), name)
#else
#include <dlfcn.h>
#ifdef __APPLE__
#define COSIM_BINARY "%s/binaries/darwin64/%s.dylib"
#else
#define COSIM_BINARY "%s/binaries/linux64/%s.so"
#endif
#define COSIM_OPEN(path) dlopen(path, RTLD_NOW | RTLD_LOCAL)
#define COSIM_FIND(library, name) dlsym(library, name)
#endif

typedef struct {
    void *library, *instance;
    struct {
        void (*log)(void *, const char *, int, const char *, const char *, ...);
        void *allocate, *release, *finished, *environment;
    } callbacks;
    int has_solver, begun;
    double time;
    char message[2000];
} CosimFmu;

#define COSIM_CALL(name, types, ...) \
    if (((int (*) types)COSIM_FIND(f->library, name))(__VA_ARGS__) > 1) ModelicaFormatError("%s", f->message)

static void cosim_log(void *fmu, const char *name, int status, const char *category, const char *format, ...) {
    CosimFmu *f = (CosimFmu *)fmu;
    va_list values;
    va_start(values, format);
    vsnprintf(f->message, sizeof f->message, format, values);
    va_end(values);
    if (status == 1) ModelicaFormatMessage("%s: %s\n", name, f->message);
}

static void *cosim_open(const char *folder, const char *name, const char *guid, int has_solver, const double *values,
                        int count) {
    typedef void *Instantiate(const char *, int, const char *, const char *, void *, int, int);
    CosimFmu *f = (CosimFmu *)calloc(1, sizeof(CosimFmu));
    char *text = (char *)malloc(3 * strlen(folder) + strlen(name) + 64), *end = text;
    unsigned i;
    if (!f || !text) ModelicaError("there is not enough memory");
    sprintf(text, COSIM_BINARY, folder, name);
    if (!(f->library = (void *)COSIM_OPEN(text)))
        ModelicaFormatError("cannot load %s; set the parameter folder to where the FMU is unpacked", text);
    end += sprintf(end, *folder == '/' ? "file://" : "file:///");
    for (; *folder; folder++) end += sprintf(end, strchr("/:", *folder) ? "%c" : "%%%02X", (unsigned char)*folder);
    strcpy(end, "/resources");
    f->callbacks.log = cosim_log;
    f->callbacks.environment = f;
    f->has_solver = has_solver;
    f->instance =
        ((Instantiate *)COSIM_FIND(f->library, "fmi2Instantiate"))(name, has_solver, guid, text, &f->callbacks, 0, 0);
    free(text);
    if (!f->instance) ModelicaFormatError("%s", f->message);
    for (i = 0; i < (unsigned)count; i++)
        COSIM_CALL("fmi2SetReal", (void *, unsigned *, size_t, const double *), f->instance, &i, 1, values + i);
    return f;
}

static void cosim_close(void *fmu) {
    CosimFmu *f = (CosimFmu *)fmu;
    ((void (*)(void *))COSIM_FIND(f->library, "fmi2FreeInstance"))(f->instance);
    free(f);
}

/* A mean is that of the coming step, which is tried and taken back. Past the end of the data it is the last one. */
static double cosim_mean(CosimFmu *f, double span, int output) {
    void *c = f->instance, *state = NULL;
    double value;
    COSIM_CALL("fmi2GetFMUstate", (void *, void **), c, &state);
    if (((int (*)(void *, double, double, int))COSIM_FIND(f->library, "fmi2DoStep"))(c, f->time, span, 0) > 1)
        COSIM_CALL("fmi2SetFMUstate", (void *, void *), c, state);
    COSIM_CALL("fmi2GetReal", (void *, int *, size_t, double *), c, &output, 1, &value);
    COSIM_CALL("fmi2SetFMUstate", (void *, void *), c, state);
    COSIM_CALL("fmi2FreeFMUstate", (void *, void **), c, &state);
    return value;
}

/* The FMU takes its coming step again whenever an input changes, so calls at one time may come in any order. */
static double cosim_exchange(void *fmu, double time, double span, int output, const int *inputs, const double *values,
                             int count) {
    CosimFmu *f = (CosimFmu *)fmu;
    void *c = f->instance;
    double value, events[8];
    if (f->begun && f->has_solver) {
        if (time > f->time) COSIM_CALL("fmi2DoStep", (void *, double, double, int), c, f->time, time - f->time, 1);
    } else if (f->begun) {
        COSIM_CALL("fmi2SetTime", (void *, double), c, time);
        COSIM_CALL("fmi2EnterEventMode", (void *), c);
    } else {
        COSIM_CALL("fmi2SetupExperiment", (void *, int, double, double, int, double), c, 0, 0, time, 0, 0);
        COSIM_CALL("fmi2EnterInitializationMode", (void *), c);
        COSIM_CALL("fmi2ExitInitializationMode", (void *), c);
        f->begun = 1;
    }
    /* The first entries are spare, as not every tool passes empty arrays. */
    COSIM_CALL("fmi2SetReal", (void *, const int *, size_t, const double *), c, inputs + 1, count - 1, values + 1);
    f->time = time;
    if (f->has_solver && span) return cosim_mean(f, span, output);
    if (!f->has_solver) COSIM_CALL("fmi2NewDiscreteStates", (void *, void *), c, events);
    COSIM_CALL("fmi2GetReal", (void *, int *, size_t, double *), c, &output, 1, &value);
    if (!f->has_solver) COSIM_CALL("fmi2EnterContinuousTimeMode", (void *), c);
    return value;
}
#endif
