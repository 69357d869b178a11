/* Invariants:
 * 1. Every cached page is as it is in `version`. Moving past a commit drops those that it touched.
 * 2. Nothing is read unless the link's transaction sees exactly `version`.
 */
#include "backends/paged/line.h"

enum { MOST_PREFETCHED_NEWS = 48 };
enum { NEWS_AT_A_TIME = 512, PAGES_AT_A_TIME = 128, NARROWEST_WINDOW = 8, WIDEST_WINDOW = 128 };

void line_check(const Line *line) {
    INVARIANT(!line->is_locked || line->is_pinned);
    INVARIANT(!line->is_pinned || (line->is_known && line->link));
    INVARIANT(line->confirmed.sequence <= line->version.sequence || !line->is_pinned);
    INVARIANT(line->cached_bytes == 0 || line->queued > 0);
}

static Page *cached(const Line *line, uint64_t number) {
    return (Page *)(uintptr_t)map_get(&line->pages, number);
}

void line_drop(Line *line, uint64_t number) {
    Page *page = cached(line, number);
    if (!page)
        return;
    line->cached_bytes -= sizeof *page + page->size;
    map_put(&line->pages, number, 0);
    free(page);
}

/* The oldest go first. A page that is replaced leaves its number in the queue, so that is bounded
 * too. */
static void trim_to(Line *line, uint64_t bytes) {
    for (uint64_t number; (line->cached_bytes > bytes || line->queued > bytes / sizeof(Page)) &&
                          queue_pop(&line->ages, &number);
         line->queued--)
        line_drop(line, number);
}

void line_trim(Line *line) {
    trim_to(line, line->cache_limit);
}

static bool keep(Line *line, const Item *item) {
    const uint64_t number = NUMBER_OF(item->key);
    const bool is_queued = cached(line, number) != NULL;
    line_drop(line, number);
    Page *page = page_new(item);
    const bool is_aged = page && (is_queued || queue_push(&line->ages, number));
    line->queued += is_aged && !is_queued;
    if (!is_aged || !map_put(&line->pages, number, (uintptr_t)page)) {
        free(page);
        return false;
    }
    line->cached_bytes += sizeof *page + page->size;
    return true;
}

void line_keep(Line *line, const Item *item) {
    keep(line, item);
}

void line_end(Line *line) {
    if (line->is_pinned)
        line->remote->end(line->link);
    line->is_pinned = line->is_locked = false;
}

void line_close(Line *line) {
    if (line->link)
        line->remote->close(line->link);
    trim_to(line, 0);
    map_free(&line->pages);
    queue_free(&line->ages);
}

/* What comes with the beginning of a transaction. */
typedef struct {
    Taker taker;
    Version newest;
    uint64_t keys[MOST_PREFETCHED_NEWS + MOST_PREFETCHED_PAGES];
    size_t count;
    struct {
        size_t offset, size;
        bool has_come;
    } places[MOST_PREFETCHED_NEWS + MOST_PREFETCHED_PAGES];
    Buffer bytes;
} Opening;

static bool take_opening(Taker *taker, const Item *item, tsp_Error *error) {
    Opening *opening = (Opening *)taker;
    size_t i = 0;
    if (item->key == KEY_OF_HEAD)
        return version_decode(&opening->newest, item, error);
    while (i < opening->count && opening->keys[i] != item->key)
        i++;
    if (i == opening->count)
        return true;
    opening->places[i].offset = opening->bytes.count;
    opening->places[i].size = item->size;
    opening->places[i].has_come = true;
    return (array_reserve(&opening->bytes, 1) &&
            buffer_append(&opening->bytes, item->data, item->size)) ||
           error_memory(error);
}

static Item item_of(const Opening *opening, size_t i) {
    return (Item){opening->keys[i],
                  opening->places[i].has_come ? opening->bytes.items + opening->places[i].offset
                                              : NULL,
                  opening->places[i].size};
}

static bool begin(Line *line, bool locking, Opening *opening, tsp_Error *error) {
    opening->taker.take = take_opening;
    line->is_pinned = line->is_locked = false;
    if (line->remote->begin(line->link, locking, opening->keys, opening->count, &opening->taker,
                            error))
        return true;
    line->remote->end(line->link);
    return false;
}

static bool went_back(tsp_Error *error) {
    return error_set(error, tsp_Failure_ERROR,
                     "the store has lost commits that this handle has seen, as after a restore or "
                     "a failover; open it again");
}

typedef struct {
    Taker taker;
    Line *line;
    Listener *listener;
} NewsTaker;

static void drop_page_of(void *line, tsp_OID oid, Event event) {
    (void)event;
    line_drop(line, page_of(oid));
}

/* News that is damaged or overwritten is passed over, and the line stops short. */
static bool take_news(Taker *taker, const Item *item, tsp_Error *error) {
    const NewsTaker *self = (NewsTaker *)taker;
    Line *line = self->line;
    News news;
    if (!news_decode(&news, item) || news.version.sequence != line->version.sequence + 1)
        return true;
    if (news.previous_token != line->version.token)
        return went_back(error);
    if (news.is_vague)
        trim_to(line, 0);
    news_for_each(&news, drop_page_of, line);
    self->listener->hear(self->listener, &news);
    line->version = news.version;
    return true;
}

static bool catch_up(Line *line, const Version *newest, Listener *listener, tsp_Error *error) {
    NewsTaker taker = {{take_news}, line, listener};
    bool is_unbroken = line->is_known && newest->sequence - line->version.sequence <= NEWS_RING;
    if (line->is_known && newest->sequence < line->version.sequence)
        return went_back(error);
    while (is_unbroken && line->version.sequence < newest->sequence) {
        const uint64_t next = line->version.sequence + 1;
        const uint64_t count =
            min64(min64(newest->sequence - next + 1, NEWS_AT_A_TIME), NEWS_RING - next % NEWS_RING);
        if (!line->remote->read_range(line->link, news_key(next), news_key(next) + count, count,
                                      &taker.taker, error))
            return false;
        is_unbroken = line->version.sequence == next + count - 1;
    }
    if (is_unbroken)
        return line->version.token == newest->token || went_back(error);
    trim_to(line, 0);
    listener->hear(listener, NULL);
    line->version = *newest;
    return true;
}

static bool reach(Line *line, const Opening *opening, size_t news_count, Listener *listener,
                  tsp_Error *error) {
    NewsTaker taker = {{take_news}, line, listener};
    bool ok = true;
    for (size_t i = 0; ok && i < news_count && line->version.sequence < opening->newest.sequence;
         i++)
        ok = !opening->places[i].has_come ||
             take_news(&taker.taker, (Item[]){item_of(opening, i)}, error);
    if (ok && catch_up(line, &opening->newest, listener, error))
        return true;
    if (error->code != tsp_Failure_ERROR || line->version.token == line->confirmed.token)
        return false;
    trim_to(line, 0);
    line->version = line->confirmed;
    return catch_up(line, &opening->newest, listener, error);
}

/* It asks at once for about as much news as there was last time. Under the lock, every round trip
 * that this spares is spared all other writers too. */
bool line_advance(Line *line, bool locking, const Prefetch *prefetch, Listener *listener,
                  tsp_Error *error) {
    const uint64_t before = line->version.sequence, lag = line->lags[locking];
    const size_t news_count = lag == 0 ? 0 : min64(lag + lag / 4 + 2, MOST_PREFETCHED_NEWS);
    Opening opening = {.count = 0};
    while (opening.count < news_count) {
        opening.keys[opening.count] = news_key(before + 1 + opening.count);
        opening.count++;
    }
    for (size_t i = 0; prefetch && i < prefetch->count; i++)
        opening.keys[opening.count++] = KEY_OF(SPACE_PAGES, prefetch->pages[i]);
    const bool has_begun = begin(line, locking, &opening, error);
    const bool ok = has_begun && reach(line, &opening, news_count, listener, error);
    if (has_begun && !ok)
        line->remote->end(line->link);
    for (size_t i = news_count; ok && i < opening.count; i++)
        line_keep(line, (Item[]){item_of(&opening, i)});
    array_free(&opening.bytes);
    if (!ok)
        return false;
    line->lags[locking] = line->is_known ? max64(line->version.sequence - before, lag / 2) : 0;
    line->confirmed = locking ? line->confirmed : line->version;
    line->is_known = line->is_pinned = true;
    line->is_locked = locking;
    INVARIANT(line->version.token == opening.newest.token);
    RUN_CHECK(line_check(line));
    return true;
}

bool line_pin(Line *line, tsp_Error *error) {
    if (line->is_pinned)
        return true;
    Opening opening = {.count = 0};
    if (!begin(line, false, &opening, error))
        return false;
    line->is_pinned = opening.newest.token == line->version.token;
    if (!line->is_pinned)
        line->remote->end(line->link);
    return line->is_pinned ||
           error_set(error, tsp_Failure_IO,
                     "the transaction lost its snapshot with the connection; roll back and retry");
}

/* Some keys, or with none a range. */
typedef struct {
    const uint64_t *keys;
    size_t count;
    uint64_t from, to;
} Request;

static bool request(Line *line, const Request *r, Taker *taker, tsp_Error *error) {
    for (bool may_retry = !line->is_locked; line_pin(line, error); may_retry = false) {
        RUN_CHECK(line_check(line));
        if (r->keys ? line->remote->read(line->link, r->keys, r->count, taker, error)
                    : line->remote->read_range(line->link, r->from, r->to, r->count, taker, error))
            return true;
        if (error->code == tsp_Failure_CORRUPT || line->is_locked)
            break;
        line->is_pinned = false;
        if (!may_retry || error->code != tsp_Failure_IO)
            break;
    }
    return false;
}

bool line_read(Line *line, const uint64_t *keys, size_t count, Taker *taker, tsp_Error *error) {
    return count == 0 || request(line, &(Request){keys, count, 0, 0}, taker, error);
}

typedef struct {
    Taker taker;
    Line *line;
} PageTaker;

static bool take_page(Taker *taker, const Item *item, tsp_Error *error) {
    return keep(((PageTaker *)taker)->line, item) || error_memory(error);
}

static bool keep_absence(Line *line, uint64_t key, tsp_Error *error) {
    return cached(line, NUMBER_OF(key)) || keep(line, &(Item){.key = key}) || error_memory(error);
}

/* Reads the missing pages around one. The window widens while misses are next to each other. */
static bool read_around(Line *line, uint64_t number, tsp_Error *error) {
    const bool is_near = number + 1 == line->window_from || number == line->window_to;
    uint64_t width = NARROWEST_WINDOW, from = number, to = number + 1;
    while (is_near && width < WIDEST_WINDOW && width <= line->window_to - line->window_from)
        width *= 2;
    line_trim(line);
    while (from % width != 0 && !cached(line, from - 1))
        from--;
    while (to % width != 0 && !cached(line, to))
        to++;
    line->window_from = from;
    line->window_to = to;
    PageTaker taker = {{take_page}, line};
    const Request range = {NULL, to - from, KEY_OF(SPACE_PAGES, from), KEY_OF(SPACE_PAGES, to)};
    bool ok = request(line, &range, &taker.taker, error);
    for (uint64_t key = range.from; ok && key < range.to; key++)
        ok = keep_absence(line, key, error);
    return ok;
}

const Page *line_page(Line *line, uint64_t number, tsp_Error *error) {
    if (!cached(line, number) && !read_around(line, number, error))
        return NULL;
    return page_is_sound(cached(line, number), error) ? cached(line, number) : NULL;
}

bool line_prefetch(Line *line, const uint64_t *numbers, size_t count, tsp_Error *error) {
    Words keys = {0};
    PageTaker taker = {{take_page}, line};
    bool ok = true;
    line_trim(line);
    for (size_t i = 0; ok && i < count; i++)
        ok = cached(line, numbers[i]) || array_push(&keys, KEY_OF(SPACE_PAGES, numbers[i])) ||
             error_memory(error);
    ok = ok && line_read(line, keys.items, keys.count, &taker.taker, error);
    for (size_t i = 0; ok && i < keys.count; i++)
        ok = keep_absence(line, keys.items[i], error);
    array_free(&keys);
    return ok;
}

typedef struct {
    Taker taker;
    Page *pages[PAGES_AT_A_TIME];
    size_t count;
    uint64_t next_key;
} ScanTaker;

static bool take_for_scan(Taker *taker, const Item *item, tsp_Error *error) {
    ScanTaker *self = (ScanTaker *)taker;
    if (item->key < self->next_key || self->count == PAGES_AT_A_TIME)
        return true;
    self->pages[self->count] = page_new(item);
    if (!self->pages[self->count])
        return error_memory(error);
    self->count++;
    self->next_key = item->key + 1;
    return true;
}

bool line_scan(Line *line, PageVisitor visit, void *context, tsp_Error *error) {
    ScanTaker taker = {.taker.take = take_for_scan, .next_key = KEY_OF(SPACE_PAGES, 0)};
    bool ok;
    do {
        const Request rest = {NULL, PAGES_AT_A_TIME, taker.next_key,
                              KEY_OF(SPACE_PAGES, NUMBER_LIMIT)};
        taker.count = 0;
        ok = request(line, &rest, &taker.taker, error);
        for (size_t i = 0; i < taker.count; i++) {
            ok = ok && visit(context, taker.pages[i], error);
            free(taker.pages[i]);
        }
    } while (ok && taker.count > 0);
    return ok;
}
