/* A batch is the changed stored objects, and the unstored objects that they or the root reach.
 *
 * Invariants:
 * 1. The work is proportional to the changed bytes and the new objects. CLEAN objects are never
 *    walked, nor are LOOSE ones that nothing reaches.
 * 2. Every OID that the batch would store is verified, so no dangling reference reaches a backend.
 * 3. Nothing is loaded into the cache meanwhile, so object pointers stay valid.
 */
#include "core/batch.h"

#include "core/fetch.h"

#include <inttypes.h>

enum { KEPT_CHANGES = 1024 };

typedef struct {
    tsp_Store s;
    tsp_OID owner;
    tsp_OID *fresh_owners; /* by position in the FRESH list */
    ObjectList unwalked;
    Bitset verified;
} Gathering;

static tsp_Change change_of(const Object *object, tsp_OID owner) {
    return (tsp_Change){.header = object_header(object),
                        .slots = object->slots,
                        .isNew = !object->stored,
                        .changedTo = (uint32_t)object_bytes(object),
                        .owner = owner};
}

static bool verify_stored(Gathering *g, tsp_OID oid) {
    bool exists = bitset_has(&g->verified, tagged_number(oid));
    if (exists)
        return true;
    if (!fetch_exists(g->s, oid, &exists))
        return false;
    if (!exists)
        return error_set(&g->s->cause, tsp_Failure_ERROR,
                         "cannot commit the word %#" PRIx64 ", which names no object (store "
                         "integers in TAGGED objects with tsp_valueToImmediate)",
                         oid);
    return bitset_add(&g->verified, tagged_number(oid)) || error_memory(&g->s->cause);
}

static bool reach(Gathering *g, tsp_Tagged word) {
    if (!tagged_is_oid(word))
        return true;
    Object *object = heap_find(&g->s->heap, word);
    if (!object)
        return verify_stored(g, word);
    if (object->stored || object->reached)
        return true;
    if (object->standing == FRESH)
        g->fresh_owners[object->position] = g->owner;
    else if (!array_push(&g->s->prepared, change_of(object, g->owner)))
        return error_memory(&g->s->cause);
    object->reached = true;
    return array_push(&g->unwalked, object) || error_memory(&g->s->cause);
}

static bool reach_from(Gathering *g, const Object *object, uint64_t from, uint64_t to) {
    bool ok = reach(g, object->meta);
    if (format_is_tagged(object->format))
        for (uint64_t i = from / sizeof(tsp_Word); ok && i < to / sizeof(tsp_Word); i++)
            ok = reach(g, object->slots[i]);
    return ok || error_prefix(&g->s->cause, "in object %#" PRIx64, object->oid);
}

static bool walk(Gathering *g) {
    while (g->unwalked.count > 0) {
        const Object *object = g->unwalked.items[--g->unwalked.count];
        if (!reach_from(g, object, 0, object_bytes(object)))
            return false;
    }
    return true;
}

static bool gather_changed(Gathering *g) {
    tsp_Store s = g->s;
    for (size_t i = 0; i < s->edits.count; i++) {
        const Object *object = s->heap.lists[CHANGED].items[i];
        if (!object->stored)
            continue;
        tsp_Change change = change_of(object, tsp_NIL);
        change.changedTo = (uint32_t)min64(s->edits.items[i].to, change.changedTo);
        change.changedFrom = (uint32_t)min64(s->edits.items[i].from, change.changedTo);
        g->owner = object->oid;
        if (!(array_push(&s->prepared, change) || error_memory(&s->cause)) ||
            !reach_from(g, object, change.changedFrom, change.changedTo) || !walk(g))
            return false;
    }
    return true;
}

static int compare_changes(const void *left, const void *right) {
    const tsp_OID a = ((const tsp_Change *)left)->header.oid;
    const tsp_OID b = ((const tsp_Change *)right)->header.oid;
    return (a > b) - (a < b);
}

static void sort_changes(Changes *changes) {
    for (size_t i = 1; i < changes->count; i++) {
        if (changes->items[i - 1].header.oid > changes->items[i].header.oid) {
            qsort(changes->items, changes->count, sizeof *changes->items, compare_changes);
            return;
        }
    }
}

/* FRESH objects mostly have the highest OIDs, in order, so the second sort has nothing to do. */
static bool append_fresh(const Gathering *g) {
    tsp_Store s = g->s;
    const ObjectList *fresh = &s->heap.lists[FRESH];
    sort_changes(&s->prepared);
    for (size_t i = 0; i < fresh->count; i++)
        if (fresh->items[i]->reached &&
            !array_push(&s->prepared, change_of(fresh->items[i], g->fresh_owners[i])))
            return error_memory(&s->cause);
    sort_changes(&s->prepared);
    return true;
}

static bool reserve_for_settling(tsp_Store s) {
    size_t left_over = s->edits.count;
    for (size_t i = 0; s->is_half_swept && i < s->prepared.count; i++)
        if (!bitset_add(&s->survivors, tagged_number(s->prepared.items[i].header.oid)))
            return error_memory(&s->cause);
    for (size_t i = 0; i < s->heap.lists[FRESH].count; i++)
        left_over += !s->heap.lists[FRESH].items[i]->reached;
    return (heap_reserve(&s->heap, CLEAN, s->prepared.count) &&
            heap_reserve(&s->heap, LOOSE, left_over)) ||
           error_memory(&s->cause);
}

bool batch_gather(tsp_Store s) {
    Gathering g = {.s = s};
    g.fresh_owners = calloc(s->heap.lists[FRESH].count + 1, sizeof *g.fresh_owners);
    const bool gathered = (g.fresh_owners || error_memory(&s->cause)) &&
                          (s->root == s->committed_root || (reach(&g, s->root) && walk(&g))) &&
                          gather_changed(&g) && append_fresh(&g) && reserve_for_settling(s);
    free(g.fresh_owners);
    array_free(&g.unwalked);
    bitset_free(&g.verified);
    if (!gathered)
        batch_abandon(s);
    return gathered;
}

static void forget_changes(Changes *changes) {
    changes->count = 0;
    if (changes->capacity > KEPT_CHANGES)
        array_free(changes);
}

static Object *object_of(const tsp_Change *change) {
    return (Object *)(void *)((char *)(uintptr_t)change->slots - offsetof(Object, slots));
}

void batch_settle(tsp_Store s) {
    Heap *heap = &s->heap;
    for (size_t i = 0; i < s->edits.count; i++)
        free(s->edits.items[i].before);
    s->edits.count = 0;
    for (size_t i = s->prepared.count; i-- > 0;) {
        Object *object = object_of(&s->prepared.items[i]);
        object->reached = false;
        object->stored = true;
        heap_move(heap, object, CLEAN);
    }
    while (heap->lists[CHANGED].count > 0)
        heap_move(heap, heap->lists[CHANGED].items[heap->lists[CHANGED].count - 1], LOOSE);
    while (heap->lists[FRESH].count > 0)
        heap_move(heap, heap->lists[FRESH].items[heap->lists[FRESH].count - 1], LOOSE);
    s->statistics[tsp_Statistic_WRITTEN_OBJECTS] += s->prepared.count;
    s->committed_root = s->root;
    forget_changes(&s->prepared);
    heap_trim(heap);
}

void batch_abandon(tsp_Store s) {
    for (size_t i = 0; i < s->prepared.count; i++)
        object_of(&s->prepared.items[i])->reached = false;
    for (size_t i = 0; i < s->heap.lists[FRESH].count; i++)
        s->heap.lists[FRESH].items[i]->reached = false;
    forget_changes(&s->prepared);
}
