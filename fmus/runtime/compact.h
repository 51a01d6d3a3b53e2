/* Keeps a compiler from multiplying the code around vector loops, which is long and takes little of a run's time.
 * Unrolling and inlining it would take twice as long to compile, and gain nothing. */

#ifndef COSIM_COMPACT_H
#define COSIM_COMPACT_H

#include <string.h>

#ifdef __clang__
#define ROLLED _Pragma("clang loop unroll(disable)")
#else
#define ROLLED
#endif

#ifdef __GNUC__
#define OUT_OF_LINE __attribute__((noinline))
#else
#define OUT_OF_LINE
#endif

/* Copies numbers, and moves the pointer `to` past them. */
#define APPEND(to, from, count) (memmove(to, from, (count) * sizeof *(to)), (to) += (count))

#endif
