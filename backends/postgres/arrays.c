#include "backends/postgres/arrays.h"

#include <endian.h>

enum { BYTEA_TYPE = 17, INT8_TYPE = 20 };

static bool add_int32(Buffer *array, size_t value) {
    const uint32_t bytes = htobe32((uint32_t)value);
    return buffer_append(array, &bytes, sizeof bytes);
}

static bool begin_array(Buffer *array, size_t type, size_t count) {
    return add_int32(array, 1) && add_int32(array, 0) && add_int32(array, type) &&
           add_int32(array, count) && add_int32(array, 1);
}

static bool add_element(Buffer *array, const void *data, size_t size) {
    return data ? add_int32(array, size) && buffer_append(array, data, size)
                : add_int32(array, UINT32_MAX);
}

static bool add_number(Buffer *array, uint64_t number) {
    const uint64_t bytes = htobe64(number);
    return add_element(array, &bytes, sizeof bytes);
}

bool arrays_of_numbers(Buffer *array, const uint64_t *numbers, size_t count) {
    bool ok = begin_array(array, INT8_TYPE, count);
    for (size_t i = 0; ok && i < count; i++)
        ok = add_number(array, numbers[i]);
    return ok;
}

bool arrays_of_items(Buffer *keys, Buffer *data, const Item *items, size_t count, bool has_nulls) {
    size_t given = 0;
    for (size_t i = 0; i < count; i++)
        given += has_nulls || items[i].data;
    bool ok = begin_array(keys, INT8_TYPE, given) && begin_array(data, BYTEA_TYPE, given);
    for (size_t i = 0; ok && i < count; i++)
        ok = !(has_nulls || items[i].data) ||
             (add_number(keys, items[i].key) && add_element(data, items[i].data, items[i].size));
    return ok;
}
