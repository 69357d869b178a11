/* The server's directories, and making sure that they are the right ones.
 *
 * A disk that is not mounted looks like a directory with no bags, whose numbers would be given to
 * others. So each directory has a marker with its id, and server.state lists the ids in use. */
#ifndef BAGD_DIRECTORIES_H
#define BAGD_DIRECTORIES_H

#include "servers/bags/config.h"
#include "servers/bags/state.h"

bool directories_open(Server *server, const Config *config, tsp_Error *error);

/* Comes before the first striped store, and keeps servers of 1.0.0 out from then on. */
bool directories_admit_stripes(Server *server, tsp_Error *error);

/* Durably. It moves no bag. */
bool directories_set_drained(Server *server, int64_t number, bool is_drained, tsp_Error *error);

/* After the last checkpoint: lets those with no bags be left out of the next server.cfg. */
bool directories_release_empty(Server *server, tsp_Error *error);
void directories_close(Server *server);

#endif
