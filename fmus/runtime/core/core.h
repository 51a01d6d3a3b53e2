/* The one executor of a plan. The master's loop.c drives it by ticks, and an exported FMU by its host's steps.
 * config.h is generated, and defines WITH_SOLVER. With 0 it leaves out partitions, and compiles in half the time. */

#ifndef COSIM_CORE_H
#define COSIM_CORE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#include "config.h"
#include "loops.h"
#include "operations.h"
#include "state.h"
#if WITH_SOLVER
#include "cosimulation.h"
#include "event_mode.h"
#include "partition.h"
#include "solver.h"
#endif

/* Gives each loop and each solver its part of the core's memory. */
static void lay_out(Core *core, Arena *arena) {
    for (Operation *o = core->operations; o < core->operations + core->tables.n_rows; o++) {
        Loop loop;
        if (o->row.kind != ITERATE) continue;
        lay_out_loop(&loop, arena, (size_t)o->row.items.count);
        o->values = loop.known;
    }
#if WITH_SOLVER
    for (int i = 0; i < core->tables.n_partitions; i++) lay_out_solver(core, i, arena);
#endif
}

static void restart_core(Core *core, double start) {
    core->ended_by = -1;
    core->ended_at = start;
    core->failing = 0;
#if WITH_SOLVER
    for (int i = 0; i < core->tables.n_partitions; i++) core->solvers[i].p->origin = core->solvers[i].p->t0 = start;
#endif
}

/* Returns a row together with the function, the model and the addresses that it works on. */
static Operation bound(const Core *core, Row row, Function *transfer) {
    const Member *const m = core->members + (transfer || row.kind == STEP ? row.member : 0);
    Operation o = {.row = row,
                   .version = (int32_t)m->version,
                   .is_final = (int32_t)m->is_final,
                   .function = transfer,
                   .self = m->self,
                   .values = core->values + row.slots.first};
    if (transfer) o.references = core->tables.references + row.items.first;
    else o.links = core->tables.links + row.items.first;
    if (row.kind == STEP && m->version == 2 && !m->fixed_size) o.function = m->calls[DO_STEP]; /* the usual case */
    return o;
}

#define MOST_MODELS_IN_CACHE 500
#define STEPS_AHEAD 3

static void note_upcoming_models(Core *core) {
    void *later[STEPS_AHEAD] = {NULL};
    int count = 0;
    for (int i = core->tables.n_rows - 1; i >= 0; i--) {
        Operation *const o = core->operations + i;
        if (o->row.kind != STEP) continue;
        o->upcoming = later[count % STEPS_AHEAD];
        later[count++ % STEPS_AHEAD] = o->self;
    }
}

/* Returns false if there is not enough memory. Call close_core in any case. */
static bool open_core(Core *core, double start) {
    const Tables *const t = &core->tables;
    Arena arena = {NULL, 0};
    core->operations = calloc((size_t)t->n_rows, sizeof(Operation));
    core->scratch = calloc(2 * (size_t)t->n_slots, sizeof(double));
    if (!core->operations || !core->scratch) return false;
    core->tangents = core->scratch + t->n_slots;
    for (int i = 0; i < t->n_rows; i++) core->operations[i] = bound(core, t->rows[i], core->transfers[i]);
    if (t->n_members > MOST_MODELS_IN_CACHE) note_upcoming_models(core);
#if WITH_SOLVER
    core->solvers = calloc((size_t)t->n_partitions + 1, sizeof(Solver));
    if (!core->solvers) return false;
#endif
    lay_out(core, &arena);
    core->memory_size = (int64_t)arena.used;
    core->memory = calloc(2 * arena.used + 1, sizeof(double)); /* half for rolling back */
    if (!core->memory) return false;
    lay_out(core, &(Arena){core->memory, 0});
    restart_core(core, start);
    return true;
}

static void close_core(Core *core) {
    free(core->operations);
    free(core->scratch);
    free(core->solvers);
    free(core->memory);
    core->operations = NULL;
    core->scratch = core->memory = NULL;
    core->solvers = NULL;
}

#endif
