#include "servers/bags/watchers.h"

#include "servers/bags/routing.h"
#include "support/clock.h"

#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

bool watchers_join(Watcher *watcher, Session *session, int64_t number, tsp_Error *error) {
    Server *server = session->server;
    Bag *bag = routing_find(server, number, error);
    if (!bag)
        return false;
    *watcher = (Watcher){session, bag, eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), NULL};
    if (watcher->bell < 0) {
        error_system(error, errno, "cannot watch a bag");
        routing_release(server, bag);
        return false;
    }
    pthread_mutex_lock(&server->mutex);
    watcher->next = bag->watchers;
    bag->watchers = watcher;
    bag->is_watched = true;
    pthread_mutex_unlock(&server->mutex);
    return true;
}

void watchers_leave(Watcher *watcher) {
    Server *server = watcher->session->server;
    Bag *bag = watcher->bag;
    Watcher **link = &bag->watchers;
    pthread_mutex_lock(&server->mutex);
    while (*link != watcher)
        link = &(*link)->next;
    *link = watcher->next;
    bag->is_watched = bag->watchers != NULL;
    pthread_mutex_unlock(&server->mutex);
    close(watcher->bell);
    routing_release(server, bag);
}

/* The client counts as silent meanwhile, since it may hold locks that others wait for. */
bool watchers_sleep(const Watcher *watcher, uint64_t deadline_ms) {
    Session *session = watcher->session;
    struct pollfd waits[] = {{watcher->bell, POLLIN, 0}, {session->socket, POLLIN, 0}};
    const uint64_t now = clock_ms();
    eventfd_t rings;
    if (now >= deadline_ms || session->has_more_input)
        return false;
    if (!session->idle_since)
        session->idle_since = now;
    poll(waits, COUNT_OF(waits), (int)min64(deadline_ms - now, INT_MAX));
    return !waits[1].revents && eventfd_read(watcher->bell, &rings) == 0;
}

void watchers_wake(Server *server, Bag *bag) {
    if (!bag->is_watched)
        return;
    pthread_mutex_lock(&server->mutex);
    for (const Watcher *watcher = bag->watchers; watcher; watcher = watcher->next)
        eventfd_write(watcher->bell, 1);
    pthread_mutex_unlock(&server->mutex);
}
