/* Time series in continuous time.
 *
 * The equations are passed the start and the level of each series' present piece, and the next piece begins in a
 * time event. */

#ifndef COSIM_PIECES_H
#define COSIM_PIECES_H

#include <math.h>
#include <stddef.h>

#include "block_model.h"
#include "resources.h"

#if !defined(IS_CONTINUOUS) || !N_SERIES
#error "this header is for a block in continuous time that has a series"
#endif

#define PAST_THE_END 1e-6 /* the share of its span by which a host may pass the end of a series */

static void find_pieces(Model *m) {
    const double time = m->now.time + 1e-13 * fabs(m->now.time);
    for (int i = 0; i < N_SERIES; i++)
        m->now.pieces[i] = piece_at(m->resources.edges[i].values, m->resources.levels[i].count, time);
}

static void read_pieces(Model *m) {
    for (int i = 0; i < N_SERIES; i++) {
        m->means[N_DELAYS + 2 * i] = m->resources.edges[i].values[m->now.pieces[i]];
        m->means[N_DELAYS + 2 * i + 1] = m->resources.levels[i].values[m->now.pieces[i]];
    }
}

/* Brings `next` forward to the first end of a present piece. It fails outside the data. */
static int end_of_pieces(Model *m, double *next) {
    for (int i = 0; i < N_SERIES; i++) {
        const double *const edges = m->resources.edges[i].values;
        const size_t count = m->resources.levels[i].count, after = (size_t)m->now.pieces[i] + 1;
        const double slack = PAST_THE_END * (edges[count] - edges[0]);
        if (m->now.time < edges[0] - slack || m->now.time > edges[count] + slack / 2)
            return fail(m, "the series \"%s\" covers %.15g s to %.15g s, but %.15g s is needed", SERIES_NAMES[i],
                        edges[0], edges[count], m->now.time);
        *next = fmin(*next, after < count ? edges[after] : edges[count] + slack);
    }
    return 1;
}

#endif
