#include "core/api/collection.h"

#include "core/api/failure.h"
#include "core/api/state.h"
#include "support/invariant.h"

/* A gc handler that allocates this much is taken to have left by longjmp. */
enum { MOST_ALLOCATED_IN_HANDLER = 8 << 20 };

void collection_start(tsp_Store s, tsp_Tagged spared) {
    Births *births = &s->changes.births;
    if (s->compound.depth > 0 ||
        (s->collection.is_automatic && births->allocated < MOST_ALLOCATED_IN_HANDLER))
        return;
    births->allocated = 0;
    s->collection = (Collection){.is_automatic = true, .spared = spared};
    s->handlers.gc(s);
    s->collection.is_automatic = false;
}

static bool collect(tsp_Store s, CollectScope scope) {
    tsp_Error error; /* the progress handler could overwrite s->cause */
    if (scope >= COLLECT_EVERYWHERE)
        reclaimer_stop(&s->reclaimer);
    const bool ok = collector_run(&s->collector, scope, &error);
    if (!ok && error.code == tsp_Failure_COMMIT_UNKNOWN)
        transaction_set_state(&s->transaction, STATE_BROKEN);
    if (!ok)
        s->cause = error;
    RUN_CHECK(handle_check(s));
    return ok;
}

bool collection_compact(tsp_Store s) {
    return state_is_between_calls(s) && storage_is_writable(&s->storage, &s->cause) &&
           collect(s, COLLECT_AND_COMPACT);
}

static bool reclaim(tsp_Store s, bool (*work)(Reclaimer *reclaimer, tsp_Error *error)) {
    tsp_Error error;
    const bool ok = work(&s->reclaimer, &error);
    RUN_CHECK(handle_check(s));
    if (ok || error.code == tsp_Failure_CANCELLED)
        return true;
    if (error.code == tsp_Failure_COMMIT_UNKNOWN) {
        transaction_set_state(&s->transaction, STATE_BROKEN);
        s->cause = error;
        return error_prefix(&s->cause, "while collecting garbage, before the commit");
    }
    error_prefix(&error, "the stored garbage cannot be collected");
    tsp_warn(&s->address.public, &error);
    return true;
}

/* Only what decides that objects are dead goes through the gc handler. */
bool collection_reclaim(tsp_Store s) {
    if (!s->reclaimer.is_wanted || !s->handlers.enumerate || s->transaction.state != STATE_OPEN)
        return true;
    if (!reclaim(s, reclaimer_step))
        return false;
    if (s->reclaimer.needs_roots)
        collection_start(s, tsp_NIL);
    s->reclaimer.needs_roots = false;
    return true;
}

void tsp_garbageCollect(tsp_Store s) {
    const bool is_automatic = s->collection.is_automatic,
               concludes = is_automatic && s->reclaimer.needs_roots;
    const CollectScope scope = is_automatic && !concludes             ? COLLECT_AS_NEEDED
                               : concludes || s->storage.is_read_only ? COLLECT_UNSTORED
                                                                      : COLLECT_EVERYWHERE;
    if (!state_is_between_calls(s) || !collect(s, scope) ||
        (concludes && s->reclaimer.needs_roots && !reclaim(s, reclaimer_conclude)))
        failure_raise(s);
}

void tsp_gc(tsp_Store s) {
    if (!state_is_between_calls(s)) {
        failure_raise(s);
        return;
    }
    s->collection.is_automatic = false;
    s->handlers.gc(s);
}

tsp_Bool tsp_compact(tsp_Store s) {
    return collection_compact(s) || failure_raise(s);
}

void tsp_setEnumerator(tsp_Store s, tsp_EnumFunction enumerate) {
    s->handlers.enumerate = enumerate;
    collector_set_automatic(&s->collector, enumerate != NULL);
}

tsp_EnumFunction tsp_getEnumerator(tsp_Store s) {
    return s->handlers.enumerate;
}

void tsp_setGcHandler(tsp_Store s, tsp_GcHandler handler) {
    s->handlers.gc = handler ? handler : tsp_garbageCollect;
}

tsp_GcHandler tsp_getGcHandler(tsp_Store s) {
    return s->handlers.gc;
}
