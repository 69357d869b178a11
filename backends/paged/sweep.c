/* Freeing objects beside other writers: all that are dead, or some that the library names.
 *
 * Invariants:
 * 1. Only objects that were dead in the handle's snapshot are freed.
 * 2. An object that a later commit has made or changed is spared, with all that it or the new root
 *    reaches. The last of those commits is known for sure, under the lock. Where their news is
 *    lost, whatever the objects that are not dead now refer to is spared instead. The scan for that
 *    may move to later versions, since it hears of all that they change. A discard has no time for
 *    that scan, and spares everything.
 * 3. The rest go in one commit, so no stored object is ever left with a reference to a freed one.
 *    Its news makes a writer that would store such a reference conflict.
 * 4. The handle keeps its snapshot, because the sweep has a link of its own.
 */
#include "backends/paged/advance.h"
#include "backends/paged/fold.h"
#include "backends/paged/paged.h"
#include "backends/paged/state.h"
#include "support/lock.h"

enum { PAGES_AT_A_TIME = 256, MOST_ROUNDS = 4, SHORT_LAG = 1024, MOST_READ_AHEAD = 2048 };
enum { PATIENCE_OF_DISCARD_MS = 25 };

typedef struct {
    Listener listener;
    Paged *self;
    tsp_Marks *marks; /* NULL in a discard */
    Line line;
    Bitset dead;
    Words pages;     /* that hold any of them */
    Words unvisited; /* spared objects, whose references are yet to be spared */
    Buffer slots;
    uint64_t unscanned; /* the next page of the scan that makes up for lost news */
    uint64_t written;   /* the values of its commit, once that is stored */
    unsigned scans;
    bool has_gap, is_starved;
    bool has_spared; /* any that was dead, since this was cleared */
} Sweep;

/* As it must be before anything is freed. */
static void sweep_check(const Sweep *sweep) {
    INVARIANT(line_holds_any_lock(&sweep->line) && sweep->line.link != sweep->self->line.link);
    INVARIANT(sweep->unvisited.count == 0 && !sweep->has_gap && !sweep->is_starved);
    INVARIANT(sweep->unscanned == NUMBER_LIMIT);
    for (size_t i = 1; i < sweep->pages.count; i++)
        INVARIANT(sweep->pages.items[i - 1] < sweep->pages.items[i]);
}

static bool is_swept(const Sweep *sweep, tsp_OID oid) {
    return bitset_has(&sweep->self->swept, tagged_number(oid));
}

/* In ascending order. */
static bool condemn(Sweep *sweep, tsp_OID oid, tsp_Error *error) {
    Words *pages = &sweep->pages;
    const bool has_page = pages->count > 0 && pages->items[pages->count - 1] == page_of(oid);
    return (bitset_add(&sweep->dead, tagged_number(oid)) &&
            (has_page || array_push(pages, page_of(oid)))) ||
           error_memory(error);
}

static bool find_dead(void *context, const Page *page, tsp_Error *error) {
    Sweep *sweep = context;
    Resident resident;
    bool ok = true;
    if (!page_is_sound(page, error))
        return false;
    for (size_t i = 0; ok && i < PAGE_OBJECTS; i++)
        ok = !page_get(page, i, &resident) || is_swept(sweep, resident.header.oid) ||
             sweep->marks->isLive(sweep->marks, resident.header.oid) ||
             condemn(sweep, resident.header.oid, error);
    return ok && sweep->marks->proceed(sweep->marks, error);
}

static void spare(void *context, tsp_OID oid, Event event) {
    Sweep *sweep = context;
    sweep->has_spared |= bitset_has(&sweep->dead, tagged_number(oid));
    bitset_remove(&sweep->dead, tagged_number(oid));
    sweep->is_starved |= event != EVENT_FREED && !array_push(&sweep->unvisited, oid);
}

static void spare_if_dead(Sweep *sweep, tsp_Tagged word) {
    if (tagged_is_oid(word) && bitset_has(&sweep->dead, tagged_number(word)))
        spare(sweep, word, EVENT_CHANGED);
}

static void spare_all(Sweep *sweep) {
    sweep->has_spared = true;
    bitset_free(&sweep->dead);
}

static void hear(Listener *listener, const News *news) {
    Sweep *sweep = (Sweep *)listener;
    if (news && !news->is_vague) {
        news_for_each(news, spare, sweep);
        spare_if_dead(sweep, news->version.root);
    } else if (sweep->marks) {
        sweep->has_gap = true;
    } else {
        spare_all(sweep);
    }
}

static bool spare_references(Sweep *sweep, const Resident *resident, tsp_Error *error) {
    spare_if_dead(sweep, resident->header.meta);
    if (!format_is_tagged(resident->header.format))
        return true;
    void *slots = buffer_reset(&sweep->slots, tsp_slotBytes(&resident->header));
    if (!(slots || error_memory(error)) || !paged_read_slots(&sweep->line, resident, slots, error))
        return false;
    for (uint32_t i = 0; i < resident->header.nSlots; i++)
        spare_if_dead(sweep, ((const tsp_Word *)slots)[i]);
    return true;
}

static bool visit(Sweep *sweep, tsp_OID oid, tsp_Error *error) {
    const Page *page = line_page(&sweep->line, page_of(oid), error);
    Resident resident;
    return page && (!page_get(page, index_in_page(oid), &resident) ||
                    spare_references(sweep, &resident, error));
}

static bool visit_all(Sweep *sweep, tsp_Error *error) {
    bool ok = true;
    while (ok && sweep->unvisited.count > 0) {
        Words level = sweep->unvisited;
        sweep->unvisited = (Words){0};
        words_sort(&level);
        for (size_t i = 0; ok && i < level.count; i++)
            ok = (i > 0 && level.items[i] == level.items[i - 1]) ||
                 visit(sweep, level.items[i], error);
        array_free(&level);
    }
    return ok && (!sweep->is_starved || error_memory(error));
}

static bool visit_living(void *context, const Page *page, tsp_Error *error) {
    Sweep *sweep = context;
    Resident resident;
    bool ok = page_is_sound(page, error);
    for (size_t i = 0; ok && i < PAGE_OBJECTS; i++)
        ok = !page_get(page, i, &resident) ||
             bitset_has(&sweep->dead, tagged_number(resident.header.oid)) ||
             spare_references(sweep, &resident, error);
    return ok;
}

/* The scan keeps up with the news. If it loses that again, it starts afresh without calling the
 * program, which may have been the cause; and in the end with the lock. */
static bool scan_on(Sweep *sweep, tsp_Error *error) {
    Line *line = &sweep->line;
    if (sweep->has_gap) {
        sweep->has_gap = false;
        sweep->unscanned = 0;
        sweep->scans++;
        spare_if_dead(sweep, line->version.root);
    }
    return line_scan_some(line, &sweep->unscanned, visit_living, sweep, error) &&
           (line_holds_any_lock(line) ||
            ((sweep->scans > 1 || sweep->marks->proceed(sweep->marks, error)) &&
             advance_line(line, sweep->scans < MOST_ROUNDS ? REACH_SAFE : REACH_PAGES, NULL,
                          &sweep->listener, error)));
}

static bool catch_up(Sweep *sweep, Reach reach, tsp_Error *error) {
    bool ok =
        advance_line(&sweep->line, reach, NULL, &sweep->listener, error) && visit_all(sweep, error);
    while (ok && (sweep->has_gap || sweep->unscanned < NUMBER_LIMIT))
        ok = scan_on(sweep, error) && visit_all(sweep, error);
    return ok;
}

static bool may_have_dead(const Sweep *sweep, uint64_t page) {
    for (size_t i = 0; i < PAGE_OBJECTS; i++)
        if (bitset_has(&sweep->dead, page * PAGE_OBJECTS + i))
            return true;
    return false;
}

static void drop_spared_pages(Sweep *sweep) {
    Words *pages = &sweep->pages;
    size_t kept = 0;
    for (size_t i = 0; i < pages->count; i++)
        if (may_have_dead(sweep, pages->items[i]))
            pages->items[kept++] = pages->items[i];
    pages->count = kept;
}

/* So that little is left to do under the lock. */
static bool draw_near(Sweep *sweep, tsp_Error *error) {
    for (int round = 0; round < MOST_ROUNDS && !line_holds_any_lock(&sweep->line); round++) {
        const uint64_t before = sweep->line.version.sequence;
        if (!catch_up(sweep, REACH_SAFE, error))
            return false;
        if (sweep->line.version.sequence - before <= SHORT_LAG)
            break;
    }
    drop_spared_pages(sweep);
    return sweep->pages.count > MOST_READ_AHEAD ||
           line_prefetch(&sweep->line, sweep->pages.items, sweep->pages.count, error);
}

static bool has_dead(const Sweep *sweep, const Page *page) {
    for (size_t i = 0; i < PAGE_OBJECTS; i++)
        if (page->offsets[i] && bitset_has(&sweep->dead, page->number * PAGE_OBJECTS + i))
            return true;
    return false;
}

static bool rewrite_page(Sweep *sweep, Outbox *outbox, uint64_t number, tsp_Error *error) {
    const Page *page = line_page(&sweep->line, number, error);
    Resident resident;
    if (!page || !has_dead(sweep, page))
        return page != NULL;
    bool ok = true;
    for (size_t i = 0; ok && i < PAGE_OBJECTS; i++) {
        if (!page_get(page, i, &resident))
            continue;
        if (bitset_has(&sweep->dead, tagged_number(resident.header.oid))) {
            news_add(&outbox->news, resident.header.oid, EVENT_FREED);
            ok = outbox_delete_chunks(outbox, &resident, 0, error);
        } else {
            ok = outbox_keep(outbox, &resident, error);
        }
    }
    return ok && outbox_end_page(outbox, number, error);
}

static bool rewrite_pages(Sweep *sweep, Outbox *outbox, tsp_Error *error) {
    const Words *pages = &sweep->pages;
    bool ok = true;
    RUN_CHECK(sweep_check(sweep));
    for (size_t i = 0; ok && i < pages->count; i++)
        ok = (i % PAGES_AT_A_TIME != 0 ||
              line_prefetch(&sweep->line, pages->items + i,
                            min64(PAGES_AT_A_TIME, pages->count - i), error)) &&
             rewrite_page(sweep, outbox, pages->items[i], error);
    return ok;
}

static bool lock_after_writing(Sweep *sweep, Outbox *outbox, tsp_Error *error) {
    const uint64_t written = sweep->line.version.sequence;
    return outbox_send(outbox, error) && catch_up(sweep, REACH_LOCKED, error) &&
           !sweep->has_spared && fold_latecomers(outbox, written, error);
}

/* With a log, appends go on while it writes; and if one takes an object back, it fails with
 * `has_spared` set. If the outcome is lost, the news still guards this handle, as it does any
 * other. */
static bool commit_pages(Sweep *sweep, Outbox *outbox, tsp_Error *error) {
    Line *line = &sweep->line;
    if (!fold_into(outbox, error) ||
        !(line->is_locked || lock_after_writing(sweep, outbox, error)) ||
        outbox_commit(outbox, paged_new_token(sweep->self), line->version.root, &(Words){0},
                      error) != OUTCOME_STORED)
        return false;
    sweep->written = outbox->total;
    sweep->self->own_commits++;
    return true;
}

static bool free_dead(Sweep *sweep, tsp_Error *error) {
    Line *line = &sweep->line;
    Outbox outbox = {.line = line};
    sweep->has_spared = false;
    const bool ok = rewrite_pages(sweep, &outbox, error) &&
                    (outbox.pages.count == 0 || commit_pages(sweep, &outbox, error));
    outbox_free(&outbox);
    line_end(line);
    return ok;
}

/* A server that has run out of room may be able to give back some of its log. */
static bool lock_and_free(Sweep *sweep, tsp_Error *error) {
    Line *line = &sweep->line;
    if (!line_holds_any_lock(line) && !catch_up(sweep, REACH_PAGES, error))
        return false;
    const bool ok =
        free_dead(sweep, error) ||
        ((sweep->has_spared || error->code == tsp_Failure_STORE_FULL) &&
         catch_up(sweep, REACH_PAGES, error) &&
         (line->is_locked || catch_up(sweep, REACH_LOCKED, error)) && free_dead(sweep, error));
    if (!ok && (error->code == tsp_Failure_CONFLICT || error->code == tsp_Failure_DEADLOCK))
        error->code = tsp_Failure_LOCKED; /* the handle's transaction goes on */
    return ok;
}

static void hide(void *state, uint64_t number) {
    bitset_add(&((Paged *)state)->swept, number); /* if there is memory; the news guards anyway */
}

/* Only the past before a fold can go, and a sweep that has freed nothing has made none. */
static void forget_what_has_expired(const Sweep *sweep) {
    Line *line = &sweep->self->line;
    if (sweep->written == 0 && line->version.token == line->confirmed.token)
        fold_tail(line, &(tsp_Error){0});
    fold_prune(line, UINT64_MAX);
}

/* With a log, the commit that follows a discard need not wait for a large one. So the discard does
 * not either, beyond the time that another discard or a fold would take. */
static bool await_free_pages(Sweep *sweep, tsp_Error *error) {
    Line *line = &sweep->line;
    const uint64_t deadline = lock_deadline(PATIENCE_OF_DISCARD_MS);
    while (line_claim_pages(line, error)) {
        if (line->has_pages)
            return catch_up(sweep, REACH_PAGES, error);
        if (!lock_wait(deadline)) {
            spare_all(sweep);
            sweep->pages.count = 0;
            return true;
        }
        if (!catch_up(sweep, REACH_SAFE, error))
            break;
    }
    return false;
}

static bool free_condemned(Sweep *sweep, tsp_Error *error) {
    Paged *self = sweep->self;
    if (sweep->pages.count == 0)
        return true;
    void *link = paged_second_link(self, error);
    const bool ok = link && line_twin(&sweep->line, &self->line, link, error) &&
                    draw_near(sweep, error) &&
                    (sweep->marks || !sweep->line.log || sweep->pages.count == 0 ||
                     await_free_pages(sweep, error)) &&
                    (sweep->pages.count == 0 || lock_and_free(sweep, error));
    if (link)
        self->line.remote->end(link);
    if (ok)
        bitset_for_each(&sweep->dead, hide, self);
    return ok;
}

static void sweep_free(Sweep *sweep) {
    line_free(&sweep->line);
    bitset_free(&sweep->dead);
    array_free(&sweep->pages);
    array_free(&sweep->unvisited);
    array_free(&sweep->slots);
}

tsp_Bool paged_sweep(void *state, tsp_Marks *marks, tsp_Error *error) {
    Sweep sweep = {{hear}, state, marks, .unscanned = NUMBER_LIMIT};
    if (sweep.self->line.is_locked) /* or the twin would wait for it */
        line_end(&sweep.self->line);
    const bool ok =
        line_scan(&sweep.self->line, find_dead, &sweep, error) && free_condemned(&sweep, error);
    if (ok) {
        forget_what_has_expired(&sweep);
        sweep.self->swept_at = max64(sweep.line.folded.sequence, sweep.self->line.folded.sequence);
    }
    paged_close_second_link(sweep.self);
    sweep_free(&sweep);
    return ok;
}

/* The library may count on its earlier discards in this snapshot, so what those have left is spared
 * with all that it refers to. */
static bool condemn_some(Sweep *sweep, const tsp_OID *oids, size_t count, tsp_Error *error) {
    Words *spared = &sweep->self->spared;
    bool ok = array_reserve(spared, count) || error_memory(error);
    for (size_t i = 0; ok && i < count; i++)
        ok = page_of(oids[i]) >= NUMBER_LIMIT || is_swept(sweep, oids[i]) ||
             condemn(sweep, oids[i], error);
    for (size_t i = 0; ok && i < spared->count; i++)
        spare(sweep, spared->items[i], EVENT_CHANGED);
    return ok;
}

/* It keeps the second link, since connecting would take longer than the rest. */
tsp_Bool paged_discard(void *state, const tsp_OID *oids, tsp_Word count, tsp_Error *error) {
    Paged *self = state;
    Sweep sweep = {{hear}, self, .unscanned = NUMBER_LIMIT};
    if (line_holds_any_lock(&self->line))
        return error_set(error, tsp_Failure_LOCKED,
                         "nothing can be freed while this transaction keeps other commits out");
    const bool ok = condemn_some(&sweep, oids, count, error) && free_condemned(&sweep, error);
    for (size_t i = 0; ok && i < count; i++)
        if (page_of(oids[i]) < NUMBER_LIMIT && !is_swept(&sweep, oids[i]))
            self->spared.items[self->spared.count++] = oids[i];
    self->line.unpruned += sweep.written; /* a later fold has more time for that */
    if (sweep.line.log)
        sweep.line.log->release(sweep.line.link);
    sweep_free(&sweep);
    return ok;
}

/* The handle's own snapshot needs the past until it closes. */
tsp_Bool paged_compact(void *state, tsp_Marks *marks, tsp_Error *error) {
    Paged *self = state;
    (void)marks, (void)error;
    self->compacted_at = self->swept_at;
    return true;
}
