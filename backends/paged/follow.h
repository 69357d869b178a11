/* Moving a line along a store's log. */
#ifndef PAGED_FOLLOW_H
#define PAGED_FOLLOW_H

#include "backends/paged/line.h"

/* Goes to the head's version, without hearing of what lies between. */
void follow_from_head(Line *line, const Version *head, Listener *listener);

/* advance_line, for a line that has a log. */
bool follow_log(Line *line, Reach reach, Listener *listener, tsp_Error *error);

#endif
