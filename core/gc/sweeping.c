#include "core/gc/sweeping.h"

#include <string.h>

/* The live objects beside a dead one are written again, up to a page of them. */
enum { BYTES_FOR_A_PAGE = 4096, DEAD_BYTES_FOR_A_BYTE = 4 };

typedef struct {
    tsp_Loader loader;
    Sweeping *sweeping;
    const Storage *storage;
    Budget *budget;
    uint64_t live_bytes; /* since the last dead object */
    bool is_starved;
} Lister;

static void *take_header(tsp_Loader *loader, const tsp_Header *header) {
    Lister *self = (Lister *)loader;
    Sweeping *sweeping = self->sweeping;
    budget_spend(self->budget, BYTES_FOR_LISTING);
    if (bitset_has(&self->storage->survivors, tagged_number(header->oid))) {
        self->live_bytes += BYTES_FOR_LISTING + tsp_slotBytes(header);
        return NULL;
    }
    const uint64_t weight = min64(self->live_bytes, BYTES_FOR_A_PAGE) +
                            (BYTES_FOR_AN_OBJECT + tsp_slotBytes(header)) / DEAD_BYTES_FOR_A_BYTE;
    self->is_starved |=
        !array_push(&sweeping->dead, header->oid) || !array_push(&sweeping->weights, weight);
    sweeping->weight += weight;
    self->live_bytes = 0;
    return NULL;
}

static bool list_some(Sweeping *sweeping, const Storage *storage, Budget *budget,
                      tsp_Error *error) {
    Lister lister = {{.offer = take_header}, sweeping, storage, budget, 0, false};
    if (!storage->backend->list(storage->state, &sweeping->cursor, &lister.loader, error))
        return false;
    sweeping->is_listed = sweeping->cursor == 0;
    return !lister.is_starved || error_memory(error);
}

static void drop_first(Words *words, size_t count) {
    words->count -= count;
    memmove(words->items, words->items + count, words->count * sizeof *words->items);
}

static bool free_some(Sweeping *sweeping, const Storage *storage, uint64_t most, Budget *budget,
                      tsp_Error *error) {
    size_t count = 0;
    uint64_t weight = 0;
    do
        weight += sweeping->weights.items[count++];
    while (count < sweeping->dead.count && weight < most);
    if (!storage->backend->discard(storage->state, sweeping->dead.items, count, error))
        return false;
    drop_first(&sweeping->dead, count);
    drop_first(&sweeping->weights, count);
    sweeping->weight -= weight;
    budget_spend(budget, min64(weight, count * BYTES_FOR_AN_OBJECT));
    return true;
}

bool sweeping_advance(Sweeping *sweeping, Storage *storage, uint64_t weight_of_write,
                      Budget *budget, tsp_Error *error) {
    bool ok = true;
    while (ok && !sweeping_is_done(sweeping) && budget_lasts(budget))
        ok = sweeping->is_listed || sweeping->weight > weight_of_write
                 ? free_some(sweeping, storage, weight_of_write, budget, error)
                 : list_some(sweeping, storage, budget, error);
    return ok;
}

void sweeping_free(Sweeping *sweeping) {
    array_free(&sweeping->dead);
    array_free(&sweeping->weights);
    *sweeping = (Sweeping){0};
}
