/* Saving and restoring, for a `Model` whose whole state is its snapshot. */

static inline size_t model_state_size(const Model *m) { return sizeof m->now; }

static inline size_t model_saved_size(const char *bytes) { return (void)bytes, sizeof(Snapshot); }

static inline void model_save(Model *m, char *bytes) { memcpy(bytes, &m->now, sizeof m->now); }

static inline int model_restore(Model *m, const char *bytes) { return memcpy(&m->now, bytes, sizeof m->now), 1; }
