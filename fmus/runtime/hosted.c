/* The interface through which hosted.py runs a system inside a Python FMU. Each call returns 0 if it failed. */

#include "system.h"

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

EXPORT size_t cosim_size(void) { return sizeof(Model); }

EXPORT int cosim_load(Model *m, const char *folder, Callback *python) {
    const Source source = {folder, NULL, python};
    return model_load(m, &source);
}

EXPORT void cosim_release(Model *m) { model_release(m); }

EXPORT void cosim_set_up(Model *m, double start, double stop) { model_set_up(m, start, stop); }

EXPORT int cosim_begin(Model *m) { return model_begin(m); }

EXPORT int cosim_set(Model *m, unsigned reference, double value) { return model_set(m, reference, value); }

EXPORT int cosim_get(Model *m, unsigned reference, double *value) { return model_get(m, reference, value); }

/* Returns 2 if the message is a warning. */
EXPORT int cosim_step(Model *m, double time, double dt) {
    m->warning = 0;
    if (!model_step(m, time, dt)) return 0;
    return m->warning > 1 ? 2 : 1;
}

EXPORT size_t cosim_state_size(const Model *m) { return model_state_size(m); }

EXPORT void cosim_save(Model *m, char *bytes) { model_save(m, bytes); }

EXPORT int cosim_restore(Model *m, const char *bytes, size_t size) {
    if (size < sizeof m->now || size != model_saved_size(bytes)) return fail(m, "this is not a state of this FMU");
    return model_restore(m, bytes);
}

EXPORT const char *cosim_message(const Model *m) { return m->message; }
