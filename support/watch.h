/* Sleeping until some files may have changed.
 *
 * The kernel tells of a write as it is made, which may be before it counts as a commit; and of none
 * from another machine. So sleeps are short after a write, and then double, up to a second. */
#ifndef SUPPORT_WATCH_H
#define SUPPORT_WATCH_H

#include <stdbool.h>
#include <stdint.h>

/* Zeroed, it watches nothing. */
typedef struct {
    int fd; /* 0 for none */
    bool is_deaf;
    uint64_t pause_us;
} Watch;

/* Add the files before each look at them. A name that is absent is passed over, and one that cannot
 * be watched only keeps the sleeps short. */
void watch_add(Watch *watch, const char *path);

/* Returns false if a signal has ended it. */
bool watch_sleep(Watch *watch, uint64_t most_ms);

void watch_close(Watch *watch);

#endif
