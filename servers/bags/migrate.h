/* Copying and moving bags that are in use. */
#ifndef BAGD_MIGRATE_H
#define BAGD_MIGRATE_H

#include "servers/bags/state.h"

/* The session must be outside any transaction. */
bool migrate_copy(Session *session, int64_t bag, int64_t directory, int64_t *copy,
                  tsp_Error *error);
bool migrate_move(Session *session, int64_t bag, int64_t directory, tsp_Error *error);

#endif
