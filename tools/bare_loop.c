/* The least that a master can do for a chain of FMI 2 FMUs: set, step, get and store. */

#include <stddef.h>

typedef int Access(void *, const unsigned *, size_t, double *);
typedef int Step(void *, double, double, int);

typedef struct {
    void *component;
    Access *set, *get;
    Step *step;
    unsigned input, output;
} Fmu;

__attribute__((visibility("default"))) void run(const Fmu *fmus, int count, int steps, double size, double *rows) {
    for (int n = 0; n < steps; n++) {
        double value = 0;
        for (int i = 0; i < count; i++) {
            const Fmu *f = fmus + i;
            if (i) f->set(f->component, &f->input, 1, &value);
            f->step(f->component, n * size, size, 1);
            f->get(f->component, &f->output, 1, &value);
            *rows++ = value;
        }
    }
}
