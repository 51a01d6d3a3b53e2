/* Gaussian elimination with partial pivoting, real or complex, which skips what lies outside a band. */

#ifndef COSIM_MATRICES_H
#define COSIM_MATRICES_H

#include <math.h>
#include <stddef.h>

/* Entry (i, j) is at i * stride + j. With a stride of 2 * lower + upper, which may be far less than n, rows overlap
 * only where they are zero even after pivoting. */
typedef struct {
    int n, stride;
    int lower, upper;    /* how far from the diagonal there are entries */
    double *re, *im;     /* `im` is NULL for a real matrix */
    double *pivots;
} Matrix;

static inline int smaller(int a, int b) { return a < b ? a : b; }

static inline void swap(double *a, double *b) {
    const double kept = *a;
    *a = *b;
    *b = kept;
}

static inline double magnitude(const Matrix *a, size_t at) { return fabs(a->re[at]) + (a->im ? fabs(a->im[at]) : 0); }

/* The diagonal is left inverted. A pivot of zero stays zero, so an unknown that the equations leave open is 0. */
static void factorize(const Matrix *a) {
    const size_t stride = (size_t)a->stride;
    for (int k = 0; k < a->n; k++) {
        const int rows = smaller(a->n, k + a->lower + 1), columns = smaller(a->n, k + a->lower + a->upper + 1);
        double *const re = a->re + k * stride, *const im = a->im ? a->im + k * stride : NULL;
        int pivot = k;
        for (int i = k + 1; i < rows; i++)
            if (magnitude(a, i * stride + k) > magnitude(a, pivot * stride + k)) pivot = i;
        a->pivots[k] = pivot;
        for (int j = k; pivot != k && j < columns; j++) {
            swap(re + j, a->re + pivot * stride + j);
            if (im) swap(im + j, a->im + pivot * stride + j);
        }
        const double size = magnitude(a, k * stride + k);
        if (size == 0) continue;
        const double x = re[k] / size, y = im ? im[k] / size : 0, square = (x * x + y * y) * size;
        re[k] = x / square;
        if (im) im[k] = -y / square;
        for (int i = k + 1; i < rows; i++) {
            double *const row = a->re + i * stride, *const row_im = im ? a->im + i * stride : NULL;
            if (magnitude(a, i * stride + k) == 0) continue;
            if (!im) {
                const double f = row[k] *= re[k];
                for (int j = k + 1; j < columns; j++) row[j] -= f * re[j];
                continue;
            }
            const double f = row[k] * re[k] - row_im[k] * im[k], g = row[k] * im[k] + row_im[k] * re[k];
            row[k] = f;
            row_im[k] = g;
            for (int j = k + 1; j < columns; j++) {
                row[j] -= f * re[j] - g * im[j];
                row_im[j] -= f * im[j] + g * re[j];
            }
        }
    }
}

/* Overwrites the right-hand side x + iy with the solution. */
static void substitute(const Matrix *a, double *x, double *y) {
    const size_t stride = (size_t)a->stride;
    const double *const re = a->re, *const im = a->im;
    for (int k = 0; k < a->n; k++) {
        const int rows = smaller(a->n, k + a->lower + 1);
        swap(x + k, x + (int)a->pivots[k]);
        if (im) swap(y + k, y + (int)a->pivots[k]);
        for (int i = k + 1; i < rows; i++) {
            const size_t at = i * stride + k;
            x[i] -= re[at] * x[k];
            if (im) {
                x[i] += im[at] * y[k];
                y[i] -= re[at] * y[k] + im[at] * x[k];
            }
        }
    }
    for (int k = a->n - 1; k >= 0; k--) {
        const int columns = smaller(a->n, k + a->lower + a->upper + 1);
        const size_t row = k * stride;
        double p = x[k], q = im ? y[k] : 0;
        for (int j = columns - 1; j > k; j--) {
            p -= re[row + j] * x[j];
            if (im) {
                p += im[row + j] * y[j];
                q -= re[row + j] * y[j] + im[row + j] * x[j];
            }
        }
        x[k] = p * re[row + k];
        if (im) {
            x[k] -= q * im[row + k];
            y[k] = p * im[row + k] + q * re[row + k];
        }
    }
}

#endif
