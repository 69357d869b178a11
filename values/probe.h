/* A key, made ready for comparing with the keys in the store. */
#ifndef VALUES_PROBE_H
#define VALUES_PROBE_H

#include "values/encoding.h"

/* A word is null, a boolean, or an object that is compared by its identity. */
typedef enum { PROBE_INTEGER, PROBE_STRING, PROBE_DOUBLE, PROBE_WORD, PROBE_ATOM } ProbeKind;

typedef struct {
    tsp_Store s;
    ProbeKind kind;
    int64_t integer;
    tsp_Word word;  /* or a double's bits */
    tsp_Word label; /* what a double or a word is hashed by */
    const tsp_Byte *bytes;
    tsp_Word length;
    tsp_OID string; /* the open object that `bytes` points into, if any */
} Probe;

/* Enters a compound call, and checks the container's type and the key. Whatever it returns,
 * probe_leave must follow. */
bool probe_enter(Probe *probe, tsp_Store s, tsp_OID container, tsp_Type type, tsp_Key key);
bool probe_leave(Probe *probe);

/* Negative, zero or positive as the probe comes before, at or after the stored key. Both are
 * integers or strings. */
int probe_compare(const Probe *probe, tsp_Tagged key);
bool probe_equals(const Probe *probe, tsp_Tagged key);

/* Part of the format of large maps. */
int64_t probe_hash(const Probe *probe);

/* The key as a dynamic value. */
tsp_Tagged probe_store(const Probe *probe);

#endif
