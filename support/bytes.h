/* Little-endian integers and varints: the only place that knows byte order. */
#ifndef SUPPORT_BYTES_H
#define SUPPORT_BYTES_H

#include <endian.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum { BYTES_MAX_VARINT = 10 };

static inline uint16_t bytes_get16(const uint8_t *at) {
    return (uint16_t)(at[0] | at[1] << 8);
}

static inline uint32_t bytes_get32(const uint8_t *at) {
    uint32_t value;
    memcpy(&value, at, sizeof value);
    return le32toh(value);
}

static inline uint64_t bytes_get64(const uint8_t *at) {
    uint64_t value;
    memcpy(&value, at, sizeof value);
    return le64toh(value);
}

static inline void bytes_put16(uint8_t *at, uint16_t value) {
    at[0] = (uint8_t)value;
    at[1] = (uint8_t)(value >> 8);
}

static inline void bytes_put32(uint8_t *at, uint32_t value) {
    value = htole32(value);
    memcpy(at, &value, sizeof value);
}

static inline void bytes_put64(uint8_t *at, uint64_t value) {
    value = htole64(value);
    memcpy(at, &value, sizeof value);
}

/* Copies slots between memory and their stored form, in either direction. */
static inline void bytes_copy_slots(void *to, const void *from, size_t size, bool words) {
    if (words && BYTE_ORDER != LITTLE_ENDIAN) {
        for (size_t i = 0; i < size; i += 8) {
            const uint64_t word = bytes_get64((const uint8_t *)from + i);
            memcpy((uint8_t *)to + i, &word, 8);
        }
    } else if (size > 0) {
        memcpy(to, from, size);
    }
}

/* Seven bits a byte, lowest first; the top bit says that more follow. Returns the end. */
static inline uint8_t *bytes_put_varint(uint8_t *at, uint64_t value) {
    for (; value >= 0x80; value >>= 7)
        *at++ = (uint8_t)(value | 0x80);
    *at++ = (uint8_t)value;
    return at;
}

/* Advances `*at`. Fails on a varint that is cut, too large or not in its shortest form. */
static inline bool bytes_get_varint(const uint8_t **at, const uint8_t *end, uint64_t *value) {
    uint64_t result = 0;
    const uint8_t *next = *at;
    if (next < end && *next < 0x80) {
        *value = *(*at)++;
        return true;
    }
    for (unsigned shift = 0; next < end && shift < 64; shift += 7) {
        const uint8_t byte = *next++;
        result |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80) {
            *at = next;
            *value = result;
            return shift == 0 || (byte != 0 && (shift < 63 || byte == 1));
        }
    }
    return false;
}

#endif
