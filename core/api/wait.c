/* Waiting for another handle's commit. */
#include "core/api/failure.h"
#include "core/api/state.h"
#include "support/clock.h"

enum { MS_BETWEEN_REPORTS = 1000 };

static bool sleep_on(tsp_Store s, tsp_Word timeout_ms, tsp_Bool *is_newer) {
    const Changes *changes = &s->changes;
    const Outlook outlook = {changes->cover ? changes->cover : changes->committed_root,
                             s->transaction.begun + s->transaction.commits};
    const uint64_t start = clock_ms();
    for (uint64_t waited = 0;;) {
        const uint64_t slice =
            min64(max64(timeout_ms - waited, timeout_ms > 0), MS_BETWEEN_REPORTS);
        if (!lookout_wait(&s->lookout, outlook, slice, is_newer, &s->cause))
            return false;
        waited = clock_ms() - start;
        if (*is_newer || timeout_ms == 0 || waited > timeout_ms)
            return true;
        if (!s->client.proceed(&s->client, "waiting for a commit", 0, &s->cause))
            return false;
    }
}

/* One of many writers that is idle stays so if it can, as a new snapshot would pass the very commit
 * that it is to be told of. */
static bool get_ready(tsp_Store s, tsp_Bool *has_passed) {
    const tsp_Tagged root = s->changes.committed_root;
    const uint64_t forgotten = s->transaction.forgotten;
    if (s->transaction.state == STATE_IDLE && s->compound.depth == 0 &&
        !lookout_compares(&s->lookout))
        return storage_is_ours(&s->storage, &s->cause);
    const bool is_open = state_is_between_calls(s);
    *has_passed = s->transaction.forgotten != forgotten || s->changes.committed_root != root;
    return is_open;
}

tsp_Bool tsp_waitForCommit(tsp_Store s, tsp_Word timeoutMs) {
    tsp_Bool is_newer = tsp_FALSE;
    const bool ok =
        get_ready(s, &is_newer) &&
        (timeoutMs != tsp_FOREVER || !s->lookout.is_alone ||
         error_set(
             &s->cause, tsp_Failure_ERROR,
             "nobody else can commit while this handle is open, so the wait would never end")) &&
        (is_newer || sleep_on(s, timeoutMs, &is_newer));
    return ok ? is_newer : failure_raise(s);
}
