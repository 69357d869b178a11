#include "conformance/processes/history.h"

#include <inttypes.h>

#define NEVER UINT64_MAX

void history_init(History *history) {
    *history = (History){0};
    CHECK(array_push(&history->attempts, (Attempt){{NO_STORE, 0}, ANY_STATE, .superseded = NEVER}));
}

void history_free(History *history) {
    array_free(&history->attempts);
}

static bool is_unique(uint64_t number) {
    return number != 0 && number < ANY_STATE;
}

/* A state with this number that may have been current at some time after `since`; or NULL. */
static Attempt *possible(const History *history, uint64_t number, uint64_t since) {
    for (size_t i = 0; i < history->attempts.count; i++) {
        Attempt *attempt = &history->attempts.items[i];
        if (attempt->tally.number == number && attempt->superseded > since)
            return attempt;
    }
    return NULL;
}

static void see(History *history, unsigned process, Tally seen) {
    uint64_t *snapshot = &history->processes[process].snapshot;
    Attempt *attempt = possible(history, seen.number, history->processes[process].looked);
    if (!attempt && !is_unique(seen.number))
        FAIL("process %u found %s store, so an acknowledged commit is lost", process,
             seen.number ? "no" : "an empty");
    if (!attempt)
        FAIL("process %u read commit %" PRIu64 ", which was refused, or is older than one that was "
             "acknowledged",
             process, seen.number);
    if (attempt->tally.sum != seen.sum || (*snapshot != ANY_STATE && *snapshot != seen.number))
        FAIL("process %u read a mixture of commit %" PRIu64 " and another", process, seen.number);
    attempt->was_seen = true;
    *snapshot = seen.number;
}

static void succeed(History *history, unsigned process, Attempt *winner) {
    if (winner->parent != ANY_STATE && !possible(history, winner->parent, winner->begun))
        FAIL("process %u wrote over an acknowledged commit that it had not read", process);
    for (size_t i = 0; i < history->attempts.count; i++) {
        Attempt *other = &history->attempts.items[i];
        if (other->is_acknowledged && is_unique(other->parent) && other->parent == winner->parent)
            FAIL("two acknowledged commits both continue commit %" PRIu64, other->parent);
        if (other->ended < winner->begun ||
            (is_unique(winner->parent) && other->tally.number == winner->parent))
            other->superseded = min64(other->superseded, history->now);
    }
    winner->is_acknowledged = true;
    history->processes[process].snapshot = winner->tally.number;
}

static void conclude(History *history, unsigned process, EventKind kind) {
    Attempt *attempt = &history->attempts.items[history->processes[process].attempt];
    history->processes[process].attempt = 0;
    attempt->ended = history->now;
    if (kind == EVENT_SUCCEED)
        succeed(history, process, attempt);
    if (kind != EVENT_REFUSED)
        return;
    if (attempt->was_seen && is_unique(attempt->tally.number))
        FAIL("commit %" PRIu64 " is said to have failed, but it has been read",
             attempt->tally.number);
    attempt->superseded = 0;
}

void history_note(History *history, unsigned process, const Event *event) {
    history->now++;
    if (event->kind == EVENT_LOOK) {
        history->processes[process].looked = history->now;
        history->processes[process].snapshot = ANY_STATE;
    } else if (event->kind == EVENT_SEE) {
        see(history, process, event->state);
    } else if (event->kind == EVENT_ATTEMPT) {
        history->processes[process].attempt = history->attempts.count;
        CHECK(array_push(&history->attempts, (Attempt){event->state, event->parent, history->now,
                                                       NEVER, NEVER, false, false}));
    } else if (history->processes[process].attempt != 0) {
        conclude(history, process, event->kind);
    }
}
