/* The I/O workers, one for each directory, which carry committed intentions out. */
#ifndef BAGD_WORKERS_H
#define BAGD_WORKERS_H

#include "servers/bags/state.h"

bool workers_start(Server *server, tsp_Error *error);
void workers_stop(Server *server);

/* A round trip to the worker. */
bool workers_ping(Directory *directory, tsp_Error *error);

/* Has each carry out all that is committed, and sync it. Returns false if any is dead. */
bool workers_flush_all(Server *server);

/* Takes a directory out of service, and reports that. The log then keeps what it lacks. */
void workers_kill(Directory *directory, const tsp_Error *cause);

/* Carries out the bag's committed intentions, in the order of the log. It needs `carrying`. */
bool workers_carry_out(Server *server, Bag *bag, tsp_Error *error);

/* Gives the base the effect of one record. Recovery does the same. */
bool workers_apply(Bag *bag, const Record *record, tsp_Error *error);

#endif
