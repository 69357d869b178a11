#include "core/gc/reclaimer.h"

#include "core/gc/stored.h"

enum { WORK_FOR_A_BYTE = 8, STEP_MS = 10, BYTES_FOR_A_MS = 512 << 10, BYTES_FOR_NEWS = 256 };
enum { MOST_PURGED = 50000, LEAST_FREED = 6, MOST_FREED = 768, SHARED_OBJECTS_FOR_A_MS = 256 };

/* Parts of the scale, which is 8 MiB by default. */
enum {
    PER_CYCLE = 8,       /* the least that is written between two */
    PER_WHOLE_SWEEP = 2, /* the same, for a backend that cannot take steps */
    PER_WRITE = 8,       /* the weight of a step of sweeping */
    PER_START = 64,      /* the credit that a cycle starts with */
    PER_COMMIT = 8192    /* what a commit counts for, beside its objects */
};

#define LARGEST_SCALE (UINT64_C(8) << 20)

static Storage *storage_of(const Reclaimer *reclaimer) {
    return reclaimer->changes->cache->storage;
}

/* The first cycle is due at once, so that a small store is collected by short runs too. */
void reclaimer_init(Reclaimer *reclaimer, Changes *changes, Client *client, uint64_t scale) {
    *reclaimer = (Reclaimer){changes, client, .scale = min64(scale, LARGEST_SCALE),
                             .marking.changes = changes};
}

void reclaimer_stop(Reclaimer *reclaimer) {
    marking_free(&reclaimer->marking);
    sweeping_free(&reclaimer->sweeping);
    suspects_free(&reclaimer->suspects);
    reclaimer->phase = PHASE_IDLE;
    reclaimer->needs_roots = reclaimer->hears_of_made = false;
}

static bool is_marking(const Reclaimer *reclaimer) {
    return reclaimer->phase != PHASE_IDLE && reclaimer->phase != PHASE_SWEEPING;
}

static void earn(Reclaimer *reclaimer, uint64_t bytes) {
    reclaimer->written += bytes;
    if (reclaimer->phase != PHASE_IDLE)
        reclaimer->budget.credit += (int64_t)(WORK_FOR_A_BYTE * bytes);
}

bool reclaimer_listens(Reclaimer *reclaimer) {
    return reclaimer->hears_of_made = is_marking(reclaimer) && storage_of(reclaimer)->is_shared;
}

void reclaimer_hear(Reclaimer *reclaimer, tsp_OID oid) {
    if (!is_marking(reclaimer) || bitset_has(&reclaimer->suspects.freed, tagged_number(oid)))
        return;
    earn(reclaimer, BYTES_FOR_NEWS);
    if (oid == tsp_NIL)
        reclaimer_stop(reclaimer);
    else
        marking_add_news(&reclaimer->marking, oid);
}

void reclaimer_note_commit(Reclaimer *reclaimer, const tsp_Batch *batch) {
    if (!reclaimer->is_wanted || (batch->nChanges == 0 && !batch->setsRoot))
        return;
    uint64_t bytes = BYTES_FOR_AN_OBJECT + reclaimer->scale / PER_COMMIT;
    for (size_t i = 0; i < batch->nChanges; i++)
        bytes += BYTES_FOR_AN_OBJECT + batch->changes[i].changedTo - batch->changes[i].changedFrom;
    earn(reclaimer, bytes);
    if (is_marking(reclaimer))
        marking_add_batch(&reclaimer->marking, batch);
}

/* About what the commit to come will write. */
static uint64_t bytes_in_transaction(const Changes *changes) {
    uint64_t bytes = changes->edits.list.count * BYTES_FOR_AN_OBJECT;
    for (size_t i = changes->births.first_new; i < changes->births.oids.count; i++)
        if (births_object(&changes->births, i))
            bytes += object_footprint(births_object(&changes->births, i));
    return bytes;
}

static uint64_t objects_made(const Changes *changes) {
    return changes->births.oids.count - changes->births.first_new;
}

static uint64_t bytes_between_cycles(const Reclaimer *reclaimer) {
    const uint64_t live = reclaimer->scale > 0 ? reclaimer->marking.bytes : 0;
    return storage_works_in_steps(storage_of(reclaimer))
               ? max64(reclaimer->scale / PER_CYCLE, live / 4)
               : max64(reclaimer->scale / PER_WHOLE_SWEEP, live);
}

static bool end_cycle(Reclaimer *reclaimer, uint64_t bytes_to_next) {
    reclaimer_stop(reclaimer);
    reclaimer->due_at = bytes_to_next;
    return true;
}

/* Trying again at once would most likely fail again. */
static bool give_up(Reclaimer *reclaimer) {
    end_cycle(reclaimer, 2 * max64(reclaimer->written, reclaimer->scale / PER_CYCLE));
    return false;
}

static bool sweep_on(Reclaimer *reclaimer, tsp_Error *error) {
    Storage *storage = storage_of(reclaimer);
    const uint64_t weight =
        max64(reclaimer->scale / PER_WRITE,
              reclaimer->scale > 0 ? bytes_in_transaction(reclaimer->changes) : 0);
    if (!sweeping_advance(&reclaimer->sweeping, storage, weight, &reclaimer->budget, error))
        return false;
    if (!sweeping_is_done(&reclaimer->sweeping))
        return true;
    storage->is_half_swept = false;
    bitset_free(&storage->survivors);
    return end_cycle(reclaimer, reclaimer->due_at);
}

/* Others' new objects must be heard of from before the listing, or some could miss both. */
static bool gather_on(Reclaimer *reclaimer, tsp_Error *error) {
    Suspects *suspects = &reclaimer->suspects;
    if (reclaimer->hears_of_made &&
        !suspects_gather(suspects, &reclaimer->marking, &reclaimer->budget, error))
        return false;
    if (suspects->is_sorted) {
        reclaimer->phase = PHASE_FREEING;
        reclaimer->free_after_ms = clock_ms() + min64(reclaimer->grace_ms, INT64_MAX);
    }
    return !suspects_are_gone(suspects) || end_cycle(reclaimer, reclaimer->due_at);
}

static bool mark_on(Reclaimer *reclaimer, tsp_Error *error) {
    const Changes *changes = reclaimer->changes;
    marking_add(&reclaimer->marking, changes->committed_root);
    marking_add(&reclaimer->marking, changes->cover);
    return marking_advance(&reclaimer->marking, &reclaimer->budget, error);
}

static bool take_step(Reclaimer *reclaimer, tsp_Error *error) {
    if (reclaimer->phase == PHASE_SWEEPING)
        return sweep_on(reclaimer, error);
    if (!mark_on(reclaimer, error))
        return false;
    if (reclaimer->phase == PHASE_GATHERING)
        return gather_on(reclaimer, error);
    reclaimer->needs_roots = marking_is_done(&reclaimer->marking) &&
                             budget_lasts(&reclaimer->budget) &&
                             (reclaimer->phase == PHASE_MARKING ||
                              clock_ms() > reclaimer->free_after_ms || reclaimer->grace_ms == 0);
    return true;
}

/* A transaction that keeps other writers out should not do so for longer. */
bool reclaimer_step(Reclaimer *reclaimer, tsp_Error *error) {
    const Changes *changes = reclaimer->changes;
    reclaimer->needs_roots = false;
    if ((reclaimer->phase == PHASE_IDLE && reclaimer->written < reclaimer->due_at) ||
        storage_of(reclaimer)->is_exclusive ||
        (changes->edits.list.count == 0 && changes->root == changes->committed_root))
        return true;
    if (reclaimer->phase == PHASE_IDLE) {
        reclaimer->phase = PHASE_MARKING;
        reclaimer->budget.credit = (int64_t)(reclaimer->scale / PER_START + BYTES_FOR_AN_OBJECT);
    }
    reclaimer->budget.is_all_or_nothing = reclaimer->written == 0 && reclaimer->due_at == 0;
    reclaimer->budget.deadline_ms =
        clock_ms() + STEP_MS + bytes_in_transaction(changes) / BYTES_FOR_A_MS +
        (storage_of(reclaimer)->is_shared ? objects_made(changes) / SHARED_OBJECTS_FOR_A_MS : 0);
    return take_step(reclaimer, error) || give_up(reclaimer);
}

/* Such a sweep costs as much as all the live data, so it waits until it can free as much. */
static bool sweep_at_once(Reclaimer *reclaimer, tsp_Error *error) {
    const Storage *storage = storage_of(reclaimer);
    const uint64_t between = bytes_between_cycles(reclaimer),
                   files = storage->backend->diskBytes ? storage->backend->diskBytes(storage->state)
                                                       : 0;
    if (reclaimer->written < between / 2 && files < 2 * reclaimer->marking.bytes + between)
        return end_cycle(reclaimer, between);
    if (!stored_sweep(reclaimer->changes, reclaimer->client, &reclaimer->marking.marked, error))
        return false;
    reclaimer->written = 0;
    return end_cycle(reclaimer, between);
}

/* The dead end for this handle all at once, so none of them may be left in its cache. */
static bool start_sweeping(Reclaimer *reclaimer, tsp_Error *error) {
    Storage *storage = storage_of(reclaimer);
    Changes *changes = reclaimer->changes;
    Bitset *marked = &reclaimer->marking.marked;
    if (!cache_drop_others(changes->cache, marked, MOST_PURGED))
        return true;
    bitset_free(&changes->cache->evicted);
    provenance_prune(changes->reads->provenance, marked);
    bitset_free(&storage->survivors);
    storage->survivors = *marked;
    storage->is_half_swept = true;
    *marked = (Bitset){0};
    reclaimer->written = 0;
    end_cycle(reclaimer, bytes_between_cycles(reclaimer));
    reclaimer->phase = PHASE_SWEEPING;
    return sweep_on(reclaimer, error);
}

static bool start_gathering(Reclaimer *reclaimer, tsp_Error *error) {
    reclaimer->written = 0;
    reclaimer->due_at = bytes_between_cycles(reclaimer);
    reclaimer->phase = PHASE_GATHERING;
    return gather_on(reclaimer, error);
}

static bool free_suspects(Reclaimer *reclaimer, tsp_Error *error) {
    const Changes *changes = reclaimer->changes;
    const uint64_t usual = max64(LEAST_FREED, MOST_FREED * reclaimer->scale / LARGEST_SCALE),
                   made = suspects_weight(objects_made(changes), bytes_in_transaction(changes)),
                   weight = max64(usual, reclaimer->scale > 0 ? 2 * made : 0);
    budget_spend(&reclaimer->budget,
                 min64(weight, reclaimer->suspects.order.count) * BYTES_FOR_AN_OBJECT);
    return suspects_free_some(&reclaimer->suspects, &reclaimer->marking, weight, error) &&
           (!suspects_are_gone(&reclaimer->suspects) || end_cycle(reclaimer, reclaimer->due_at));
}

static bool conclude(Reclaimer *reclaimer, tsp_Error *error) {
    const Storage *storage = storage_of(reclaimer);
    /* The time that the gc handler has taken must not keep the step from ever finishing. */
    reclaimer->budget.deadline_ms = max64(reclaimer->budget.deadline_ms, clock_ms() + STEP_MS / 2);
    if (!marking_add_roots(&reclaimer->marking, reclaimer->client, error) ||
        !mark_on(reclaimer, error))
        return false;
    if (!marking_is_done(&reclaimer->marking))
        return true;
    if (storage->is_shared)
        return (reclaimer->phase == PHASE_MARKING ? start_gathering : free_suspects)(reclaimer,
                                                                                     error);
    return (storage_works_in_steps(storage) ? start_sweeping : sweep_at_once)(reclaimer, error);
}

bool reclaimer_conclude(Reclaimer *reclaimer, tsp_Error *error) {
    reclaimer->needs_roots = false;
    return conclude(reclaimer, error) || give_up(reclaimer);
}
