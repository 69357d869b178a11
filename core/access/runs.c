/* Reading and writing slots: in runs, and through pointers. */
#include "core/access/access.h"

#include <inttypes.h>
#include <string.h>

static __attribute__((cold)) Object *refuse_run(const Object *object, const Run *run,
                                                tsp_Error *error) {
    if (format_slot_size(object->format) != run->width)
        error_set(error, tsp_Failure_ERROR, "object %#" PRIx64 " holds %s, not %s", object->oid,
                  run->width == BYTE ? "words" : "bytes", run->width == BYTE ? "bytes" : "words");
    else if (run->count == 1)
        error_set(error, tsp_Failure_ERROR,
                  "index %" PRIu64 " is out of range: object %#" PRIx64 " has %" PRIu32 " slots",
                  run->start, object->oid, object_slots(object));
    else
        error_set(error, tsp_Failure_ERROR,
                  "%" PRIu64 " slots from index %" PRIu64 " are out of range: object %#" PRIx64
                  " has %" PRIu32,
                  run->count, run->start, object->oid, object_slots(object));
    return NULL;
}

static inline Object *fetch_run(Changes *changes, const Run *run, tsp_Error *error) {
    Object *object = reads_fetch(changes->reads, run->oid, error);
    return !object || object_has_run(object, run) ? object : refuse_run(object, run, error);
}

static bool has_buffer(const void *buffer, const Run *run, tsp_Error *error) {
    return buffer || run->count == 0 || error_set(error, tsp_Failure_ERROR, "the buffer is NULL");
}

static inline void copy_run(void *to, const void *from, const Run *run) {
    if (run->count * run->width == WORD)
        memmove(to, from, WORD);
    else if (run->count > 0)
        memmove(to, from, run->count * run->width);
}

static inline bool begin_writing(Changes *changes, Object *object, const Run *run,
                                 tsp_Error *error) {
    return changes_begin(changes, object, run->start * run->width, run->count * run->width, error);
}

bool access_read(Changes *changes, const Run *run, void *buffer, tsp_Error *error) {
    Object *object = fetch_run(changes, run, error);
    if (!object || !has_buffer(buffer, run, error))
        return false;
    copy_run(buffer, object_run(object, run), run);
    return true;
}

bool access_write(Changes *changes, const Run *run, const void *data, tsp_Error *error) {
    Object *object = fetch_run(changes, run, error);
    if (!object || !has_buffer(data, run, error) || !begin_writing(changes, object, run, error))
        return false;
    copy_run(object_run(object, run), data, run);
    return true;
}

bool access_has_run(Changes *changes, const Run *run, tsp_Error *error) {
    return fetch_run(changes, run, error) != NULL;
}

bool access_keeps_traced(const tsp_Word *words, const Run *run, tsp_Format format,
                         tsp_Error *error) {
    for (tsp_Word i = 0; !format_is_tagged(format) && i < run->count; i++)
        if (tagged_is_oid(words[i]))
            return error_set(error, tsp_Failure_ERROR,
                             "slot %" PRIu64 " holds an OID, which a WORD object may not",
                             run->start + i);
    return true;
}

bool access_move(Changes *changes, const Run *from, const Run *to, tsp_Error *error) {
    Object *source = fetch_run(changes, from, error);
    changes->cache->pinned = source;
    Object *target = source ? fetch_run(changes, to, error) : NULL;
    changes->cache->pinned = NULL;
    if (!target ||
        (format_is_tagged(source->format) &&
         !access_keeps_traced(source->slots + from->start, from, target->format, error)) ||
        !begin_writing(changes, target, to, error))
        return false;
    copy_run(object_run(target, to), object_run(source, from), to);
    return true;
}

static bool begin_open_writing(Changes *changes, Object *object, bool saves_slots,
                               tsp_Error *error) {
    if ((object_is(object, IS_IMMUTABLE) && !changes_allow(object, error)) ||
        !changes_note(changes, object, 0, saves_slots ? object_bytes(object) : 0, error))
        return false;
    changes_widen(changes, object, 0);
    return true;
}

void *access_open(Changes *changes, tsp_OID oid, bool is_for_writing, bool saves_slots,
                  tsp_Error *error) {
    Object *object = reads_fetch(changes->reads, oid, error);
    if (!object || (is_for_writing && !begin_open_writing(changes, object, saves_slots, error)))
        return NULL;
    object = opens_add(&changes->opens, object, is_for_writing);
    if (!object)
        error_memory(error);
    return object ? object->slots : NULL;
}

bool access_is_open(const Changes *changes, tsp_OID oid, tsp_Error *error) {
    return opens_of(&changes->opens, oid) > 0 ||
           error_set(error, tsp_Failure_ERROR, "object %#" PRIx64 " is not open", oid);
}

/* A collection since it was opened has forgotten that it is being written. */
bool access_close(Changes *changes, tsp_OID oid, tsp_Error *error) {
    if (!access_is_open(changes, oid, error))
        return false;
    Object *object = heap_find(changes->heap, oid);
    if (opens_may_write(&changes->opens, oid))
        changes_widen(changes, object, 0);
    object_set(object, IS_USED);
    opens_close(&changes->opens, object);
    cache_trim(changes->cache);
    return true;
}
