/* A system of blocks as constant data. diagram.c fills it in, and system.h runs it. */

#include "common.h"

/* The state of a block is the first `state_size` of its `size` bytes. */
typedef struct {
    size_t size, state_size;
    int (*load)(void *, const Source *);
    void (*release)(void *);
    int (*reset)(void *, double time);
    int (*set)(void *, unsigned reference, double value);
    int (*get)(void *, unsigned reference, double *value);
    int (*begin)(void *);
    int (*step)(void *, double time, double dt);
    const char *(*message)(void *);
} BlockClass;

typedef struct {
    const char *name, *file;
    const BlockClass *kind;
} Member;

/* As in cosim/master/plan.py. LATCH reads the FMU's own inputs, and LAST ends a program. */
enum { COPY, ADD, AVERAGE, WRITE, STEP, READ, PEEK, RECORD, ITERATE, LATCH, LAST };

/* Timers say when an operation is due: in every interval, once in the host's step, once in a step of the
 * blocks that follow the host, or once in a sample time. */
enum { EVERY, HOST, FREE };

/* Between slots, or between a slot and a value reference. */
typedef struct {
    int target, source;
    double factor, offset;
    const char *name;
} Link;

typedef struct {
    int kind, member, timer, at_end;
    int first, count; /* of its links */
    int body;         /* how many of the operations after an ITERATE it repeats */
    const char *label;
} Operation;

typedef struct {
    int period;       /* the value reference of a parameter */
    const char *open; /* the blocks, if the host closes their loop and so must meet their sample times */
} Timing;

/* A parameter goes to a member's value reference, unless `member` is negative. The start value is passed on as
 * `meant`, so that the host never sees the huge number by which a block knows that there is no limit. */
typedef struct {
    Known limits;
    double start, meant;
    int member, reference;
} Setting;

/* Value references count the parameters, the inputs, the results (outputs and states), then the time. */
typedef struct {
    const char *guid;
    int n_members, n_parameters, n_inputs, n_results, n_slots, n_timers, most_torn;
    int follows_host; /* whether any block does */
    double loop_tolerance;
    const Member *members;
    const Setting *knowns;
    const char *is_mean; /* for each result */
    const double *slots;
    const Timing *timings;
    const Link *links;
    const Operation *initialization, *settled, *interval, *feedthrough;
} Diagram;

extern const Diagram cosim_diagram;
