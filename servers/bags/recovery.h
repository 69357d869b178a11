/* Boot: building the routing table from the directories, and redoing the log. */
#ifndef BAGD_RECOVERY_H
#define BAGD_RECOVERY_H

#include "servers/bags/state.h"

/* Leaves every bag whole and durable, and the log open on a new, empty segment. */
bool recovery_run(Server *server, tsp_Error *error);

#endif
