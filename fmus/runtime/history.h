/* The past of a delayed signal. delays.h works on it. */

#ifndef COSIM_HISTORY_H
#define COSIM_HISTORY_H

#include <stddef.h>
#include <stdint.h>

/* The signal before and after an instant. A jump is a mark, and so are its next few echoes, a delay apart, which
 * in a feedback loop are jumps in ever higher derivatives. `mark` counts those that are left. */
typedef struct {
    double time, before, after, mark;
} Knot;

typedef struct {
    int32_t count, replayed; /* replayed: 1 + the last mark that the output has passed, or 0 before the first */
    int32_t oldest, coming;  /* the first knot that is still needed, and the next mark or else `count` */
    double spacing, peak, last_event, next_event;
    Knot *knots; /* with room for `room`. A saved state has them after its snapshot. */
    size_t room;
} History;

#endif
