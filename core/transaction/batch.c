/* A batch is the DIRTY objects, and the unstored objects that they or the root reach.
 *
 * Invariants:
 * 1. The work is proportional to the changed bytes and the NEW objects. UNSTORED ones that nothing
 *    reaches are never walked, nor are stored ones, unless the handle cannot tell where it got
 * them.
 * 2. Every OID that the batch would store is verified, and so is all that it leads to. So no
 *    dangling reference reaches a backend, and none comes within reach of the root.
 * 3. Nothing is loaded into the cache meanwhile, so object pointers stay valid.
 */
#include "core/transaction/batch.h"

#include "core/transaction/verify.h"
#include "support/invariant.h"

#include <inttypes.h>

enum { KEPT_CHANGES = 1024, PREFETCH_DISTANCE = 8, MOST_NUMBERS_FOR_EACH_NEW = 8 };

typedef enum { ABSENT, UNREACHED, REACHED } Mark;

/* The NEW objects by number, if those lie close together. That spares a visit to the object for
 * each reference to it, and puts them in order. Any others are IS_MARKED when they are reached. */
typedef struct {
    tsp_OID first;
    uint64_t span, reached;
    uint8_t *marks;
    tsp_OID *owners;
} NewObjects;

typedef struct {
    Changes *changes;
    Batch *batch;
    tsp_Error *error;
    bool has_private;
    tsp_OID owner;
    NewObjects new;
    Words unwalked;
    Verifier verifier;
} Gathering;

static bool index_new_objects(NewObjects *new, const Births *births) {
    const tsp_OID *oids = births->oids.items;
    tsp_OID last = tsp_NIL;
    new->first = FIRST_LOCAL_OID;
    for (size_t i = births->first_new; i < births->oids.count; i++) {
        new->first = min64(new->first, oids[i]);
        last = oids[i] < FIRST_LOCAL_OID ? max64(last, oids[i]) : last;
    }
    const uint64_t span = (last - new->first) / 2 + 1;
    if (last == tsp_NIL ||
        span / MOST_NUMBERS_FOR_EACH_NEW > births->oids.count - births->first_new)
        return true;
    new->marks = calloc(span, sizeof *new->marks);
    new->owners = calloc(span, sizeof *new->owners);
    if (!new->marks || !new->owners)
        return false;
    new->span = span;
    for (size_t i = births->first_new; i < births->oids.count; i++)
        if (oids[i] <= last)
            new->marks[(oids[i] - new->first) / 2] = UNREACHED;
    return true;
}

/* The batch must have room. */
static inline tsp_Change *add_change(Batch *batch, const Object *object, tsp_OID owner) {
    tsp_Change *change = &batch->items[batch->count++];
    change->header.oid = object->oid;
    change->header.meta = object->meta;
    change->header.nSlots = object_slots(object);
    change->header.format = object->format;
    change->header.immutable = object_is(object, IS_IMMUTABLE);
    change->header.isPrivate = object_is(object, IS_PRIVATE);
    change->slots = object->slots;
    change->isNew = !object_is_stored(object);
    change->changedFrom = 0;
    change->changedTo = (uint32_t)object_bytes(object);
    change->owner = owner;
    return change;
}

static bool reach_other(Gathering *g, tsp_OID oid) {
    /* In a large store this is the smaller table, and so the quicker to ask. */
    const bool was_evicted = bitset_has(&g->changes->cache->evicted, tagged_number(oid));
    Object *object = was_evicted ? NULL : heap_find(g->changes->heap, oid);
    if (!object || object_is_stored(object))
        return (object && object_is(object, IS_FOLLOWED)) ||
               verify_stored(&g->verifier, oid, g->error);
    if (object_is(object, IS_MARKED))
        return true;
    if (object_state(object) == TRANSIENT)
        return error_set(g->error, tsp_Failure_ERROR,
                         "cannot commit a reference to the transient object %#" PRIx64, oid);
    if (!array_reserve(g->batch, 1))
        return error_memory(g->error);
    add_change(g->batch, object, g->owner);
    object_set(object, IS_MARKED);
    return array_push(&g->unwalked, oid) || error_memory(g->error);
}

static inline bool reach(Gathering *g, tsp_Tagged word) {
    NewObjects *new = &g->new;
    const uint64_t index = (word - new->first) / 2;
    if (!tagged_is_oid(word))
        return true;
    if (index >= new->span || new->marks[index] == ABSENT)
        return reach_other(g, word);
    if (new->marks[index] == REACHED)
        return true;
    new->marks[index] = REACHED;
    new->reached++;
    if (g->owner != tsp_NIL)
        new->owners[index] = g->owner;
    return array_push(&g->unwalked, word) || error_memory(g->error);
}

static bool reach_from(Gathering *g, const Object *object, Span slots) {
    const bool is_private = object_is(object, IS_PRIVATE),
               is_guarded = g->has_private && !is_private;
    bool ok = reach(g, object->meta);
    for (uint32_t i = slots.from; ok && i < slots.to; i++)
        ok = reach(g, object->slots[i]) &&
             (!is_guarded || verify_public(&g->verifier, object->slots[i], g->error));
    if (!ok && is_private && object->oid == g->changes->root) /* it holds the client's root */
        return error_prefix(g->error, "in the root");
    return ok || error_prefix(g->error, "in object %#" PRIx64 "%s", object->oid,
                              is_private ? ", which a layer keeps" : "");
}

/* Breadth first, so that the objects to come are known, and can be on their way from memory. */
static bool walk(Gathering *g) {
    const Table *table = &g->changes->heap->table;
    for (size_t next = 0; next < g->unwalked.count; next++) {
        const tsp_OID *oids = &g->unwalked.items[next];
        if (next + (size_t)2 * PREFETCH_DISTANCE < g->unwalked.count) {
            __builtin_prefetch(table_bucket(table, oids[(size_t)2 * PREFETCH_DISTANCE]));
            object_prefetch((uintptr_t)*table_bucket(table, oids[PREFETCH_DISTANCE]));
        }
        const Object *object = table_find(table, *oids);
        if (!reach_from(g, object, (Span){0, object_tagged_slots(object)}))
            return false;
    }
    g->unwalked.count = 0;
    return true;
}

static bool gather_from_root(Gathering *g) {
    const Changes *changes = g->changes;
    return changes->root == changes->committed_root ||
           ((reach(g, changes->root) || error_prefix(g->error, "in the root")) && walk(g));
}

static bool gather_dirty(Gathering *g) {
    const Edits *edits = &g->changes->edits;
    for (size_t i = 0; i < edits->list.count; i++) {
        const Edit *edit = &edits->list.items[i];
        if (edit->before)
            continue;
        const Object *object = heap_find(g->changes->heap, edit->oid);
        if (!array_reserve(g->batch, 1))
            return error_memory(g->error);
        tsp_Change *change = add_change(g->batch, object, tsp_NIL);
        change->changedFrom = edit_bytes(edit, object).from;
        change->changedTo = edit_bytes(edit, object).to;
        g->owner = object->oid;
        verify_expect_moved(&g->verifier, object, edit_references(edit, object));
        if (!reach_from(g, object, edit_references(edit, object)) || !walk(g))
            return false;
    }
    return true;
}

static int compare_changes(const void *left, const void *right) {
    const tsp_OID a = ((const tsp_Change *)left)->header.oid;
    const tsp_OID b = ((const tsp_Change *)right)->header.oid;
    return (a > b) - (a < b);
}

static void sort_changes(Batch *batch) {
    for (size_t i = 1; i < batch->count; i++) {
        if (batch->items[i - 1].header.oid > batch->items[i].header.oid) {
            qsort(batch->items, batch->count, sizeof *batch->items, compare_changes);
            return;
        }
    }
}

/* NEW objects mostly have the highest OIDs. */
static bool append_new(const Gathering *g) {
    const NewObjects *new = &g->new;
    Batch *batch = g->batch;
    sort_changes(batch);
    const bool is_in_order =
        batch->count == 0 || batch->items[batch->count - 1].header.oid < new->first;
    if (!array_reserve(batch, new->reached))
        return error_memory(g->error);
    for (uint64_t i = 0; i < new->span; i++)
        if (new->marks[i] == REACHED)
            add_change(batch, heap_find(g->changes->heap, new->first + 2 * i),
                       g->owner != tsp_NIL ? new->owners[i] : tsp_NIL);
    if (!is_in_order)
        sort_changes(batch);
    return true;
}

static bool reserve_for_commit(const Batch *batch, Cache *cache) {
    Storage *storage = cache->storage;
    for (size_t i = 0; storage->is_half_swept && i < batch->count; i++)
        if (!bitset_add(&storage->survivors, tagged_number(batch->items[i].header.oid)))
            return false;
    return cache_reserve(cache, batch->count);
}

/* The batch is in order, and has every DIRTY object. */
void batch_check(const Batch *batch, const Changes *changes) {
    size_t dirty = 0;
    for (size_t i = 0; i < batch->count; i++) {
        const tsp_Change *change = &batch->items[i];
        const Object *object = heap_find(changes->heap, change->header.oid);
        INVARIANT(i == 0 || change[-1].header.oid < change->header.oid);
        INVARIANT(object && change->slots == object->slots &&
                  !object_is(object, IS_MARKED | IS_OPEN));
        INVARIANT(object_state(object) != CLEAN && object_state(object) != TRANSIENT);
        INVARIANT(change->isNew == !object_is_stored(object));
        INVARIANT(change->changedFrom <= change->changedTo &&
                  change->changedTo <= object_bytes(object));
        dirty += !change->isNew;
    }
    for (size_t i = 0; i < changes->edits.list.count; i++)
        dirty -= !changes->edits.list.items[i].before;
    INVARIANT(dirty == 0);
}

bool batch_gather(Batch *batch, Changes *changes, bool has_private, tsp_Error *error) {
    Gathering g = {changes, batch, error, has_private, .verifier.changes = changes};
    bool ok = (index_new_objects(&g.new, &changes->births) || error_memory(error)) &&
              gather_from_root(&g) && gather_dirty(&g);
    for (size_t i = 0; i < batch->count; i++)
        object_clear(heap_find(changes->heap, batch->items[i].header.oid), IS_MARKED);
    ok = ok && append_new(&g) && (reserve_for_commit(batch, changes->cache) || error_memory(error));
    free(g.new.marks);
    free(g.new.owners);
    array_free(&g.unwalked);
    verify_end(&g.verifier, ok);
    if (ok)
        RUN_CHECK(batch_check(batch, changes));
    else
        batch_clear(batch);
    return ok;
}

void batch_clear(Batch *batch) {
    batch->count = 0;
    if (batch->capacity > KEPT_CHANGES)
        array_free(batch);
}
