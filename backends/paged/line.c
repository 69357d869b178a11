/* Invariants:
 * 1. Every cached page is as it is in `version`. Moving past a commit drops or updates those that
 *    it touched.
 * 2. Without a log, nothing is read unless the link's transaction sees exactly `version`.
 * 3. With one, a page is read as it was at `folded`, and the tail is applied to it.
 */
#include "backends/paged/line.h"

enum { PAGES_AT_A_TIME = 128 };

void line_check(const Line *line) {
    INVARIANT(!line_holds_any_lock(line) || line->is_pinned);
    INVARIANT(!line->has_pages || line->log);
    INVARIANT(!line->is_pinned || (line->is_known && line->link));
    INVARIANT(line->confirmed.sequence <= line->version.sequence || !line->is_pinned);
    INVARIANT(line->folded.sequence <= line->confirmed.sequence || !line->is_pinned);
    INVARIANT(line->log || line->tail.additions.count == 0);
    page_cache_check(&line->cache);
}

bool line_went_back(tsp_Error *error) {
    return error_set(error, tsp_Failure_ERROR,
                     "the store has lost commits that this handle has seen, as after a restore or "
                     "a failover; open it again");
}

static void drop_page_of(void *cache, tsp_OID oid, Event event) {
    (void)event;
    page_cache_drop(cache, page_of(oid));
}

void line_drop_touched(Line *line, const News *news) {
    if (news->is_vague)
        page_cache_clear(&line->cache);
    news_for_each(news, drop_page_of, &line->cache);
}

Page *line_stored_page(const Line *line, const Item *item) {
    return page_new(line->log && item->size == 0 ? &(Item){.key = item->key} : item);
}

bool line_keep(Line *line, const Item *item) {
    return page_cache_put(&line->cache, NUMBER_OF(item->key),
                          tail_apply(&line->tail, line_stored_page(line, item)));
}

/* What the program has seen under the lock must not be lost after its transaction has ended. */
void line_end(Line *line) {
    if (line->log && line->is_locked && line->relied > line->confirmed.sequence &&
        line->log->confirm(line->link, line_point(line), false, &(tsp_Error){0}))
        line->confirmed = line->version;
    if (line->is_pinned)
        line->remote->end(line->link);
    line_let_go(line);
}

void line_free(Line *line) {
    page_cache_free(&line->cache);
    tail_free(&line->tail);
}

bool line_twin(Line *twin, const Line *line, void *link, tsp_Error *error) {
    *twin = (Line){line->remote,     link,
                   line->version,    line->confirmed,
                   .is_known = true, .cache.limit = line->cache.limit,
                   .log = line->log, .folded = line->folded};
    return tail_copy(&twin->tail, &line->tail, 0) || error_memory(error);
}

bool line_pin(Line *line, tsp_Error *error) {
    HeadTaker head = head_taker();
    if (line->is_pinned)
        return true;
    if (line->log) {
        line->is_pinned = line->folded.sequence <= line->confirmed.sequence;
    } else {
        const bool has_begun = line->remote->begin(line->link, false, NULL, 0, &head.taker, error);
        line->is_pinned =
            has_begun && head.layout == LAYOUT_PLAIN && head.version.token == line->version.token;
        if (!line->is_pinned)
            line->remote->end(line->link);
        if (!has_begun)
            return false;
    }
    return line->is_pinned ||
           error_set(error, tsp_Failure_IO,
                     "the transaction lost its snapshot with the connection; roll back and retry");
}

bool line_claim_pages(Line *line, tsp_Error *error) {
    uint8_t bytes[PAGED_HEAD_BYTES];
    const Item head = version_encode(&line->folded, LAYOUT_LOGGED, bytes);
    const bool ok = line->log->claim(line->link, line->is_locked, &head, &line->has_pages, error);
    line->is_locked &= line->has_pages;
    line->is_pinned |= line->has_pages;
    return ok;
}

static bool ask(Line *line, const Selection *s, Taker *taker, tsp_Error *error) {
    RUN_CHECK(line_check(line));
    if (line->log)
        return line->log->read(line->link, line_holds_any_lock(line),
                               (Snapshot){line->folded.sequence, line_point(line)}, s, taker,
                               error);
    return s->keys ? line->remote->read(line->link, s->keys, s->count, taker, error)
                   : line->remote->read_range(line->link, s->from, s->to, s->count, taker, error);
}

static bool request(Line *line, const Selection *s, Taker *taker, tsp_Error *error) {
    for (bool may_retry = true; line_pin(line, error); may_retry = false) {
        if (ask(line, s, taker, error))
            return true;
        if (error->code == tsp_Failure_CORRUPT || line_holds_any_lock(line))
            break;
        line->is_pinned = false;
        if (!may_retry || error->code != tsp_Failure_IO)
            break;
    }
    return false;
}

bool line_read(Line *line, const uint64_t *keys, size_t count, Taker *taker, tsp_Error *error) {
    return count == 0 || request(line, &(Selection){keys, count, 0, 0}, taker, error);
}

bool line_read_range(Line *line, uint64_t from, size_t count, Taker *taker, tsp_Error *error) {
    return request(line, &(Selection){NULL, count, from, from + count}, taker, error);
}

/* The pages of an extent, in order. */
typedef struct {
    Taker taker;
    const Line *line;
    Extent rest;
    Words pages; /* pointers */
} Span;

static Page *page_at(const Span *span, size_t i) {
    return (Page *)(uintptr_t)span->pages.items[i];
}

static bool span_add(Span *span, Page *page, tsp_Error *error) {
    if (page && array_push(&span->pages, (uintptr_t)page))
        return true;
    free(page);
    return error_memory(error);
}

static void span_free(Span *span) {
    for (size_t i = 0; i < span->pages.count; i++)
        free(page_at(span, i));
    array_free(&span->pages);
}

static bool take_for_span(Taker *taker, const Item *item, tsp_Error *error) {
    Span *span = (Span *)taker;
    if (item->key < KEY_OF(SPACE_PAGES, span->rest.from) || span->rest.most == 0)
        return true;
    span->rest.from = NUMBER_OF(item->key) + 1;
    span->rest.most--;
    return (span->line->log && item->size == 0) || span_add(span, page_new(item), error);
}

static int compare_pages(const void *a, const void *b) {
    const Page *first = (Page *)(uintptr_t) * (const uint64_t *)a,
               *second = (Page *)(uintptr_t) * (const uint64_t *)b;
    return (first->number > second->number) - (first->number < second->number);
}

/* Some of the tail's pages may never have been stored. */
static bool add_tail(Line *line, Span *span, uint64_t from, tsp_Error *error) {
    const size_t stored = span->pages.count;
    Words numbers = {0};
    bool ok = tail_list_pages(&line->tail, from, span->rest.from, &numbers) || error_memory(error);
    for (size_t i = 0, at = 0; ok && i < numbers.count; i++) {
        const Item absent = {.key = KEY_OF(SPACE_PAGES, numbers.items[i])};
        while (at < stored && page_at(span, at)->number < numbers.items[i])
            at++;
        if (at == stored || page_at(span, at)->number != numbers.items[i])
            ok = span_add(span, page_new(&absent), error);
    }
    array_free(&numbers);
    if (ok && span->pages.count > stored)
        qsort(span->pages.items, span->pages.count, sizeof *span->pages.items, compare_pages);
    for (size_t i = 0; ok && i < span->pages.count; i++) {
        span->pages.items[i] = (uintptr_t)tail_apply(&line->tail, page_at(span, i));
        ok = page_at(span, i) || error_memory(error);
    }
    return ok;
}

/* Afterwards the span has every page below `rest.from`. Free it even after a failure. */
static bool read_span(Line *line, Span *span, Extent extent, tsp_Error *error) {
    const Selection range = {NULL, extent.most, KEY_OF(SPACE_PAGES, extent.from),
                             KEY_OF(SPACE_PAGES, extent.to)};
    *span = (Span){{take_for_span}, line, extent, {0}};
    if (!request(line, &range, &span->taker, error))
        return false;
    if (span->rest.most > 0)
        span->rest.from = extent.to;
    return add_tail(line, span, extent.from, error);
}

static bool keep_absence(Line *line, uint64_t number, tsp_Error *error) {
    return page_cache_find(&line->cache, number) ||
           line_keep(line, &(Item){.key = KEY_OF(SPACE_PAGES, number)}) || error_memory(error);
}

static bool read_around(Line *line, uint64_t number, tsp_Error *error) {
    Span span;
    page_cache_trim(&line->cache);
    bool ok = read_span(line, &span, window_move(&line->window, &line->cache, number), error);
    for (size_t i = 0; ok && i < span.pages.count; i++) {
        Page *page = page_at(&span, i);
        span.pages.items[i] = 0;
        window_add(&line->window, page);
        ok = page_cache_put(&line->cache, page->number, page) || error_memory(error);
    }
    span_free(&span);
    return ok && (span.rest.from <= number || keep_absence(line, number, error));
}

/* A window that has stopped short has had no use, so the next is narrow and cannot. */
const Page *line_page(Line *line, uint64_t number, tsp_Error *error) {
    const Page *page;
    while (!(page = page_cache_find(&line->cache, number)))
        if (!read_around(line, number, error))
            return NULL;
    window_use(&line->window, number);
    return page_is_sound(page, error) ? page : NULL;
}

typedef struct {
    Taker taker;
    Line *line;
} PageTaker;

static bool take_page(Taker *taker, const Item *item, tsp_Error *error) {
    return line_keep(((PageTaker *)taker)->line, item) || error_memory(error);
}

bool line_prefetch(Line *line, const uint64_t *numbers, size_t count, tsp_Error *error) {
    Words keys = {0};
    PageTaker taker = {{take_page}, line};
    bool ok = true;
    page_cache_trim(&line->cache);
    for (size_t i = 0; ok && i < count; i++)
        ok = page_cache_find(&line->cache, numbers[i]) ||
             array_push(&keys, KEY_OF(SPACE_PAGES, numbers[i])) || error_memory(error);
    ok = ok && line_read(line, keys.items, keys.count, &taker.taker, error);
    for (size_t i = 0; ok && i < keys.count; i++)
        ok = keep_absence(line, NUMBER_OF(keys.items[i]), error);
    for (size_t i = 0; !ok && i < keys.count; i++) /* they may be of another version */
        page_cache_drop(&line->cache, NUMBER_OF(keys.items[i]));
    array_free(&keys);
    return ok;
}

bool line_scan_some(Line *line, uint64_t *next, PageVisitor visit, void *context,
                    tsp_Error *error) {
    Span span;
    bool ok = read_span(line, &span, (Extent){*next, NUMBER_LIMIT, PAGES_AT_A_TIME}, error);
    for (size_t i = 0; ok && i < span.pages.count; i++)
        ok = visit(context, page_at(&span, i), error);
    *next = span.rest.from;
    span_free(&span);
    return ok;
}

bool line_scan(Line *line, PageVisitor visit, void *context, tsp_Error *error) {
    bool ok = true;
    for (uint64_t next = 0; ok && next < NUMBER_LIMIT;)
        ok = line_scan_some(line, &next, visit, context, error);
    return ok;
}
