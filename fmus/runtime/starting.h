/* Starts a system's blocks, and follows parameters and inputs that the host sets between steps. */

#ifndef COSIM_STARTING_H
#define COSIM_STARTING_H

#include <math.h>
#include <stddef.h>
#include <string.h>

#include "binding.h"
#include "core.h"
#include "motion.h"
#include "system_model.h"

/* The solvers work to the host's tolerance where that is tighter. Returns the tightest. */
static double take_settings(Model *m) {
    double tightest = 1;
    for (int i = 0; i < D.tables.n_partitions; i++) {
        m->partitions[i].tolerance = fmin(D.tables.partitions[i].tolerance, m->now.tolerance ? m->now.tolerance : 1);
        tightest = fmin(tightest, m->partitions[i].tolerance);
    }
    m->core.stop = isfinite(m->now.stop) ? m->now.stop : -HUGE_VAL;
    return tightest;
}

/* Starts afresh from the parameters and inputs as they are. Only once the host has had its chance to set
 * them all are the rules between parameters checked. */
static int start_members(Model *m) {
    const double tolerance = take_settings(m);
    memset(m->clock, 0, m->motion_numbers * sizeof(double));
    memset(m->core.memory, 0, (size_t)m->core.memory_size * sizeof(double));
    memcpy(m->slots, D.slots, D.tables.n_slots * sizeof(double));
    *m->clock = m->now.origin;
    restart_core(&m->core, m->now.origin);
    latch(m);
    for (int i = 0; i < D.n_blocks; i++)
        if (!D.blocks[i].kind->reset(block_of(m, i), m->now.origin, tolerance)) return blame(m, i, NULL);
    for (int i = 0; i < D.n_parameters; i++) {
        const int block = D.knowns[i].block;
        double value = meant(m, i);
        if (block >= 0 && D.blocks[block].kind->set(block_of(m, block), &D.knowns[i].reference, 1, &value))
            return blame(m, block, NULL);
    }
    if (!run(m, D.initialization)) return 0;
    if (m->now.begun)
        for (int i = 0; i < D.n_blocks; i++)
            if (!D.blocks[i].kind->begin(block_of(m, i))) return blame(m, i, NULL);
    if (!run(m, D.settled)) return 0;
    publish(m, INSTANTS | MEANS);
    m->now.stale = 0;
    return 1;
}

/* Shows what new inputs do to the instants that follow them directly. It leaves no trace in the motion. */
static int feed_through(Model *m) {
    int ok = 1;
    if (D.tables.rows[D.feedthrough].kind != LAST) {
        if (!pack(m, &m->aside)) return 0;
        latch(m);
        ok = run(m, D.feedthrough);
        if (ok) publish(m, INSTANTS);
        ok &= unpack(m, m->aside.bytes);
    }
    m->now.stale = !ok;
    return ok;
}

/* Brings the results up to date in co-simulation, and in Model Exchange up to its first event. */
static int follow_knowns(Model *m) {
    if (!m->now.stale) return 1;
    if (!has_set_out(m)) return start_members(m);
    return !D.follows_host || feed_through(m);
}

#endif
