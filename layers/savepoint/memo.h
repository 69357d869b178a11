/* What one handle knows of one savepoint's log, so that it need not search it before each change.
 *
 * The memo is a stack of facts. Each says that the log held a certain header or page when a certain
 * entry was its head.
 *
 * Invariants:
 * 1. A log has had each fact's head at or behind the heads of all the facts above it.
 * 2. `keys` has just the keys of the facts on the stack, and each of them belongs to one fact.
 */
#ifndef SAVEPOINT_MEMO_H
#define SAVEPOINT_MEMO_H

#include "support/map.h"

#include <tsp.h>

/* A log at one time. */
typedef struct {
    tsp_OID head;
    tsp_Word length;
} LogState;

typedef struct {
    LogState state;
    uint64_t key; /* 0 if a fact beneath has it */
} Fact;

/* Zeroed, it knows an empty log. */
typedef struct {
    tsp_Word births_before; /* objects with a higher tsp_birthOrder came after the savepoint */
    Map numbers;            /* of objects, to make short keys for */
    Map keys;
    ARRAY_OF(Fact) facts;
} Memo;

/* The latest state of the log that the memo knows. */
LogState memo_state(const Memo *memo);

bool memo_has(const Memo *memo, tsp_OID oid, tsp_Word page);

/* Returns false, having learnt nothing, if there is no memory. */
bool memo_add(Memo *memo, LogState state, tsp_OID oid, tsp_Word page);

/* Drops the facts about states that are as long as this one, or longer, until it comes to this one.
 * Returns whether it has. */
bool memo_go_back_to(Memo *memo, LogState state);

void memo_free(Memo *memo);

#endif
