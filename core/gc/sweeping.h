/* Freeing in steps, where there is one writer.
 *
 * From its start, only the storage's survivors exist for the handle. So the dead can go in any
 * order, and what a kill leaves of them is like the remains of any sweep: see provenance.h. */
#ifndef CORE_GC_SWEEPING_H
#define CORE_GC_SWEEPING_H

#include "core/cache/storage.h"
#include "core/gc/budget.h"

/* Zeroed, it is at the start. */
typedef struct {
    tsp_Word cursor;
    bool is_listed;
    Words dead;
    Words weights; /* for each: about how much must be written to free it */
    uint64_t weight;
} Sweeping;

static inline bool sweeping_is_done(const Sweeping *sweeping) {
    return sweeping->is_listed && sweeping->dead.count == 0;
}

/* Lists while the budget lasts, and frees what it has found once that weighs enough for a write. */
bool sweeping_advance(Sweeping *sweeping, Storage *storage, uint64_t weight_of_write,
                      Budget *budget, tsp_Error *error);

void sweeping_free(Sweeping *sweeping);

#endif
