/* An FMI 1 model for both interfaces: a tank that fills at the rate u and is emptied whenever it is full.
 * The value references are level 0, u 1, full 2 and, as an integer, emptied 0. */

#include <stdlib.h>

#ifdef _WIN32
#define F(type, name) __declspec(dllexport) type tank_fmi##name
#else
#define F(type, name) __attribute__((visibility("default"))) type tank_fmi##name
#endif
#define EACH for (size_t i = 0; i < n; i++)

typedef struct {
    double v[3];
    int emptied, initialized;
} Tank;
typedef struct { void *logger, *allocate, *release; } Callbacks;
typedef struct { void *logger, *allocate, *release, *finished; } SlaveCallbacks;
typedef struct {
    char converged, references_changed, states_changed, terminate, timed;
    double next;
} EventInfo;

static Tank *create(void) {
    Tank *t = calloc(1, sizeof *t);
    return t->v[2] = 1, t;
}

F(int, GetReal)(Tank *t, const unsigned r[], size_t n, double x[]) {
    EACH x[i] = t->v[r[i]];
    return t->initialized ? 0 : 3;
}
F(int, SetReal)(Tank *t, const unsigned r[], size_t n, const double x[]) {
    EACH if (t->initialized && r[i] != 1) return 3; else t->v[r[i]] = x[i];
    return 0;
}
F(int, GetInteger)(Tank *t, const unsigned r[], size_t n, int x[]) {
    EACH x[i] = t->emptied;
    return 0;
}

F(Tank *, InstantiateSlave)(char *name, char *guid, char *folder, char *type, double timeout, char visible,
                            char interactive, SlaveCallbacks callbacks, char logging) {
    return logging ? NULL : create();
}
F(int, InitializeSlave)(Tank *t, double start, char has_stop, double stop) { return t->initialized++; }
F(int, DoStep)(Tank *t, double time, double size, char is_new) {
    for (t->v[0] += size * t->v[1]; t->v[0] >= t->v[2]; t->emptied++) t->v[0] -= t->v[2];
    return 0;
}
F(int, TerminateSlave)(Tank *t) { return 0; }
F(void, FreeSlaveInstance)(Tank *t) { free(t); }

F(Tank *, InstantiateModel)(char *name, char *guid, Callbacks callbacks, char logging) {
    return logging ? NULL : create();
}
F(int, EventUpdate)(Tank *t, char intermediate, EventInfo *info) {
    if (t->v[0] >= t->v[2]) t->v[0] = 0, t->emptied++;
    return *info = (EventInfo){1, 0, 1}, 0;
}
F(int, Initialize)(Tank *t, char controlled, double tolerance, EventInfo *info) {
    return *info = (EventInfo){1}, t->initialized++;
}
F(int, SetTime)(Tank *t, double time) { return 0; }
F(int, SetContinuousStates)(Tank *t, const double x[], size_t n) { return t->v[0] = x[0], 0; }
F(int, GetContinuousStates)(Tank *t, double x[], size_t n) { return x[0] = t->v[0], 0; }
F(int, GetNominalContinuousStates)(Tank *t, double x[], size_t n) { return x[0] = 1, 0; }
F(int, GetDerivatives)(Tank *t, double dx[], size_t n) { return dx[0] = t->v[1], 0; }
F(int, GetEventIndicators)(Tank *t, double z[], size_t n) { return z[0] = t->v[0] - t->v[2], 0; }
F(int, CompletedIntegratorStep)(Tank *t, char *event) { return *event = 0; }
F(int, Terminate)(Tank *t) { return 0; }
F(void, FreeModelInstance)(Tank *t) { free(t); }
