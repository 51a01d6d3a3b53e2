/* fmin and fmax with the same results, as jumps. Most of those in equations are limits that seldom act, and a
 * processor that foresees this need not wait for them. The empty assembly keeps a compiler from undoing that. */

#ifndef COSIM_EXTREMES_H
#define COSIM_EXTREMES_H

#include <math.h>

#if defined(__GNUC__) && !defined(fmax)
static inline double larger_of(double x, double y) {
    if (!(y > x || x != x)) return x;
    __asm__ volatile("");
    return y;
}

static inline double smaller_of(double x, double y) {
    if (!(y < x || x != x)) return x;
    __asm__ volatile("");
    return y;
}

#define fmax larger_of
#define fmin smaller_of
#endif

#endif
