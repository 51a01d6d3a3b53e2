/* The explicit Runge-Kutta pair of Dormand and Prince (1980), of order 5, with Shampine's interpolant of order 4. */

#ifndef COSIM_DORMAND_PRINCE_H
#define COSIM_DORMAND_PRINCE_H

#include <math.h>
#include <stddef.h>

#include "partition.h"
#include "state.h"

#define NONSTIFF_SHARE 0.03 /* of the tolerance for one step, as the errors of many add up */

static void combine(int n, double *restrict sum, const double *weights, int count, const double *restrict stages) {
    for (int i = 0; i < n; i++) sum[i] = weights[0] * stages[i];
    for (int j = 1; j < count; j++)
        for (int i = 0; i < n; i++) sum[i] += weights[j] * stages[j * n + i];
}

/* Tries a step to x1, and leaves the rates there in the seventh stage. `stiffness` is h times an estimate of the
 * largest eigenvalue. */
static int try_dormand_prince(Core *core, Solver *s, double h, double *error, double *stiffness) {
    static const double NODES[] = {0, 0.2, 0.3, 0.8, 8. / 9, 1, 1};
    static const double A[7][6] = {
        {0},
        {1. / 5},
        {3. / 40, 9. / 40},
        {44. / 45, -56. / 15, 32. / 9},
        {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
        {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
        {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84},
    };
    static const double ESTIMATE[] = {71. / 57600, 0, -71. / 16695, 71. / 1920, -17253. / 339200, 22. / 525, -1. / 40};
    static const double BULGE[] = {
        -12715105075. / 11282082432,  0,
        87487479700. / 32700410799,   -10690763975. / 1880347072,
        701980252875. / 199316789632, -1453857185. / 822651844,
        69997945. / 29380423,
    };
    const int n = s->n;
    double *const k = s->stages, *const errors = k + 7 * n, *const c = s->polynomial, apart = 0, differs = 0;
    copy_numbers(k, s->rates, (size_t)n);
    for (int stage = 1; stage < 7; stage++) {
        double *const x = stage < 6 ? s->trial : s->x1;
        combine(n, x, A[stage], stage, k);
        for (int i = 0; i < n; i++) x[i] = s->x[i] + h * x[i];
        TRY(rates_at(core, s, stage < 5 ? s->p->t0 + NODES[stage] * h : s->p->t1, x, k + stage * n));
    }
    combine(n, errors, ESTIMATE, 7, k);
    combine(n, c + 3 * n, BULGE, 7, k);
    for (int i = 0; i < n; i++) {
        const double bulge = h * c[3 * n + i];
        const double change = s->x1[i] - s->x[i], early = h * k[i] - change, late = change - h * k[6 * n + i] - early;
        errors[i] *= h;
        c[i] = h * k[i];
        c[n + i] = late + bulge - early;
        c[2 * n + i] = -late - 2 * bulge;
        c[3 * n + i] = bulge;
        if (i >= s->n_states) continue;
        const double scale = 1 / allowed(s, i, 1, s->peak[i]);
        const double dx = (s->x1[i] - s->trial[i]) * scale, dk = (k[6 * n + i] - k[5 * n + i]) * scale;
        apart += dx * dx;
        differs += dk * dk;
    }
    *stiffness = apart > 0 ? h * sqrt(differs / apart) : 0;
    *error = error_of(s, errors, fmax(NONSTIFF_SHARE * s->d->tolerance, 1e-15));
    return OK;
}

#endif
