/* The implicit Radau IIA method of order 5, solved as in Hairer and Wanner, Solving Ordinary Differential Equations
 * II, section IV.8: simplified Newton iteration on one real and one complex system.
 *
 * Its error is taken from the defect inside the step rather than at its start. That also bounds the error of the
 * rows that are interpolated, which the usual estimate does not where a fast state follows a slow signal. */

#ifndef COSIM_RADAU_H
#define COSIM_RADAU_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <string.h>

#include "matrices.h"
#include "partition.h"
#include "state.h"

/* The share of the tolerance for one step. The estimate is of order 3, and the step's end far better. */
#define STIFF_SHARE 0.5
#define MOST_NEWTON_ROUNDS 7
#define MOST_FAILURES 30 /* with a new Jacobian, after which an FMU's directional derivatives are no longer trusted */
#define REAL_VALUE 3.637834252744494 /* the eigenvalues of the inverse of the method's matrix */
#define COMPLEX_RE 2.681082873627756
#define COMPLEX_IM 3.0504301992474083

enum { NO_JACOBIAN, NEW_JACOBIAN, OLD_JACOBIAN };

static const double RADAU_NODES[] = {0.15505102572168222, 0.6449489742783178, 1};

static Matrix radau_matrix(const Solver *s, bool is_complex) {
    return (Matrix){s->n,
                    s->stride,
                    (int)s->p->lower,
                    (int)s->p->upper,
                    is_complex ? s->complex_re : s->real,
                    is_complex ? s->complex_im : NULL,
                    s->pivots + is_complex * s->n};
}

/* The largest eigenvalue's size, roughly, by the power method. */
static double spectral_radius(const Solver *s) {
    const int n = s->n, rounds = 12;
    double *a = s->stages, *b = a + n, growth = 0;
    for (int i = 0; i < n; i++) a[i] = sin(1 + 2.4 * i);
    for (int k = 0; k < rounds; k++) {
        double largest = 1e-300;
        for (int i = 0; i < n; i++) {
            const int last = smaller(n - 1, i + (int)s->p->upper);
            b[i] = 0;
            for (int j = i - smaller(i, (int)s->p->lower); j <= last; j++)
                b[i] += s->jacobian[(size_t)i * s->stride + j] * a[j];
            largest = fmax(largest, fabs(b[i]));
        }
        for (int i = 0; i < n; i++) a[i] = b[i] / largest;
        if (k >= rounds / 2) growth += log(largest);
    }
    return exp(growth / (rounds / 2));
}

/* Columns this far apart have their entries in different rows, so one evaluation gives them all. */
static int column_spacing(const Solver *s) { return s->d->lower + s->d->upper + 1; }

/* The change of the rates when every such state from `first` on is changed by what is left in `nudges`. It comes
 * from directional derivatives if every member has them, and otherwise from differences. */
static int nudged_rates(Core *core, Solver *s, int first, double *nudges, double *change) {
    double *const x = s->trial;
    memset(nudges, 0, (size_t)s->n * sizeof *nudges);
    if (s->d->has_tangents && s->p->failures < MOST_FAILURES) {
        for (int j = first; j < s->n_states; j += column_spacing(s)) nudges[j] = 1;
        return tangent(core, s, nudges, change);
    }
    copy_numbers(x, s->x, (size_t)s->n);
    for (int j = first; j < s->n_states; j += column_spacing(s)) {
        x[j] += copysign(allowed(s, j, 1.5e-8, fabs(x[j])), x[j]);
        nudges[j] = x[j] - s->x[j];
    }
    TRY(rates_at(core, s, s->p->t0, x, change));
    for (int i = 0; i < s->n; i++) change[i] -= s->rates[i];
    return OK;
}

/* Also notes the band in which entries really are, which may be narrower than the one that the wires allow. */
static int take_jacobian(Core *core, Solver *s) {
    Progress *const p = s->p;
    double *const change = s->stages, *const nudges = change + s->n;
    TRY(rates_at(core, s, p->t0, s->x, s->rates));
    p->lower = p->upper = 0;
    for (int first = 0; first < smaller(s->n_states, column_spacing(s)); first++) {
        const int status = nudged_rates(core, s, first, nudges, change);
        if (is_final(status)) return status;
        for (int j = first; j < s->n_states; j += column_spacing(s))
            for (int i = j - smaller(j, s->d->upper); i < smaller(s->n, j + s->d->lower + 1); i++) {
                const double slope = change[i] / nudges[j], entry = status == OK && isfinite(slope) ? slope : 0;
                s->jacobian[(size_t)i * s->stride + j] = entry;
                if (entry) {
                    p->lower = fmax(p->lower, i - j);
                    p->upper = fmax(p->upper, j - i);
                }
            }
    }
    p->jacobian_age = NEW_JACOBIAN;
    p->factored_for = 0;
    p->radius = spectral_radius(s);
    return OK;
}

static void factorize_for(Solver *s, double h) {
    const Matrix real = radau_matrix(s, false), paired = radau_matrix(s, true);
    const int n = s->n;
    for (int i = 0; i < n; i++) {
        const size_t row = (size_t)i * s->stride;
        for (int j = i - smaller(i, real.lower); j < smaller(n, i + real.lower + real.upper + 1); j++)
            real.re[row + j] = paired.re[row + j] = -s->jacobian[row + j], paired.im[row + j] = 0;
        real.re[row + i] += REAL_VALUE / h;
        paired.re[row + i] += COMPLEX_RE / h;
        paired.im[row + i] = COMPLEX_IM / h;
    }
    factorize(&real);
    factorize(&paired);
    s->p->factored_for = h;
}

/* The stages' differences from x, from the last step's polynomial, which ends at x. */
static void predict_stages(const Solver *s, double h, double last, double *z) {
    const int n = s->n;
    const double *const c = s->polynomial;
    for (int stage = 0; stage < 3; stage++) {
        const double a = 1 + RADAU_NODES[stage] * h / last;
        for (int i = 0; i < n; i++)
            z[stage * n + i] =
                s->p->has_polynomial ? c[i] * (a - 1) + c[n + i] * (a * a - 1) + c[2 * n + i] * (a * a * a - 1) : 0;
    }
}

/* One round of Newton's iteration. Returns the size of its correction in `size`. */
static int correct_stages(Core *core, Solver *s, double h, double *z, double *size) {
    /* The right and the left eigenvectors: the real one, then the two parts of the complex one. */
    static const double RIGHT[3][3] = {{0.09443876248897498, 0.2502131229653333, 1},
                                       {-0.14125529502095402, 0.2041293522937999, 1},
                                       {0.03002919410514745, -0.38294211275726175, 0}};
    static const double LEFT[3][3] = {{4.178718591551912, 0.3276828207610634, 0.5233764454994496},
                                      {-2.089359295775956, -0.1638414103805317, 0.2383117772502752},
                                      {-0.2514363174728943, 1.2859634749278033, -0.29801960241411257}};
    const int n = s->n;
    const Matrix real = radau_matrix(s, false), paired = radau_matrix(s, true);
    double *const f = z + 3 * n, *const w = f + 3 * n;
    for (int stage = 0; stage < 3; stage++) {
        for (int i = 0; i < n; i++) s->trial[i] = s->x[i] + z[stage * n + i];
        TRY(rates_at(core, s, stage < 2 ? s->p->t0 + RADAU_NODES[stage] * h : s->p->t1, s->trial, f + stage * n));
    }
    for (int i = 0; i < n; i++) {
        double of_f[3], of_z[3];
        for (int k = 0; k < 3; k++) {
            of_f[k] = LEFT[k][0] * f[i] + LEFT[k][1] * f[n + i] + LEFT[k][2] * f[2 * n + i];
            of_z[k] = (LEFT[k][0] * z[i] + LEFT[k][1] * z[n + i] + LEFT[k][2] * z[2 * n + i]) * (1 / h);
        }
        w[i] = of_f[0] - REAL_VALUE * of_z[0];
        w[n + i] = of_f[1] - COMPLEX_RE * of_z[1] + COMPLEX_IM * of_z[2];
        w[2 * n + i] = of_f[2] - COMPLEX_RE * of_z[2] - COMPLEX_IM * of_z[1];
    }
    substitute(&real, w, NULL);
    substitute(&paired, w + n, w + 2 * n);
    *size = 0;
    for (int stage = 0; stage < 3; stage++)
        for (int i = 0; i < n; i++) {
            const double change =
                RIGHT[0][stage] * w[i] + 2 * (RIGHT[1][stage] * w[n + i] - RIGHT[2][stage] * w[2 * n + i]);
            const double own = fabs(change) * s->scale[i];
            /* A state at rest on a limit must not be moved across it by rounding. */
            z[stage * n + i] = f[i] || f[n + i] || f[2 * n + i] ? z[stage * n + i] + change : 0;
            if (own > *size || own != own) {
                *size = own;
                s->worst = i;
            }
        }
    return OK;
}

static int solve_stages(Core *core, Solver *s, double h, double tolerance, double *z, bool *converged) {
    Progress *const p = s->p;
    const double aim = fmax(1e-15 / tolerance, 3e-3);
    double size, before = 0;
    for (int i = 0; i < s->n; i++) s->scale[i] = 1 / allowed(s, i, tolerance, fabs(s->x[i]));
    p->contraction = p->contraction ? fmin(0.5, pow(p->contraction, 0.8)) : 0.5; /* until it is measured again */
    *converged = false;
    for (int k = 0; k < MOST_NEWTON_ROUNDS && !*converged; k++, before = size) {
        TRY(correct_stages(core, s, h, z, &size));
        if (k) p->contraction = fmax(size / before, 1e-12);
        if (!isfinite(size) || (p->contraction >= 1 && size > aim)) break;
        *converged =
            size <= 1e-2 * aim || size * p->contraction <= aim * fmax(1 - p->contraction, 0) || p->contraction >= 1;
        if (*converged && k > 1 && p->contraction > 1e-2) p->jacobian_age = NO_JACOBIAN;
    }
    return OK;
}

/* Tries a step to x1. Where Newton's iteration fails, the error is infinite. */
static int try_radau(Core *core, Solver *s, double h, double last, double *error) {
    static const double POWERS[3][3] = {{10.048809399827414, -1.3821427331607499, 1. / 3},
                                        {-25.629591447076642, 10.29625811374331, -8. / 3},
                                        {15.580782047249228, -8.91411538058256, 10. / 3}};
    Progress *const p = s->p;
    const int n = s->n;
    const double tolerance = fmax(STIFF_SHARE * s->d->tolerance, 1e-14), a = 0.4; /* where the defect is largest */
    double *const z = s->stages, *const defect = z + 3 * n, *const c = s->polynomial;
    bool converged = false;
    *error = HUGE_VAL;
    while (!converged) {
        if (p->jacobian_age == NO_JACOBIAN) TRY(take_jacobian(core, s));
        if (!(fabs(h - p->factored_for) <= 1e-6 * h)) factorize_for(s, h);
        predict_stages(s, h, last, z);
        TRY(solve_stages(core, s, h, tolerance, z, &converged));
        p->has_polynomial = 0;
        if (!converged && p->jacobian_age == NEW_JACOBIAN) {
            p->failures++;
            p->contraction = 0;
            return OK;
        }
        if (!converged) {
            p->jacobian_age = NO_JACOBIAN;
            p->contraction = 0;
        }
    }
    for (int i = 0; i < n; i++) {
        for (int k = 0; k < 3; k++)
            c[k * n + i] = POWERS[k][0] * z[i] + POWERS[k][1] * z[n + i] + POWERS[k][2] * z[2 * n + i];
        c[3 * n + i] = 0;
        s->x1[i] = s->x[i] + z[2 * n + i];
    }
    interpolate(s, p->t0 + a * h, s->trial);
    TRY(rates_at(core, s, p->t0 + a * h, s->trial, defect));
    for (int i = 0; i < n; i++) defect[i] -= (c[i] + a * (2 * c[n + i] + 3 * a * c[2 * n + i])) / h;
    const Matrix real = radau_matrix(s, false);
    substitute(&real, defect, NULL);
    *error = error_of(s, defect, tolerance);
    return OK;
}

#endif
