/* A plan as constant tables, which refer to one another by position. fmus/packaging/tables.py has the same fields. */

#ifndef COSIM_TABLES_H
#define COSIM_TABLES_H

#include <stdint.h>

/* As in cosim/master/plan.py. */
enum {
    COPY,
    ADD,
    AVERAGE,
    WRITE,
    STEP,
    READ,
    PEEK,
    RECORD,
    ITERATE,
    SETTLE,
    SOLVE,
    UPDATE,
    EXTRAPOLATE,
    READ_SLOPES,
    WHEN,
    LAST
};
enum { IS_REAL = 1, IS_GIVEN = 2, IS_INPUT = 4 };
enum { AUTOMATIC, STIFF, NONSTIFF, EULER, OWN_STEPS, OWN_STEPS_AND_EVENTS };

typedef struct {
    int32_t target, source, flags, other;
    double factor, offset;
} Link;

typedef struct {
    int32_t first, count;
} Span;

/* A program is a row of these, up to a LAST. */
typedef struct {
    int32_t kind, member;  /* for SETTLE and SOLVE, the partition */
    int32_t timer, at_end; /* of a WHEN or an ADD. In the body of an UPDATE, `timer` has a bit for each clock. */
    Span items;            /* links or value references */
    Span slots;            /* that those references stand for */
    int32_t type, body;    /* how many of the operations that follow belong to this one */
} Row;

/* A member of a partition. `states`, `indicators` and `seen` are its places in the partition's arrays. */
typedef struct {
    int32_t member, seen;
    Span states, indicators;
    Span inputs, smooth_inputs; /* slots: all, and those that may change between events */
    Span knowns, rates;         /* value references: of its states and smooth inputs, and of their derivatives */
    Span clocks;                /* links from a value reference, with the interval as factor and the shift as offset */
} Part;

/* Members that one solver advances, or a Co-Simulation FMU that needs more than a plain step. */
typedef struct {
    Span parts;
    Span inputs, watched, means, ramps, feeds, tracked; /* links; cosim/master/plan.py explains them */
    int32_t evaluate, event, observe;                   /* programs */
    int32_t method;
    int32_t lower, upper; /* how far from its diagonal the Jacobian may have entries */
    int32_t has_loops, has_tangents;
    int32_t is_foreign;             /* a member is another tool's FMU */
    double tolerance, longest, row; /* the longest step that was asked for, or infinity; the time between rows */
} Partition;

typedef struct {
    const Row *rows;
    const Link *links;
    const uint32_t *references;
    const Part *parts;
    const Partition *partitions;
    int32_t n_rows, n_partitions, n_members, n_slots;
    double loop_tolerance;
} Tables;

#endif
