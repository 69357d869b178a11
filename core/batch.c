/* A batch is the changed stored objects, and the unstored objects that they or the root reach.
 *
 * Invariants:
 * 1. The work is proportional to the changed bytes and the new objects. LOOSE ones that nothing
 *    reaches are never walked, nor are stored ones, unless the handle cannot tell where it got
 * them.
 * 2. Every OID that the batch would store is verified, and so is all that it leads to. So no
 *    dangling reference reaches a backend, and none comes within reach of the root.
 * 3. Nothing is loaded into the cache meanwhile, so object pointers stay valid.
 */
#include "core/batch.h"

#include "core/fetch.h"

#include <inttypes.h>

enum { KEPT_CHANGES = 1024, PREFETCH_DISTANCE = 12 };

typedef struct {
    tsp_Store s;
    tsp_OID owner;
    /* By position in the FRESH list. The marks spare a visit to the object for each reference to
     * it. */
    tsp_OID *fresh_owners;
    uint64_t *fresh_marks;
    size_t reached_fresh;
    ObjectList unwalked;
    Bitset verified;
    Inquiry inquiry;
} Gathering;

static tsp_Change change_of(const Object *object, tsp_OID owner) {
    return (tsp_Change){.header = object_header(object),
                        .slots = object->slots,
                        .isNew = !object->stored,
                        .changedTo = (uint32_t)object_bytes(object),
                        .owner = owner};
}

static bool refuse(const Gathering *g, tsp_OID oid) {
    return error_set(&g->s->cause, tsp_Failure_ERROR,
                     "cannot commit the word %#" PRIx64
                     ", which names no object: it was rolled back or collected, or is an integer "
                     "that has not been through tsp_valueToImmediate",
                     oid);
}

static bool verify_stored(Gathering *g, tsp_OID oid) {
    bool exists = bitset_has(&g->verified, tagged_number(oid));
    if (exists)
        return true;
    if (!fetch_exists(g->s, oid, &exists))
        return false;
    if (!exists)
        return refuse(g, oid);
    return bitset_add(&g->verified, tagged_number(oid)) || error_memory(&g->s->cause);
}

static bool reach_fresh(Gathering *g, size_t position) {
    const uint64_t bit = UINT64_C(1) << position % 64;
    if (g->fresh_marks[position / 64] & bit)
        return true;
    g->fresh_marks[position / 64] |= bit;
    if (g->owner != tsp_NIL)
        g->fresh_owners[position] = g->owner;
    return array_push(&g->unwalked, g->s->heap.lists[FRESH].items[position]) ||
           error_memory(&g->s->cause);
}

static bool reach_any(Gathering *g, tsp_OID oid) {
    if (bitset_has(&g->s->heap.evicted, tagged_number(oid)))
        return provenance_demand(g->s, &g->inquiry, oid);
    Object *object = heap_find(&g->s->heap, oid);
    if (!object)
        return verify_stored(g, oid) && provenance_demand(g->s, &g->inquiry, oid);
    if (object->stored)
        return object->is_followed || provenance_demand(g->s, &g->inquiry, oid);
    if (object->reached)
        return true;
    if (object->standing == FRESH)
        return reach_fresh(g, object->position);
    if (!array_push(&g->s->prepared, change_of(object, g->owner)))
        return error_memory(&g->s->cause);
    object->reached = true;
    return array_push(&g->unwalked, object) || error_memory(&g->s->cause);
}

static inline bool reach(Gathering *g, tsp_Tagged word) {
    const Heap *heap = &g->s->heap;
    const uint64_t position = (word - heap->first_fresh) / 2;
    return !tagged_is_oid(word) ||
           (heap->first_fresh != tsp_NIL && position < heap->lists[FRESH].count
                ? reach_fresh(g, position)
                : reach_any(g, word));
}

/* To a client, a layer's private object is no object. */
static bool is_public(const Gathering *g, tsp_Tagged word) {
    const Object *object = tagged_is_oid(word) ? heap_find(&g->s->heap, word) : NULL;
    Glimpse glimpse = {.header.isPrivate = object && object->is_private};
    return (object || fetch_glimpse(g->s, word, WANT_HEADER, &glimpse)) &&
           (!glimpse.header.isPrivate || refuse(g, word));
}

static bool reach_from(Gathering *g, const Object *object, uint64_t from, uint64_t to) {
    const bool is_guarded =
        !object->is_private && (g->s->stack.count > 0 || g->s->stack.is_suspended);
    bool ok = reach(g, object->meta);
    if (format_is_tagged(object->format))
        for (uint64_t i = from / sizeof(tsp_Word); ok && i < to / sizeof(tsp_Word); i++)
            ok = reach(g, object->slots[i]) && (!is_guarded || is_public(g, object->slots[i]));
    return ok || error_prefix(&g->s->cause, "in object %#" PRIx64, object->oid);
}

/* Breadth first, so that the objects to come are known, and can be on their way from memory. */
static bool walk(Gathering *g) {
    for (size_t next = 0; next < g->unwalked.count; next++) {
        Object *object = g->unwalked.items[next];
        if (next + PREFETCH_DISTANCE < g->unwalked.count) {
            const char *later = (const char *)g->unwalked.items[next + PREFETCH_DISTANCE];
            __builtin_prefetch(later + offsetof(Object, meta));
            __builtin_prefetch(later + offsetof(Object, slots) + 7 * sizeof(tsp_Word));
        }
        object->reached = true;
        g->reached_fresh += object->standing == FRESH;
        if (!reach_from(g, object, 0, object_bytes(object)))
            return false;
    }
    g->unwalked.count = 0;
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

/* FRESH objects mostly have the highest OIDs, in order. */
static bool append_fresh(const Gathering *g) {
    tsp_Store s = g->s;
    const ObjectList *fresh = &s->heap.lists[FRESH];
    Changes *changes = &s->prepared;
    sort_changes(changes);
    const bool is_in_order = s->heap.first_fresh != tsp_NIL &&
                             (changes->count == 0 ||
                              changes->items[changes->count - 1].header.oid < s->heap.first_fresh);
    if (!array_reserve(changes, g->reached_fresh))
        return error_memory(&s->cause);
    for (size_t i = 0; i < fresh->count; i++)
        if (fresh->items[i]->reached)
            changes->items[changes->count++] = change_of(fresh->items[i], g->fresh_owners[i]);
    if (!is_in_order)
        sort_changes(changes);
    return true;
}

static bool reserve_for_settling(tsp_Store s, size_t reached_fresh) {
    const size_t left_over = s->edits.count + s->heap.lists[FRESH].count - reached_fresh;
    for (size_t i = 0; s->is_half_swept && i < s->prepared.count; i++)
        if (!bitset_add(&s->survivors, tagged_number(s->prepared.items[i].header.oid)))
            return error_memory(&s->cause);

    return (heap_reserve(&s->heap, CLEAN, s->prepared.count) &&
            heap_reserve(&s->heap, LOOSE, left_over)) ||
           error_memory(&s->cause);
}

/* The batch is in order, and has every changed stored object, and no others but those reached. */
static void batch_check(tsp_Store s) {
    size_t stored = 0;
    for (size_t i = 0; i < s->prepared.count; i++) {
        const tsp_Change *change = &s->prepared.items[i];
        const Object *object = heap_find(&s->heap, change->header.oid);
        INVARIANT(i == 0 || change[-1].header.oid < change->header.oid);
        INVARIANT(object && change->slots == object->slots && change->isNew == !object->stored);
        INVARIANT(object->stored ? object->standing == CHANGED : object->reached);
        INVARIANT(change->changedFrom <= change->changedTo &&
                  change->changedTo <= object_bytes(object));
        stored += object->stored;
    }
    for (size_t i = 0; i < s->edits.count; i++)
        stored -= s->heap.lists[CHANGED].items[i]->stored;
    INVARIANT(stored == 0);
}

bool batch_gather(tsp_Store s) {
    Gathering g = {.s = s};
    g.fresh_owners = calloc(s->heap.lists[FRESH].count + 1, sizeof *g.fresh_owners);
    g.fresh_marks = calloc(s->heap.lists[FRESH].count / 64 + 1, sizeof *g.fresh_marks);
    const bool gathered = ((g.fresh_owners && g.fresh_marks) || error_memory(&s->cause)) &&
                          (s->root == s->committed_root || (reach(&g, s->root) && walk(&g))) &&
                          gather_changed(&g) && append_fresh(&g) &&
                          reserve_for_settling(s, g.reached_fresh);
    free(g.fresh_owners);
    free(g.fresh_marks);
    array_free(&g.unwalked);
    bitset_free(&g.verified);
    provenance_end_inquiry(s, &g.inquiry, gathered);
    if (gathered)
        RUN_CHECK(batch_check(s));
    else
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
    RUN_CHECK(batch_check(s));
    for (size_t i = 0; i < s->edits.count; i++)
        object_free(&s->heap, s->edits.items[i].before);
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
    provenance_note_root(s, s->root);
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
