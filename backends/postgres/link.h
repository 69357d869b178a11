/* A link to one store, shared by the files of this module. */
#ifndef POSTGRES_LINK_H
#define POSTGRES_LINK_H

#include "backends/postgres/connection.h"

typedef struct {
    Connection connection;
    const char *name;
    uint64_t id, replaced; /* 0 for none */
    bool is_draft, is_twin;
    uint64_t next_number, numbers_left;
    uint64_t receipt;  /* the key of a row that shows that those are still ours; 0 for none */
    bool is_staging;   /* in a transaction that the next to take a lock carries on */
    bool has_locks;    /* the server has advisory ones */
    bool expects_bell; /* to tell of any commit since the link last looked */
    bool has_log, cannot_lease;
    uint64_t lease, renewed_ms; /* the id of its row in tsp_leases; 0 for none */
} Link;

/* Connects again if it must, outside any transaction that matters. */
bool link_connect(Link *link, tsp_Error *error);

/* Rolls back. */
void link_end(void *state);

/* Plans the first steps of a run: they end any transaction, and begin one unless `begin` is
 * SQL_NOTHING. Running them with the rest, which must read the head, shows that the store and the
 * link's receipt are still there. */
enum { LINK_OPENING_STEPS = 4 };
bool link_plan_opening(Link *link, Statement begin, Step steps[LINK_OPENING_STEPS],
                       tsp_Error *error);
bool link_run_opening(Link *link, Step *steps, size_t count, tsp_Error *error);

/* What became of a run that has failed, and in which this step was to commit. */
Outcome link_failed_commit(Link *link, const Step *commit, tsp_Error *error);

/* Call after a failure. The server does not time out a client that stalls between two statements of
 * one round trip, so one that has waited in vain for the store's lock ends it, if it may. */
void link_evict_stalled(Link *link);

bool link_run_on_id(Link *link, Statement statement, uint64_t id, size_t *rows, tsp_Error *error);

/* Waits for an advisory lock, with SQL_SHARE or SQL_CLAIM. */
bool link_take_lock(Link *link, Statement statement, uint64_t id, tsp_Error *error);
void link_drop_lease(Link *link);

/* In the search path's schema, or else perhaps in one named after the role. The last two steps tune
 * the tables, if the server can. Another client may get there first. */
bool link_create_tables(Link *link, Step *steps, size_t count, bool may_add_schema,
                        tsp_Error *error);

/* Commits a change that no token can settle. */
bool link_commit_catalog(Link *link, tsp_Error *error);

/* Fails with NOT_FOUND. */
bool link_is_gone(tsp_Error *error);

#endif
