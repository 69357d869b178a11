/* The names of savepoints and principals, and other small things that both layers need. */
#ifndef LAYERS_NAMES_H
#define LAYERS_NAMES_H

#include <stdbool.h>
#include <string.h>
#include <tsp/layer.h>
#include <tsp/value.h>

enum { LONGEST_NAME = 255 };

typedef struct {
    char text[LONGEST_NAME + 1];
} Name;

static inline bool name_is_valid(tsp_Store s, const char *name, const char *of_what) {
    const bool is_valid = name && *name && strnlen(name, LONGEST_NAME + 1) <= LONGEST_NAME;
    if (!is_valid)
        tsp_fail(s, tsp_Failure_ERROR, "the name of a %s has 1 to %d bytes", of_what, LONGEST_NAME);
    return is_valid;
}

static inline tsp_OID name_store(tsp_Store s, const char *name) {
    return tsp_newString(s, name, strlen(name));
}

static inline Name name_read(tsp_Store s, tsp_OID string) {
    Name name;
    const tsp_Word size = tsp_nSlots(s, string), length = size < LONGEST_NAME ? size : LONGEST_NAME;
    tsp_getBytes(s, length, string, 0, (tsp_Byte *)name.text);
    name.text[tsp_lastError(s) ? 0 : length] = '\0';
    return name;
}

/* Whether a read-only handle has made the object. No backend has OIDs from 2^63 up. */
static inline bool layer_is_readers(tsp_OID oid) {
    return oid >> 63;
}

static inline void layer_thaw(tsp_Store s, tsp_OID oid) {
    tsp_forward(s, &(tsp_Call){.op = tsp_Op_SET_IMMUTABLE, .oid = oid});
}

static inline bool layer_out_of_memory(tsp_Store s) {
    tsp_fail(s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
    return false;
}

#endif
