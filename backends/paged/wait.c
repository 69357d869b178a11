/* Waiting for another handle's commit.
 *
 * Each of the handle's own commits since its last refresh has taken one sequence number. So the
 * newest number shows whether there has been any other, and no news is read. A server's word that
 * there has been one only makes the handle look, and one that is missed only delays that. */
#include "backends/paged/paged.h"
#include "backends/paged/state.h"
#include "support/clock.h"

enum { SHORTEST_PAUSE_MS = 1, LONGEST_PAUSE_MS = 250, LONGEST_WAIT_MS = 1000 };

typedef struct {
    Taker taker;
    Layout layout;
    Version head;
    uint64_t newest;
} Peek;

static bool take(Taker *taker, const Item *item, tsp_Error *error) {
    Peek *peek = (Peek *)taker;
    const bool is_head = item->key == KEY_OF_HEAD;
    if (is_head && !version_decode_as(&peek->head, peek->layout, item, error))
        return false;
    peek->newest = max64(peek->newest, is_head ? peek->head.sequence : log_sequence_of(item->key));
    return true;
}

/* A lost connection has taken the link's transaction with it. */
static bool look(Line *line, void *link, bool listens, Peek *peek, tsp_Error *error) {
    for (bool may_retry = true;; may_retry = false) {
        *peek = (Peek){{take}, line->log ? LAYOUT_LOGGED : LAYOUT_PLAIN, .newest = 0};
        if (line->remote->watch->peek(link, listens, &peek->taker, error))
            return true;
        if (error->code != tsp_Failure_IO)
            return false;
        line->remote->end(link);
        if (link == line->link)
            line_let_go(line);
        if (!may_retry)
            return false;
    }
}

/* A store that has gone back counts, so that a refresh reports it. */
static bool has_moved(const Paged *self, uint64_t newest) {
    return newest > self->line.relied + self->own_commits ||
           (newest < self->line.confirmed.sequence && !self->line.salvages);
}

static bool doze(Paged *self, void *link, const Peek *peek, uint64_t most_ms) {
    uint8_t bytes[PAGED_HEAD_BYTES];
    const Item head = version_encode(&peek->head, peek->layout, bytes);
    const uint64_t pause_ms = min64(max64(self->pause_ms, SHORTEST_PAUSE_MS), most_ms);
    self->pause_ms = min64(2 * max64(self->pause_ms, SHORTEST_PAUSE_MS), LONGEST_PAUSE_MS);
    return self->line.remote->watch->doze(link, &head, most_ms, pause_ms);
}

/* It listens only after a first pause, so writers that keep it busy never have to tell it. */
static bool watch(Paged *self, void *link, uint64_t deadline, tsp_Bool *isNewer, tsp_Error *error) {
    Peek peek;
    while (look(&self->line, link, self->pause_ms > 0 && clock_ms() < deadline, &peek, error)) {
        const uint64_t now = clock_ms();
        *isNewer = has_moved(self, peek.newest);
        if (*isNewer || now >= deadline || !doze(self, link, &peek, deadline - now))
            return true;
    }
    return false;
}

/* Nobody could commit otherwise. Without a log, the snapshot is lost if somebody is quicker. */
static void give_up_lock(Line *line) {
    line_end(line);
    line_pin(line, &(tsp_Error){0});
}

tsp_Bool paged_wait(void *state, tsp_Word timeoutMs, tsp_Bool *isNewer, tsp_Error *error) {
    Paged *self = state;
    Line *line = &self->line;
    const Watch *const means = line->remote->watch;
    *isNewer = false;
    if (line_holds_any_lock(line) && timeoutMs == 0)
        return true;
    if (line_holds_any_lock(line))
        give_up_lock(line);
    void *link = means->needs_idle_link && line->is_pinned && !line->log
                     ? paged_second_link(self, error)
                     : line->link;
    if (!link)
        return false;
    const bool ok =
        watch(self, link, clock_ms() + min64(timeoutMs, LONGEST_WAIT_MS), isNewer, error);
    if (means->stop)
        means->stop(link);
    return ok;
}
