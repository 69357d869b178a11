/* The write set. Every change to the heap comes through here, and is recorded for those who need
 * it: commit and rollback (births, edits), compound calls (journal) and collection (remembered).
 *
 * Invariants:
 * 1. A stored object refers to no unstored one, unless it is DIRTY. But garbage may refer to
 * objects that have been freed: see provenance.h.
 * 2. Only NEW and TRANSIENT objects are young, as a commit or rollback makes all old. So the
 *    committed version of an object refers to none that is young.
 * 3. An old object refers to a young one only where that is remembered, or while it is open.
 * 4. Only NEW and TRANSIENT objects are ever IS_WRITABLE.
 */
#ifndef CORE_CHANGES_CHANGES_H
#define CORE_CHANGES_CHANGES_H

#include "core/cache/reads.h"
#include "core/changes/edits.h"
#include "core/changes/journal.h"
#include "core/changes/remembered.h"
#include "core/client.h"

typedef struct {
    Heap *heap;
    Cache *cache;
    Oids *oids;
    Reads *reads;
    tsp_Tagged root, committed_root;
    tsp_Tagged root_before_call;
    tsp_OID cover; /* what the backend has as its root instead, in a replica; or tsp_NIL */
    Births births;
    Edits edits;
    Remembered remembered;
    Opens opens;
    Journal journal;
} Changes;

void changes_init(Changes *changes, Reads *reads, Oids *oids);
void changes_free(Changes *changes);
void changes_check(const Changes *changes);

typedef struct {
    uint32_t slots;
    uint16_t format;
    uint16_t kind; /* the flags of its state, and perhaps IS_PRIVATE */
} Shape;

static inline Shape shape_of(tsp_Format format, tsp_Word slots, ObjectState state,
                             bool is_private) {
    return (Shape){(uint32_t)slots, (uint16_t)format,
                   (uint16_t)((unsigned)state << STATE_SHIFT | (is_private ? IS_PRIVATE : 0U))};
}

static inline OidSupply *changes_supply(const Changes *changes, Shape shape) {
    return oids_supply(changes->oids, shape.kind >> STATE_SHIFT == TRANSIENT);
}

/* Makes a NEW or TRANSIENT object. Unless it is `zeroed`, the caller fills every slot. */
Object *changes_create(Changes *changes, Shape shape, bool zeroed, tsp_Error *error);

/* Completes the header of a new object, and counts it among the births, which have room. */
static inline void changes_record_birth(Changes *changes, Object *object, Shape shape,
                                        unsigned memory_flags) {
    const bool is_readable = !(shape.kind & IS_PRIVATE) && !changes->reads->is_watched;
    Births *births = &changes->births;
    object->meta = tsp_NIL;
    object->format = shape.format;
    object->flags = (uint16_t)(shape.kind | memory_flags | IS_YOUNG | IS_WRITABLE | IS_FOLLOWED |
                               changes->journal.exempting | (is_readable ? IS_READABLE : 0U));
    object_set_slots(object, shape.slots);
    births->allocated += footprint_of(shape.slots * format_slot_size(shape.format));
    births->oids.items[births->oids.count++] = object->oid;
}

/* The usual case of changes_create, with no call in it. It never zeroes, and gives NULL for any
 * other case. */
static inline __attribute__((always_inline)) Object *changes_create_quickly(Changes *changes,
                                                                            Shape shape) {
    Table *table = &changes->heap->table;
    OidSupply *supply = changes_supply(changes, shape);
    unsigned memory_flags;
    if (supply->left == 0 || !table_takes_at_once(table, supply->next) ||
        changes->births.oids.count == changes->births.oids.capacity)
        return NULL;
    Object *object = memory_allocate_young(
        &changes->heap->memory, shape.slots * format_slot_size(shape.format), &memory_flags);
    if (object) {
        object->oid = oids_take(supply);
        table_add_at_once(table, object);
        changes_record_birth(changes, object, shape, memory_flags);
    }
    return object;
}

/* Whether the object may be changed with nothing checked or recorded. */
static inline bool changes_are_free(const Changes *changes, const Object *object) {
    return ((IS_WRITABLE | changes->journal.exempting) & ~(unsigned)object->flags) == 0;
}

/* Fails unless the object may be changed through its OID. */
bool changes_allow(const Object *object, tsp_Error *error);

/* Call before changing an object's header, or `size` of its bytes. It checks only that a stored
 * object's handle is writable. */
bool changes_note(Changes *changes, Object *object, uint64_t offset, uint64_t size,
                  tsp_Error *error);

/* Both of the above. */
static inline bool changes_begin(Changes *changes, Object *object, uint64_t offset, uint64_t size,
                                 tsp_Error *error) {
    return changes_are_free(changes, object) ||
           (changes_allow(object, error) && changes_note(changes, object, offset, size, error));
}

/* Treats all bytes from `offset` on as changed, in an object that has been noted. */
void changes_widen(Changes *changes, Object *object, uint64_t offset);

bool changes_resize(Changes *changes, Object *object, uint32_t slots, tsp_Error *error);

/* These bracket the outermost compound call. */
void changes_begin_call(Changes *changes);
void changes_end_call(Changes *changes, bool is_undone);

/* Frees an object that is not CLEAN, and is dead. One among the births must be sifted out. */
static inline void changes_forget(Changes *changes, Object *object) {
    if (object_state(object) == DIRTY || object_state(object) == UNSTORED_DIRTY)
        edits_remove(&changes->edits, object->oid);
    heap_drop(changes->heap, object);
}

/* Ends the transaction once the backend has a batch, which has all DIRTY objects. The cache must
 * have room for it. */
void changes_commit(Changes *changes, const tsp_Change *batch, size_t count);

/* Undoes a part of the transaction: drops the DIRTY objects in one set, and the mutable NEW ones in
 * the other. None may be open. */
void changes_take_back(Changes *changes, const Bitset *dirty, const Bitset *made);

/* Ends the transaction by undoing it in memory. */
void changes_roll_back(Changes *changes, Client *client);

#endif
