/* Making objects, and changing their size, format, immutability and meta value. */
#include "core/access/access.h"

#include <inttypes.h>
#include <string.h>

static bool check_format(tsp_Format format, size_t width, tsp_Error *error) {
    if (!format_is_valid(format))
        return error_set(error, tsp_Failure_ERROR, "%#" PRIx64 " is not a format", format);
    return format_slot_size(format) == width ||
           error_set(error, tsp_Failure_ERROR, "%s",
                     width == BYTE ? "a byte array needs the format BYTE"
                                   : "an array of words needs the format TAGGED or WORD");
}

static bool check_size(tsp_Format format, tsp_Word slots, tsp_Error *error) {
    return format_allows_size(format, slots) ||
           error_set(error, tsp_Failure_ERROR,
                     "%" PRIu64 " slots are too many: an object holds at most %d bytes", slots,
                     tsp_MAX_OBJECT_BYTES);
}

bool access_check_shape(tsp_Format format, size_t width, tsp_Word slots, tsp_Error *error) {
    return check_format(format, width, error) && check_size(format, slots, error);
}

tsp_OID access_create(Changes *changes, Shape shape, tsp_Word fill, tsp_Error *error) {
    Object *object = changes_create_quickly(changes, shape);
    const bool zeroed = !object && fill == 0;
    if (!object && !(object = changes_create(changes, shape, zeroed, error)))
        return tsp_NIL;
    if (!zeroed && format_is_bytes(shape.format))
        memset(object->slots, (tsp_Byte)fill, shape.slots);
    else if (!zeroed)
        for (uint32_t i = 0; i < shape.slots; i++)
            object->slots[i] = fill;
    return object->oid;
}

bool access_resize(Changes *changes, tsp_OID oid, tsp_Word slots, tsp_Error *error) {
    Object *object = reads_fetch(changes->reads, oid, error);
    return object && check_size(object->format, slots, error) &&
           changes_resize(changes, object, (uint32_t)slots, error);
}

bool access_set_format(Changes *changes, tsp_OID oid, tsp_Format format, tsp_Error *error) {
    Object *object = reads_fetch(changes->reads, oid, error);
    if (!object || !check_format(format, format_slot_size(object->format), error) ||
        !access_keeps_traced(object->slots, &(Run){.count = object_tagged_slots(object)}, format,
                             error) ||
        !changes_begin(changes, object, 0, 0, error))
        return false;
    if (format_is_tagged(format) != format_is_tagged(object->format))
        changes_widen(changes, object, 0);
    object->format = (uint16_t)format;
    return true;
}

bool access_set_immutable(Changes *changes, tsp_OID oid, bool is_immutable, tsp_Error *error) {
    Object *object = reads_fetch(changes->reads, oid, error);
    if (!object || object_is(object, IS_IMMUTABLE) == is_immutable)
        return object != NULL;
    if ((is_immutable && !changes_allow(object, error)) ||
        !changes_note(changes, object, 0, 0, error))
        return false;
    object_clear(object, IS_IMMUTABLE | IS_WRITABLE);
    object_set(object, is_immutable ? IS_IMMUTABLE : 0);
    return true;
}

bool access_set_meta(Changes *changes, tsp_OID oid, tsp_Tagged meta, tsp_Error *error) {
    Object *object = reads_fetch(changes->reads, oid, error);
    if (!object || !changes_begin(changes, object, 0, 0, error))
        return false;
    object->meta = meta;
    return true;
}
