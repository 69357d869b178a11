#include "core/gc/unstored.h"

#include "support/invariant.h"

/* Looking a root up costs about as much as scanning this many bytes. */
enum { BYTES_FOR_A_ROOT = 64, OBJECTS_TO_CHECK = 16, SLOTS_TO_CHECK = 4 };

typedef struct {
    Visitor visitor;
    const Table *table;
    bool is_major, starved;
    ObjectList unscanned;
    Effort effort;
} Marker;

static inline bool is_candidate(const Marker *marker, const Object *object) {
    return !object_is(object, IS_MARKED) &&
           (marker->is_major ? !object_is_stored(object) : object_is(object, IS_YOUNG));
}

static inline void mark_words(Marker *marker, const tsp_Word *words, uint64_t count) {
    for (uint64_t i = 0; i < count; i++) {
        Object *object = tagged_is_oid(words[i]) ? table_find(marker->table, words[i]) : NULL;
        if (object && is_candidate(marker, object)) {
            object_set(object, IS_MARKED);
            marker->starved |= !array_push(&marker->unscanned, object);
        }
    }
}

static inline void mark_references(Marker *marker, const Object *object) {
    mark_words(marker, &object->meta, 1);
    mark_words(marker, object->slots, object_tagged_slots(object));
}

static void mark_roots(void *context, const tsp_Word *words, uint64_t count) {
    Marker *marker = context;
    marker->effort.roots += count * sizeof *words;
    mark_words(marker, words, count);
}

static void mark_root(Visitor *visitor, tsp_Tagged word) {
    Marker *marker = (Marker *)visitor;
    marker->effort.roots += BYTES_FOR_A_ROOT;
    mark_words(marker, &word, 1);
}

/* Writes through a pointer are not remembered. */
static void mark_open(void *context, const Object *object, bool may_be_written) {
    mark_root(context, object->oid);
    if (may_be_written)
        mark_roots(context, object->slots, object_tagged_slots(object));
}

/* Whether or not they are garbage, the next commit stores them with all that they reach. */
static void mark_from_dirty(Marker *marker, const Changes *changes) {
    for (size_t i = 0; i < changes->edits.list.count; i++) {
        const Edit *edit = &changes->edits.list.items[i];
        const Object *object = heap_find(changes->heap, edit->oid);
        if (edit->before)
            continue;
        const Span written = edit_references(edit, object);
        mark_words(marker, &object->meta, 1);
        mark_words(marker, object->slots + written.from, written.to - written.from);
        marker->effort.survivors +=
            BYTES_FOR_A_ROOT + (written.to - written.from) * sizeof(tsp_Word);
    }
}

static void drain(Marker *marker, const Changes *changes) {
    while (marker->unscanned.count > 0) {
        const Object *object = marker->unscanned.items[--marker->unscanned.count];
        marker->effort.survivors += object_footprint(object);
        mark_references(marker, object);
        if (object_state(object) == UNSTORED_DIRTY) /* a rollback would bring this back */
            mark_references(marker, edits_find(&changes->edits, object->oid)->before);
    }
}

/* No object that stays refers to one that is about to go. */
static void marks_check(const Marker *marker, const Births *births) {
    for (size_t i = 0; i < min64(births->oids.count, OBJECTS_TO_CHECK); i++) {
        const Object *object = births_object(births, i);
        const uint64_t count = object ? min64(object_tagged_slots(object), SLOTS_TO_CHECK) : 0;
        for (uint64_t slot = 0; slot < count && !is_candidate(marker, object); slot++) {
            const Object *target = table_find(marker->table, object->slots[slot]);
            /* A stray word can come to name an object that was made after it was written. */
            INVARIANT(!target || !is_candidate(marker, target) ||
                      !object_is(object, IS_MARKED | IS_REMEMBERED));
        }
    }
}

static inline bool survives(void *changes, Object *object) {
    if (object_is(object, IS_MARKED))
        return true;
    changes_forget(changes, object);
    return false;
}

void unstored_sweep(Changes *changes, size_t first) {
    remembered_clear(&changes->remembered);
    births_sift(&changes->births, first, survives, changes);
}

static void unmark(const Births *births, size_t first) {
    for (size_t i = first; i < births->oids.count; i++)
        if (births_object(births, i))
            object_clear(births_object(births, i), IS_MARKED);
}

bool unstored_collect(Changes *changes, Client *client, bool is_major, Effort *effort,
                      tsp_Error *error) {
    Marker marker = {{mark_root}, &changes->heap->table, .is_major = is_major};
    const size_t first = is_major ? 0 : changes->births.first_young;
    mark_root(&marker.visitor, changes->root);
    client->enumerate(client, &marker.visitor);
    opens_for_each(&changes->opens, mark_open, &marker);
    if (is_major)
        mark_from_dirty(&marker, changes);
    else
        remembered_for_each(&changes->remembered, mark_roots, &marker);
    drain(&marker, changes);
    array_free(&marker.unscanned);
    if (marker.starved) {
        unmark(&changes->births, first);
        return error_memory(error);
    }
    RUN_CHECK(marks_check(&marker, &changes->births));
    unstored_sweep(changes, first);
    *effort = marker.effort;
    return true;
}
