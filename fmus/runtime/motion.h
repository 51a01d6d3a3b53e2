/* Saves and restores a system's motion, which is all that stepping changes. */

#ifndef COSIM_MOTION_H
#define COSIM_MOTION_H

#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include "system_model.h"

static size_t motion_size(const Model *m) {
    size_t size = (m->motion_numbers + (size_t)m->core.memory_size) * sizeof(double);
    for (int i = 0; i < D.n_blocks; i++) size += D.blocks[i].kind->state_size(block_of(m, i));
    return size;
}

static void write_motion(Model *m, char *bytes) {
    const size_t own = m->motion_numbers * sizeof(double), cores = (size_t)m->core.memory_size * sizeof(double);
    memcpy(bytes, m->clock, own);
    memcpy(bytes + own, m->core.memory, cores);
    bytes += own + cores;
    for (int i = 0; i < D.n_blocks; i++) {
        D.blocks[i].kind->save(block_of(m, i), bytes);
        bytes += D.blocks[i].kind->state_size(block_of(m, i));
    }
}

static int resize(Model *m, Packed *packed, size_t size) {
    if (size > packed->room) {
        char *const bytes = realloc(packed->bytes, 2 * size);
        if (!bytes) return fail(m, "there is not enough memory");
        packed->bytes = bytes;
        packed->room = 2 * size;
    }
    packed->size = size;
    return 1;
}

static int pack(Model *m, Packed *packed) {
    if (!resize(m, packed, motion_size(m))) return 0;
    write_motion(m, packed->bytes);
    return 1;
}

static int unpack(Model *m, const char *bytes) {
    const size_t own = m->motion_numbers * sizeof(double), cores = (size_t)m->core.memory_size * sizeof(double);
    memcpy(m->clock, bytes, own);
    memcpy(m->core.memory, bytes + own, cores);
    bytes += own + cores;
    for (int i = 0; i < D.n_blocks; i++) {
        const size_t size = D.blocks[i].kind->restore(block_of(m, i), bytes);
        if (!size) return fail(m, "there is not enough memory");
        bytes += size;
    }
    return 1;
}

#endif
