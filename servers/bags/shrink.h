/* Giving a bag's free space back to its disk, in steps between which others use it. */
#ifndef BAGD_SHRINK_H
#define BAGD_SHRINK_H

#include "servers/bags/state.h"

/* Goes on from the session's last step, if that was on the same bag. The session must be outside
 * any transaction. */
bool shrink_step(Session *session, int64_t bag, bool *is_done, tsp_Error *error);
void shrink_forget(Session *session);

#endif
