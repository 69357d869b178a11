/* An empty file, as mktemp makes, in the place of a new store. */
#ifndef TOOLS_TSP_BLANK_H
#define TOOLS_TSP_BLANK_H

/* If one is there, removes it. Files that this process then makes get its mode and owner. */
void blank_take(const char *uri);

/* Puts it back, unless a store has taken its place. */
void blank_restore(void);

#endif
