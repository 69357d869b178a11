/* What the parts of the core ask of the program. The public calls supply it, so no part knows of
 * handles or handlers. */
#ifndef CORE_CLIENT_H
#define CORE_CLIENT_H

#include <stdbool.h>
#include <tsp.h>

typedef struct Visitor {
    void (*visit)(struct Visitor *visitor, tsp_Tagged word);
} Visitor;

typedef struct Client {
    /* Reports progress, and fails with CANCELLED if the program says to stop. */
    bool (*proceed)(struct Client *client, const char *task, tsp_Word done, tsp_Error *error);
    /* Says that the program's own copy of an object, or with tsp_NIL of any, is out of date. */
    void (*report_stale)(struct Client *client, tsp_OID oid);
    /* Visits the words that the program holds. */
    void (*enumerate)(struct Client *client, Visitor *visitor);
} Client;

#endif
