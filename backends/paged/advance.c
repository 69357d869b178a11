/* In the first layout each commit replaces the head, and leaves its news in a ring. */
#include "backends/paged/advance.h"

#include "backends/paged/follow.h"

enum { MOST_PREFETCHED_NEWS = 48, NEWS_AT_A_TIME = 512 };

/* What comes with the beginning of a transaction. */
typedef struct {
    Taker taker;
    Version newest;
    Layout layout;
    bool knows_layout;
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
        return opening->knows_layout
                   ? version_decode_as(&opening->newest, LAYOUT_PLAIN, item, error)
                   : version_decode(&opening->newest, &opening->layout, item, error);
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
    opening->knows_layout = line->is_known || !line->remote->log;
    line_let_go(line);
    if (line->remote->begin(line->link, locking, opening->keys, opening->count, &opening->taker,
                            error))
        return true;
    line->remote->end(line->link);
    return false;
}

typedef struct {
    Taker taker;
    Line *line;
    Listener *listener;
} NewsTaker;

/* News that is damaged or overwritten is passed over, and the line stops short. */
static bool take_news(Taker *taker, const Item *item, tsp_Error *error) {
    const NewsTaker *self = (NewsTaker *)taker;
    Line *line = self->line;
    News news;
    if (!news_decode(&news, item) || news.version.sequence != line->version.sequence + 1)
        return true;
    if (news.previous_token != line->version.token)
        return line_went_back(error);
    line_drop_touched(line, &news);
    self->listener->hear(self->listener, &news);
    line->version = news.version;
    return true;
}

static bool catch_up(Line *line, const Version *newest, Listener *listener, tsp_Error *error) {
    NewsTaker taker = {{take_news}, line, listener};
    bool is_unbroken = line->is_known && newest->sequence - line->version.sequence <= NEWS_RING;
    if (line->is_known && newest->sequence < line->version.sequence)
        return line_went_back(error);
    while (is_unbroken && line->version.sequence < newest->sequence) {
        const uint64_t next = line->version.sequence + 1;
        const uint64_t count =
            news_in_a_row(next, min64(newest->sequence - next + 1, NEWS_AT_A_TIME));
        if (!line->remote->read_range(line->link, news_key(next), news_key(next) + count, count,
                                      &taker.taker, error))
            return false;
        is_unbroken = line->version.sequence == next + count - 1;
    }
    if (is_unbroken)
        return line->version.token == newest->token || line_went_back(error);
    page_cache_clear(&line->cache);
    listener->hear(listener, NULL);
    line->version = *newest;
    return true;
}

static bool pass_news(Line *line, const Opening *opening, size_t news_count, Listener *listener,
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
    page_cache_clear(&line->cache);
    line->version = line->confirmed;
    return catch_up(line, &opening->newest, listener, error);
}

/* It asks at once for about as much news as there was last time. Under the lock, every round trip
 * that this spares is spared all other writers too. */
static bool advance_by_ring(Line *line, bool locking, const Prefetch *prefetch, Listener *listener,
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
    if (has_begun && opening.layout == LAYOUT_LOGGED) {
        array_free(&opening.bytes);
        line->log = line->remote->log;
        follow_from_head(line, &opening.newest, listener);
        return true;
    }
    const bool ok = has_begun && pass_news(line, &opening, news_count, listener, error);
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

/* A line learns the layout from the first head that it reads. */
bool advance_line(Line *line, Reach reach, const Prefetch *prefetch, Listener *listener,
                  tsp_Error *error) {
    return (line->log || advance_by_ring(line, reach >= REACH_PAGES, prefetch, listener, error)) &&
           (!line->log || follow_log(line, reach, listener, error));
}
