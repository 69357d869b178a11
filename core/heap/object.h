/* An object in memory. Its header has the layout of tsp_WindowEntry, which inline calls read. */
#ifndef CORE_HEAP_OBJECT_H
#define CORE_HEAP_OBJECT_H

#include "support/array.h"
#include "support/tagged.h"

#include <tsp/backend.h>

/*        commit reaches it              write
 *   NEW -------------------> CLEAN <------------> DIRTY
 *    |                         ^       commit
 *    | commit does not         | a later commit reaches it
 *    +-----------------> UNSTORED <-------------> UNSTORED_DIRTY
 *
 * A rollback drops the NEW and the DIRTY, and makes the UNSTORED_DIRTY what they were. */
typedef enum { CLEAN, DIRTY, NEW, UNSTORED, UNSTORED_DIRTY, TRANSIENT } ObjectState;

/* Each flag but the first three is kept by the module that its comment names. */
enum {
    IS_READABLE = tsp_Window_READABLE, /* reading it needs no further check or record */
    IS_IMMUTABLE = tsp_Window_IMMUTABLE,
    IS_PRIVATE = 1 << 2,
    IS_POOLED = 1 << 3,     /* memory */
    IS_USED = 1 << 4,       /* cache: since the clock's hand last passed */
    IS_ON_CLOCK = 1 << 5,   /* cache */
    IS_FOLLOWED = 1 << 6,   /* provenance: its references have been noted */
    IS_OPEN = 1 << 7,       /* opens */
    IS_YOUNG = 1 << 8,      /* births: no collection, commit or rollback since it was made */
    IS_REMEMBERED = 1 << 9, /* remembered: all of it */
    IS_FROM_CALL = 1 << 10, /* journal: made in the compound call that is under way */
    IS_WRITABLE = 1 << 11,  /* changes: writing it needs no check or record but the journal's */
    IS_MARKED = 1 << 12,    /* by the collection or prepare that is under way */
    STATE_SHIFT = 13
};

typedef struct {
    tsp_Tagged meta;
    tsp_OID oid;
    int32_t size; /* the slots, if they are readable words; or else their complement */
    uint16_t format, flags;
    tsp_Word slots[];
} Object;

typedef ARRAY_OF(Object *) ObjectList;

/* Whether it has any of these flags. */
static inline bool object_is(const Object *object, unsigned flags) {
    return object->flags & flags;
}

static inline void object_set(Object *object, unsigned flags) {
    object->flags = (uint16_t)(object->flags | flags);
}

static inline void object_clear(Object *object, unsigned flags) {
    object->flags = (uint16_t)(object->flags & ~flags);
}

static inline ObjectState object_state(const Object *object) {
    return (ObjectState)(object->flags >> STATE_SHIFT);
}

static inline void object_set_state(Object *object, ObjectState state) {
    object_clear(object, ~0U << STATE_SHIFT);
    object_set(object, (unsigned)state << STATE_SHIFT);
}

/* Whether the backend has some version of it. */
static inline bool object_is_stored(const Object *object) {
    return object_state(object) <= DIRTY;
}

static inline uint32_t object_slots(const Object *object) {
    return (uint32_t)(object->size < 0 ? ~object->size : object->size);
}

static inline void object_set_slots(Object *object, uint32_t count) {
    const bool shows_words = object_is(object, IS_READABLE) && !format_is_bytes(object->format);
    object->size = shows_words ? (int32_t)count : ~(int32_t)count;
}

static inline void object_set_readable(Object *object, bool is_readable) {
    (is_readable ? object_set : object_clear)(object, IS_READABLE);
    object_set_slots(object, object_slots(object));
}

/* The slots that may hold references. */
static inline uint32_t object_tagged_slots(const Object *object) {
    return format_is_tagged(object->format) ? object_slots(object) : 0;
}

static inline uint64_t object_bytes(const Object *object) {
    return object_slots(object) * format_slot_size(object->format);
}

/* The memory that an object takes, with its share of the table and of a list. */
static inline uint64_t footprint_of(uint64_t bytes) {
    return sizeof(Object) + 3 * sizeof(tsp_Word) + bytes;
}

static inline uint64_t object_footprint(const Object *object) {
    return footprint_of(object_bytes(object));
}

/* Starts to bring the header and the first slots into the processor's cache. GCC drops a call that
 * only prefetches, unless it has been inlined first. */
static inline __attribute__((always_inline)) void object_prefetch(uintptr_t address) {
    __builtin_prefetch((const void *)(address + offsetof(Object, oid)));
    __builtin_prefetch((const void *)(address + sizeof(Object) + 7 * sizeof(tsp_Word)));
}

static inline tsp_Header object_header(const Object *object) {
    return (tsp_Header){object->oid,
                        object->meta,
                        object_slots(object),
                        object->format,
                        object_is(object, IS_IMMUTABLE),
                        object_is(object, IS_PRIVATE)};
}

#endif
