/* Sessions that sleep until a bag has another commit. */
#ifndef BAGD_WATCHERS_H
#define BAGD_WATCHERS_H

#include "servers/bags/state.h"

struct Watcher {
    Session *session;
    Bag *bag;
    int bell; /* an eventfd */
    Watcher *next;
};

/* From here on no commit to the bag is missed. A watcher must not move until it has left. */
bool watchers_join(Watcher *watcher, Session *session, int64_t bag, tsp_Error *error);
void watchers_leave(Watcher *watcher);

/* Returns whether there has been a commit, which may not be durable yet. It gives up at the
 * deadline, and as soon as the client sends more or hangs up. */
bool watchers_sleep(const Watcher *watcher, uint64_t deadline_ms);

/* Call once a commit to the bag is in the log. */
void watchers_wake(Server *server, Bag *bag);

#endif
