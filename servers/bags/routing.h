/* The routing table: from a bag's number to its state, and so to its directory. */
#ifndef BAGD_ROUTING_H
#define BAGD_ROUTING_H

#include "servers/bags/state.h"

/* At boot: the entry for a number, which is made if need be; or NULL. */
Bag *routing_entry(Server *server, uint32_t number);
void routing_free(Server *server);

/* Each counts the caller as a user, until routing_release. The bag may not exist for the caller. */
Bag *routing_find(Server *server, int64_t number, tsp_Error *error);
Bag *routing_take_lowest_free(Server *server, tsp_Error *error);
void routing_release(Server *server, Bag *bag);

/* The number becomes free once it has no users. */
void routing_give_up(Server *server, Bag *bag);

/* The first bag from a number on that is in a directory, or NULL. It is not counted as used. */
Bag *routing_next_in(Server *server, const Directory *directory, uint32_t from);

/* With -1, those that take bags take turns. A target must not be drained. */
Directory *routing_choose_directory(Server *server, int64_t number, tsp_Error *error);
Directory *routing_choose_target(Server *server, int64_t number, tsp_Error *error);
bool directory_takes_bags(const Directory *directory);
bool directory_is_alive(const Directory *directory, tsp_Error *error);

#endif
