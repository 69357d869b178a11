/* Parsing store URIs, and choosing their backend. */
#ifndef CORE_ADDRESS_H
#define CORE_ADDRESS_H

#include "support/array.h"

#include <tsp/backend.h>

typedef struct {
    const tsp_Backend *backend;
    tsp_Address public;
    bool has_mode;
    uint64_t young_bytes;
    tsp_Bool reclaims; /* gc=auto */
    uint64_t grace_ms;
    const char *layers, *savepoint; /* NULL if the option is absent */
    char *name;                     /* for messages: no options, no password */
    char *text;                     /* what `public` points into */
    ARRAY_OF(const char *) options;
} Address;

/* Call address_free whether or not this succeeds. */
bool address_parse(Address *address, const char *uri, tsp_Error *error);
void address_free(Address *address);

/* For a message: what has made the address read-only. */
static inline const char *address_read_only_option(const Address *address) {
    return address->savepoint ? "at=, which only reads" : "mode=ro";
}

/* Puts the store's name before the message. */
void address_blame(const Address *address, tsp_Error *error);

#endif
