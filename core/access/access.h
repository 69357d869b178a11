/* The protocol's calls on objects, as a store without layers does them. Each checks its arguments,
 * fetches its objects and notes its changes. One that fails changes nothing, and returns false or
 * NULL. A `width` is the size of the slots that the call is for. */
#ifndef CORE_ACCESS_ACCESS_H
#define CORE_ACCESS_ACCESS_H

#include "core/changes/changes.h"

enum { BYTE = 1, WORD = sizeof(tsp_Word) };

/* Some slots of an object. */
typedef struct {
    tsp_OID oid;
    size_t width;
    tsp_Word start, count;
} Run;

static inline bool object_has_run(const Object *object, const Run *run) {
    const uint32_t slots = object_slots(object);
    return format_slot_size(object->format) == run->width && run->start <= slots &&
           run->count <= slots - run->start;
}

static inline uint8_t *object_run(Object *object, const Run *run) {
    return (uint8_t *)object->slots + run->start * run->width;
}

/* runs.c */
bool access_read(Changes *changes, const Run *run, void *buffer, tsp_Error *error);
bool access_write(Changes *changes, const Run *run, const void *data, tsp_Error *error);
bool access_move(Changes *changes, const Run *from, const Run *to, tsp_Error *error);

bool access_has_run(Changes *changes, const Run *run, tsp_Error *error);

/* Fails if these words, from a run of a TAGGED object, have an OID that this format would hide. */
bool access_keeps_traced(const tsp_Word *words, const Run *run, tsp_Format format,
                         tsp_Error *error);

/* `saves_slots` says that a compound call may yet see writes through the pointer. */
void *access_open(Changes *changes, tsp_OID oid, bool is_for_writing, bool saves_slots,
                  tsp_Error *error);
bool access_is_open(const Changes *changes, tsp_OID oid, tsp_Error *error);
bool access_close(Changes *changes, tsp_OID oid, tsp_Error *error);

/* headers.c */
bool access_check_shape(tsp_Format format, size_t width, tsp_Word slots, tsp_Error *error);

/* For a shape that has been checked. */
tsp_OID access_create(Changes *changes, Shape shape, tsp_Word fill, tsp_Error *error);

bool access_resize(Changes *changes, tsp_OID oid, tsp_Word slots, tsp_Error *error);
bool access_set_format(Changes *changes, tsp_OID oid, tsp_Format format, tsp_Error *error);
bool access_set_immutable(Changes *changes, tsp_OID oid, bool is_immutable, tsp_Error *error);
bool access_set_meta(Changes *changes, tsp_OID oid, tsp_Tagged meta, tsp_Error *error);

#endif
