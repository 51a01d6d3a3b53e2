/* Loops that give each row of a matrix one lane of a vector register.
 *
 * Each loop is compiled for several widths, and the processor that runs it decides which is called. A lane does the
 * same IEEE operations at any width, and none is fused, so the results are the same everywhere. To rule the wider
 * registers out, define LANES_WIDEST as 4 or 2; with 1 this is plain C99. */

#ifndef COSIM_LANES_H
#define COSIM_LANES_H

#include <math.h>
#include <string.h>

#ifndef LANES_WIDEST
#if !defined(__GNUC__)
#define LANES_WIDEST 1
#elif defined(__x86_64__) && (defined(__clang__) || !defined(_WIN32)) /* on Windows, gcc misaligns wide vectors */
#define LANES_WIDEST 8
#else
#define LANES_WIDEST 2
#endif
#endif

/* What a loop's body is written in. A `vector` has a number for each lane, and a `mask` a truth. */

#if LANES_WIDEST == 1
#define LANE_TYPES(width)  \
    typedef double vector; \
    typedef int mask
#define SPLAT(x) (x)
#define SELECT(truth, x, y) ((truth) ? (x) : (y))
#define PER_LANE(f, x) f(x)
#define PER_LANE_OF_TWO(f, x, y) f(x, y)
#else
#define LANE_TYPES(width)                                          \
    typedef double vector __attribute__((vector_size(8 * width))); \
    typedef __typeof__((vector){0} < (vector){0}) mask
#define SPLAT(x) ((x) - (vector){0})
#define SELECT(truth, x, y) ((vector)(((truth) & (mask)(x)) | (~(truth) & (mask)(y))))
#define BY_LANE(value)                                     \
    __extension__({                                        \
        vector all = {0};                                  \
        for (int k = 0; k < WIDTH; k++) all[k] = (value);  \
        all;                                               \
    })
#define PER_LANE(f, x) BY_LANE(f((x)[k]))
#define PER_LANE_OF_TWO(f, x, y) BY_LANE(f((x)[k], (y)[k]))
#endif

/* For sqrt, fabs, floor, ceil, fmin and fmax, which are instructions. */
#if LANES_WIDEST > 1 && defined(__clang__) && __clang_major__ >= 18
#define AT_ONCE(f, x) __builtin_elementwise_##f(x)
#define __builtin_elementwise_fabs __builtin_elementwise_abs
#define LEAST(x, y) __builtin_elementwise_min(x, y)
#define GREATEST(x, y) __builtin_elementwise_max(x, y)
#else
#define AT_ONCE(f, x) PER_LANE(f, x)
#define LEAST(x, y) SELECT(((x) < (y)) | ((y) != (y)), x, y)
#define GREATEST(x, y) SELECT(((x) > (y)) | ((y) != (y)), x, y)
#endif

#define READ_LANES(x, place) memcpy(&(x), place, sizeof(vector))
#define WRITE_LANES(place, x) memcpy(place, &(x), sizeof(vector))

/* gcc would fuse a product and a sum across statements, where the instructions for that come with the width. */
#if defined(__GNUC__) && !defined(__clang__)
#define LANES_FUNCTION static __attribute__((noinline, optimize("fp-contract=off"))) void
#elif defined(__GNUC__)
#define LANES_FUNCTION static __attribute__((noinline)) void
#else
#define LANES_FUNCTION static void
#endif

/* Where the rows are no multiple of the width, the last pass goes over some of them again. With many rows and
 * AVX-512's many registers, a pass takes two at a time, so that one need not wait for the other's results. */
#define LOOP_OF_WIDTH(name, width, rows, BODY)                                \
    name##_##width(const double **arg, double *restrict out) {                \
        enum { WIDTH = width == 8 && (rows) >= 96 ? 16 : width };             \
        LANE_TYPES(WIDTH);                                                    \
        for (long first = 0; first < (rows); first += WIDTH) {                \
            const long row = first + WIDTH > (rows) ? (rows) - WIDTH : first; \
            BODY                                                              \
        }                                                                     \
    }

/* Defines the function `name`, for two rows or more. */
#if LANES_WIDEST == 1
#define DEFINE_LOOP(name, rows, BODY)                 \
    LANES_FUNCTION LOOP_OF_WIDTH(name, 1, rows, BODY) \
    static void name(const double **arg, double *out) { name##_1(arg, out); }
#elif LANES_WIDEST == 2
#define DEFINE_LOOP(name, rows, BODY)                 \
    LANES_FUNCTION LOOP_OF_WIDTH(name, 2, rows, BODY) \
    static void name(const double **arg, double *out) { name##_2(arg, out); }
#else
#include <cpuid.h>

/* Asks the processor for AVX2 and AVX-512, and the operating system whether it saves their registers. */
static int lanes_of_processor(void) {
    unsigned a, b, c, d, saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_OSXSAVE) || !(c & bit_AVX)) return 2;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if ((saved & 0x06) != 0x06 || !__get_cpuid_count(7, 0, &a, &b, &c, &d) || !(b & bit_AVX2)) return 2;
    return (saved & 0xe0) == 0xe0 && (b & bit_AVX512F) && (b & bit_AVX512DQ) ? LANES_WIDEST : 4;
}

static int lane_count(void) {
    static int known;
    int count = __atomic_load_n(&known, __ATOMIC_RELAXED);
    if (!count) __atomic_store_n(&known, count = lanes_of_processor(), __ATOMIC_RELAXED);
    return count;
}

#define DEFINE_LOOP(name, rows, BODY)                                                             \
    LANES_FUNCTION LOOP_OF_WIDTH(name, 2, rows, BODY)                                             \
    __attribute__((target("avx2"))) LANES_FUNCTION LOOP_OF_WIDTH(name, 4, rows, BODY)             \
    __attribute__((target("avx512f,avx512dq"))) LANES_FUNCTION LOOP_OF_WIDTH(name, 8, rows, BODY) \
    static void name(const double **arg, double *out) {                                           \
        if ((rows) >= 8 && lane_count() >= 8) name##_8(arg, out);                                 \
        else if ((rows) >= 4 && lane_count() >= 4) name##_4(arg, out);                            \
        else name##_2(arg, out);                                                                  \
    }
#endif

#endif
