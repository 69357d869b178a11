/* An empty file, as mktemp makes, in the place of a new store. */
#ifndef TOOLS_TSP_BLANK_H
#define TOOLS_TSP_BLANK_H

#include <stdbool.h>

/* A draft can replace one, and then has its owner and mode. */
bool blank_is_at(const char *uri);

/* A CPOMS needs a directory, so one with the same rights takes the file's place, if that is the
 * user's own. */
void blank_make_room(const char *uri);

/* Puts the file back, unless a store has come. */
void blank_restore(void);

#endif
