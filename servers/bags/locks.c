/* Invariants:
 * 1. Waiters are served in order, but one that already has a lock there goes first.
 * 2. A session waits for one lock at most. A cycle can only be closed by a new waiter, which looks
 *    for it. Sessions are the nodes, so that one waiting for itself is found too.
 * 3. That waiter is the victim, unless it is about to commit and the one waiting for it is not. So
 *    clients that read, write and retry cannot keep each other from ever committing.
 * 4. A lock on the whole bag covers all its entities, and conflicts with others' locks on any.
 */
#include "servers/bags/locks.h"

#include "servers/bags/routing.h"
#include "support/clock.h"
#include "support/invariant.h"

#include <inttypes.h>
#include <poll.h>
#include <sys/socket.h>

/* A client that keeps others waiting, and is silent for this long, loses its connection. */
enum { LONGEST_IDLE_MS = 30000, CHECK_EVERY_MS = 100 };

static bool conflict(int a, int b) {
    return a + b >= tsp_BagLock_READ + tsp_BagLock_WRITE;
}

/* The strongest lock by which a use is in the way of others on an entity. */
static int lock_on(const Use *use, Entity entity) {
    const int part = entity == WHOLE_BAG ? use->intent : (int)map_get(&use->entity_locks, entity);
    return part > use->lock ? part : use->lock;
}

static bool is_covered(const Use *use, Entity entity, int lock) {
    return use->lock >= lock ||
           (entity == ANY_ITEM ? use->intent : (int)map_get(&use->entity_locks, entity)) >= lock;
}

/* The lock that has just been granted conflicts with no other. */
static void locks_check(const Use *granted, Entity entity, int lock) {
    INVARIANT(is_covered(granted, entity, lock));
    for (const Use *use = granted->bag->lockers; use; use = use->next_of_bag)
        INVARIANT(use->bag == granted->bag && lock_on(use, WHOLE_BAG) > 0 &&
                  (use == granted || !conflict(lock_on(use, entity), lock)));
    for (const Session *waiter = granted->bag->waiters; waiter; waiter = waiter->next_waiter)
        INVARIANT(waiter->awaited->bag == granted->bag &&
                  !is_covered(waiter->awaited, waiter->awaited_entity, waiter->awaited_lock));
}

static bool must_follow(const Session *waiter, const Session *ahead) {
    const Entity entity = waiter->awaited_entity;
    const bool is_whole = entity == WHOLE_BAG || ahead->awaited_entity == WHOLE_BAG;
    return (is_whole || (entity == ahead->awaited_entity && entity != ANY_ITEM)) &&
           conflict(ahead->awaited_lock, waiter->awaited_lock) &&
           !lock_on(waiter->awaited, is_whole ? WHOLE_BAG : entity);
}

typedef bool (*Test)(Session *blocker, void *context);

/* Whether the test is true of any session that is in this one's way. */
static bool any_blocker(const Session *waiter, Test test, void *context) {
    const Use *wanted = waiter->awaited;
    for (const Use *use = wanted->bag->lockers; use; use = use->next_of_bag)
        if (use != wanted && conflict(lock_on(use, waiter->awaited_entity), waiter->awaited_lock) &&
            test(use->transaction->session, context))
            return true;
    for (Session *ahead = wanted->bag->waiters; ahead && ahead != waiter;
         ahead = ahead->next_waiter)
        if (must_follow(waiter, ahead) && test(ahead, context))
            return true;
    return false;
}

static bool always(Session *blocker, void *context) {
    (void)blocker, (void)context;
    return true;
}

typedef struct {
    Session *start;
    ARRAY_OF(Session *) unvisited;
} Search;

static bool closes_cycle(Session *blocker, void *context) {
    Search *search = context;
    const uint64_t visit = blocker->server->visits;
    if (blocker == search->start || blocker->visit == visit || !blocker->awaited ||
        blocker->is_victim)
        return blocker == search->start;
    blocker->visit = visit;
    return !array_push(&search->unvisited, blocker); /* with no memory, give way */
}

/* Returns the session that closes a cycle by waiting for this one, or NULL. */
static Session *find_cycle(Session *session) {
    Search search = {.start = session};
    Session *last = session;
    session->server->visits++;
    while (last && !any_blocker(last, closes_cycle, &search))
        last = search.unvisited.count > 0 ? search.unvisited.items[--search.unvisited.count] : NULL;
    array_free(&search.unvisited);
    return last;
}

static bool is_committing(const Session *waiter) {
    return waiter->awaited_lock == tsp_BagLock_WRITE &&
           (waiter->awaited->intentions || waiter->awaited->pending.list.count > 0);
}

static void choose_victims(Session *session) {
    for (Session *last; !session->is_victim && (last = find_cycle(session));) {
        Session *victim = is_committing(session) && !is_committing(last) ? last : session;
        victim->is_victim = true;
        pthread_cond_signal(&victim->granted);
    }
}

static bool evict_if_idle(Session *blocker, void *context) {
    const uint64_t since = blocker->idle_since;
    (void)context;
    if (since && clock_ms() - since > LONGEST_IDLE_MS)
        shutdown(blocker->socket, SHUT_RDWR);
    return false;
}

static void wake_waiters(const Bag *bag) {
    for (Session *waiter = bag->waiters; waiter; waiter = waiter->next_waiter)
        if (!any_blocker(waiter, always, NULL))
            pthread_cond_signal(&waiter->granted);
}

bool locks_has_client(const Session *session, tsp_Error *error) {
    return poll(&(struct pollfd){session->socket, POLLRDHUP, 0}, 1, 0) <= 0 ||
           bag_fail(error, LOST, "the client has gone");
}

static bool await_turn(Session *session, tsp_Error *error) {
    const uint64_t start = clock_ms();
    const uint32_t number = session->awaited->bag->number;
    choose_victims(session);
    while (!session->is_victim && any_blocker(session, always, NULL)) {
        const uint64_t now = clock_ms(), next = now + CHECK_EVERY_MS;
        if (session->lock_timeout_ms && now - start >= session->lock_timeout_ms)
            return bag_fail(error, BUSY, "another transaction keeps bag %" PRIu32 " locked",
                            number);
        if (pthread_cond_clockwait(
                &session->granted, &session->server->mutex, CLOCK_MONOTONIC,
                &(struct timespec){(time_t)(next / 1000), (long)(next % 1000 * 1000000)}) == 0)
            continue;
        if (!locks_has_client(session, error))
            return false;
        any_blocker(session, evict_if_idle, NULL);
    }
    return !session->is_victim ||
           bag_fail(error, DEADLOCK, "deadlock over bag %" PRIu32 "; this transaction gives way",
                    number);
}

static bool grant(Use *use, Entity entity, int lock, tsp_Error *error) {
    if (entity != WHOLE_BAG && entity != ANY_ITEM &&
        !map_put(&use->entity_locks, entity, (uint64_t)lock))
        return error_memory(error);
    if (!lock_on(use, WHOLE_BAG)) {
        use->next_of_bag = use->bag->lockers;
        use->bag->lockers = use;
    }
    if (entity == WHOLE_BAG)
        use->lock = lock;
    else if (lock > use->intent)
        use->intent = lock;
    RUN_CHECK(locks_check(use, entity, lock));
    return true;
}

bool locks_acquire(Use *use, Entity entity, tsp_BagLock lock, tsp_Error *error) {
    Session *session = use->transaction->session, **link = &use->bag->waiters;
    if (is_covered(use, entity, (int)lock))
        return true;
    pthread_mutex_lock(&session->server->mutex);
    while (*link)
        link = &(*link)->next_waiter;
    *link = session;
    session->next_waiter = NULL;
    session->awaited = use;
    session->awaited_entity = entity;
    session->awaited_lock = (int)lock;
    bool ok = await_turn(session, error);
    for (link = &use->bag->waiters; *link != session;)
        link = &(*link)->next_waiter;
    *link = session->next_waiter;
    session->awaited = NULL;
    session->is_victim = false;
    ok = ok && grant(use, entity, (int)lock, error);
    if (!ok)
        wake_waiters(use->bag);
    pthread_mutex_unlock(&session->server->mutex);
    return ok;
}

bool locks_try(Use *use, Entity item, bool *is_granted, tsp_Error *error) {
    Server *server = use->transaction->session->server;
    pthread_mutex_lock(&server->mutex);
    *is_granted = true;
    for (const Use *other = use->bag->lockers; other; other = other->next_of_bag)
        *is_granted &= other == use || !map_get(&other->entity_locks, item);
    for (const Session *waiter = use->bag->waiters; waiter; waiter = waiter->next_waiter)
        *is_granted &= waiter->awaited_entity != item;
    const bool ok = !*is_granted || is_covered(use, item, tsp_BagLock_UPDATE) ||
                    grant(use, item, tsp_BagLock_UPDATE, error);
    pthread_mutex_unlock(&server->mutex);
    return ok;
}

void locks_release(Use *use) {
    Server *server = use->transaction->session->server;
    Use **link = &use->bag->lockers;
    if (!lock_on(use, WHOLE_BAG))
        return;
    pthread_mutex_lock(&server->mutex);
    while (*link != use)
        link = &(*link)->next_of_bag;
    *link = use->next_of_bag;
    use->lock = use->intent = 0;
    wake_waiters(use->bag);
    pthread_mutex_unlock(&server->mutex);
    map_free(&use->entity_locks);
}

static void drop_hold(Session *session, Bag *bag) {
    pthread_mutex_lock(&session->server->mutex);
    bag->sharers--;
    if (bag->owner == session)
        bag->owner = NULL;
    pthread_mutex_unlock(&session->server->mutex);
    routing_release(session->server, bag);
}

bool locks_hold(Session *session, int64_t number, HoldMode mode, tsp_Error *error) {
    Server *server = session->server;
    Bag *bag = (Bag *)(uintptr_t)map_get(&session->holds, (uint64_t)number);
    if (bag) {
        map_put(&session->holds, (uint64_t)number, 0);
        drop_hold(session, bag);
    }
    if (mode == HOLD_NONE || !(bag = routing_find(server, number, error)))
        return mode == HOLD_NONE;
    pthread_mutex_lock(&server->mutex);
    const bool ok =
        ((!bag->owner && (mode == HOLD_SHARED || bag->sharers == 0)) ||
         bag_fail(error, BUSY, "another connection holds bag %" PRId64, number)) &&
        (map_put(&session->holds, (uint64_t)number, (uintptr_t)bag) || error_memory(error));
    bag->sharers += ok;
    if (ok && mode != HOLD_SHARED)
        bag->owner = session;
    pthread_mutex_unlock(&server->mutex);
    if (!ok)
        routing_release(server, bag);
    return ok;
}

void locks_drop_holds(Session *session) {
    for (size_t i = 0; i < session->holds.capacity; i++)
        if (session->holds.entries[i].value)
            drop_hold(session, (Bag *)(uintptr_t)session->holds.entries[i].value);
    map_free(&session->holds);
}
