/* OIDs for new objects. None is given out twice, so one whose object is gone stays dead. There are
 * about 2^62, which at a billion a second last for a century. */
#ifndef CORE_CACHE_OIDS_H
#define CORE_CACHE_OIDS_H

#include "core/cache/storage.h"
#include "core/heap/table.h"

typedef struct {
    tsp_OID next;
    uint64_t left;
    int64_t step; /* from one to the next */
} OidSupply;

/* OIDs that have been given out in a row. */
typedef struct {
    tsp_OID first;
    uint64_t before, count; /* how many came before them, and are among them */
} OidRun;

typedef struct {
    Storage *storage;
    Table *table;
    OidSupply reserved, local;
    /* These count down. Two supplies that went the same way round the table would fall into step,
     * and each would then always find its next bucket taken by the other. */
    OidSupply transient;
    OidSupply *ordinary; /* for objects that are not transient */
    /* Where most objects die young, OIDs are sparse anyway. So those whose bucket is taken are
     * passed over, and new objects never push old ones out of the window. */
    bool may_skip;
    OidRun latest; /* it ends at reserved.next */
    ARRAY_OF(OidRun) earlier;
} Oids;

void oids_init(Oids *oids, Storage *storage, Table *table);
void oids_free(Oids *oids);
void oids_check(const Oids *oids);

static inline OidSupply *oids_supply(Oids *oids, bool is_transient) {
    return is_transient ? &oids->transient : oids->ordinary;
}

bool oids_prepare_slowly(Oids *oids, OidSupply *supply, tsp_Error *error);

/* Makes sure that the supply has an OID, and if it can, that its bucket is vacant. */
static inline bool oids_prepare(Oids *oids, OidSupply *supply, tsp_Error *error) {
    return (supply->left > 0 && table_is_vacant(oids->table, supply->next)) ||
           oids_prepare_slowly(oids, supply, error);
}

static inline tsp_OID oids_take(OidSupply *supply) {
    const tsp_OID oid = supply->next;
    supply->left--;
    supply->next += (tsp_Word)supply->step;
    return oid;
}

/* The place, from 1, of an OID among the backend's that this handle has given out. It is 0 for any
 * other, and may be for one from long ago. */
uint64_t oids_order(const Oids *oids, tsp_OID oid);

/* The highest such place so far. */
uint64_t oids_count(const Oids *oids);

#endif
