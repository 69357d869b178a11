/* Sweeping beside other writers.
 *
 * Invariants:
 * 1. Only objects that were dead in the handle's snapshot are freed.
 * 2. An object that a later commit has made or changed is spared, with all that it or the new root
 *    reaches. The last of those commits is known for sure, under the lock.
 * 3. The rest go in one commit, so no stored object is ever left with a reference to a freed one.
 *    Its news makes a writer that would store such a reference conflict.
 * 4. The handle keeps its snapshot, because the sweep has a link of its own.
 */
#include "backends/paged/outbox.h"
#include "backends/paged/paged.h"
#include "backends/paged/state.h"

enum { PAGES_AT_A_TIME = 256 };

typedef struct {
    Listener listener;
    Paged *self;
    tsp_Marks *marks;
    Line line;
    Bitset dead;
    Words pages;     /* that hold any of them */
    Words unvisited; /* spared objects, whose references are yet to be spared */
    Buffer slots;
    bool has_gap, is_starved;
} Sweep;

/* As it must be before anything is freed. */
static void sweep_check(const Sweep *sweep) {
    INVARIANT(sweep->line.is_locked && sweep->line.link != sweep->self->line.link);
    INVARIANT(sweep->unvisited.count == 0 && !sweep->has_gap && !sweep->is_starved);
    for (size_t i = 1; i < sweep->pages.count; i++)
        INVARIANT(sweep->pages.items[i - 1] < sweep->pages.items[i]);
}

static bool find_dead(void *context, const Page *page, tsp_Error *error) {
    Sweep *sweep = context;
    Resident resident;
    bool has_dead = false, ok = true;
    if (!page_is_sound(page, error))
        return false;
    for (size_t i = 0; ok && i < PAGE_OBJECTS; i++) {
        if (!page_get(page, i, &resident) ||
            bitset_has(&sweep->self->swept, tagged_number(resident.header.oid)) ||
            sweep->marks->isLive(sweep->marks, resident.header.oid))
            continue;
        has_dead = true;
        ok = bitset_add(&sweep->dead, tagged_number(resident.header.oid));
    }
    return ((ok && (!has_dead || array_push(&sweep->pages, page->number))) ||
            error_memory(error)) &&
           sweep->marks->proceed(sweep->marks, error);
}

static void spare(void *context, tsp_OID oid, Event event) {
    Sweep *sweep = context;
    bitset_remove(&sweep->dead, tagged_number(oid));
    sweep->is_starved |= event != EVENT_FREED && !array_push(&sweep->unvisited, oid);
}

static void spare_if_dead(Sweep *sweep, tsp_Tagged word) {
    if (tagged_is_oid(word) && bitset_has(&sweep->dead, tagged_number(word)))
        spare(sweep, word, EVENT_CHANGED);
}

static void hear(Listener *listener, const News *news) {
    Sweep *sweep = (Sweep *)listener;
    if (!news || news->is_vague) {
        sweep->has_gap = true;
        return;
    }
    news_for_each(news, spare, sweep);
    spare_if_dead(sweep, news->version.root);
}

static bool spare_references(Sweep *sweep, tsp_OID oid, tsp_Error *error) {
    const Page *page = line_page(&sweep->line, page_of(oid), error);
    Resident resident;
    if (!page || !page_get(page, index_in_page(oid), &resident))
        return page != NULL;
    spare_if_dead(sweep, resident.header.meta);
    if (!format_is_tagged(resident.header.format))
        return true;
    void *slots = buffer_reset(&sweep->slots, tsp_slotBytes(&resident.header));
    if (!(slots || error_memory(error)) || !paged_read_slots(&sweep->line, &resident, slots, error))
        return false;
    for (uint32_t i = 0; i < resident.header.nSlots; i++)
        spare_if_dead(sweep, ((const tsp_Word *)slots)[i]);
    return true;
}

static bool catch_up(Sweep *sweep, bool locking, tsp_Error *error) {
    bool ok = line_advance(&sweep->line, locking, NULL, &sweep->listener, error) &&
              (!sweep->has_gap ||
               error_set(error, tsp_Failure_LOCKED,
                         "too many other commits have come since this transaction began; roll "
                         "back, and collect again"));
    while (ok && sweep->unvisited.count > 0) {
        Words level = sweep->unvisited;
        sweep->unvisited = (Words){0};
        words_sort(&level);
        for (size_t i = 0; ok && i < level.count; i++)
            ok = (i > 0 && level.items[i] == level.items[i - 1]) ||
                 spare_references(sweep, level.items[i], error);
        array_free(&level);
    }
    return ok && (!sweep->is_starved || error_memory(error));
}

static bool rewrite_page(Sweep *sweep, Outbox *outbox, uint64_t number, tsp_Error *error) {
    const Page *page = line_page(&sweep->line, number, error);
    Resident resident;
    bool ok = page != NULL;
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

/* If the outcome is lost, the news still guards this handle, as it does any other. */
static bool free_dead(Sweep *sweep, tsp_Error *error) {
    const Words *pages = &sweep->pages;
    Outbox outbox = {.line = &sweep->line};
    bool ok = true;
    RUN_CHECK(sweep_check(sweep));
    for (size_t i = 0; ok && i < pages->count; i++)
        ok = (i % PAGES_AT_A_TIME != 0 ||
              (sweep->marks->proceed(sweep->marks, error) &&
               line_prefetch(&sweep->line, pages->items + i,
                             min64(PAGES_AT_A_TIME, pages->count - i), error))) &&
             rewrite_page(sweep, &outbox, pages->items[i], error);
    ok = ok && outbox_commit(&outbox, paged_new_token(sweep->self), sweep->line.version.root,
                             error) == OUTCOME_STORED;
    outbox_free(&outbox);
    if (!ok && (error->code == tsp_Failure_CONFLICT || error->code == tsp_Failure_DEADLOCK))
        error->code = tsp_Failure_LOCKED; /* the handle's transaction goes on */
    return ok;
}

/* A server that has run out of room may be able to give back some of its log. */
static bool lock_and_free(Sweep *sweep, tsp_Error *error) {
    bool ok = catch_up(sweep, true, error) && free_dead(sweep, error);
    if (!ok && error->code == tsp_Failure_STORE_FULL)
        ok = catch_up(sweep, true, error) && free_dead(sweep, error);
    return ok;
}

static bool open_twin(Sweep *sweep, tsp_Error *error) {
    const Line *own = &sweep->self->line;
    sweep->line =
        (Line){own->remote,      own->remote->twin(own->link, error), own->version, own->confirmed,
               .is_known = true, .cache_limit = own->cache_limit};
    return sweep->line.link != NULL;
}

static void hide(void *state, uint64_t number) {
    bitset_add(&((Paged *)state)->swept, number); /* if there is memory; the news guards anyway */
}

tsp_Bool paged_sweep(void *state, tsp_Marks *marks, tsp_Error *error) {
    Sweep sweep = {{hear}, state, marks, .has_gap = false};
    if (sweep.self->line.is_locked) /* or the twin would wait for it */
        line_end(&sweep.self->line);
    const bool ok =
        line_scan(&sweep.self->line, find_dead, &sweep, error) &&
        (sweep.pages.count == 0 || (open_twin(&sweep, error) && catch_up(&sweep, false, error) &&
                                    lock_and_free(&sweep, error)));
    if (ok)
        bitset_for_each(&sweep.dead, hide, state);
    line_close(&sweep.line);
    bitset_free(&sweep.dead);
    array_free(&sweep.pages);
    array_free(&sweep.unvisited);
    array_free(&sweep.slots);
    return ok;
}
