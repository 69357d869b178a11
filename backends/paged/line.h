/* A link, the version of the store that it reads, and a cache of that version's pages. */
#ifndef PAGED_LINE_H
#define PAGED_LINE_H

#include "backends/paged/format.h"
#include "support/invariant.h"
#include "support/map.h"

typedef struct {
    const Remote *remote;
    void *link;
    Version version;
    Version confirmed; /* what is seen under the lock may not be durable yet, and this is */
    bool is_known;     /* the version has been read */
    bool is_pinned;    /* the link is in a transaction that sees it */
    bool is_locked;
    Map pages;
    Queue ages;
    uint64_t cached_bytes, cache_limit, queued;
    uint64_t lags[2]; /* the commits that it last had to pass, without the lock and with it */
    uint64_t window_from, window_to; /* the pages that were read last */
} Line;

void line_check(const Line *line);

/* Hears of each commit that the line moves past. NULL stands for any number of unknown ones. */
typedef struct Listener Listener;
struct Listener {
    void (*hear)(Listener *listener, const News *news);
};

/* Pages to read in the same round trip. */
enum { MOST_PREFETCHED_PAGES = 16 };

typedef struct {
    uint64_t pages[MOST_PREFETCHED_PAGES];
    size_t count;
} Prefetch;

/* Begins a transaction on the newest version. After a failure the line is at the last that the
 * listener heard of. */
bool line_advance(Line *line, bool locking, const Prefetch *prefetch, Listener *listener,
                  tsp_Error *error);

/* Begins one on the line's own version, which must still be the newest, unless it is in one. */
bool line_pin(Line *line, tsp_Error *error);
void line_end(Line *line);
void line_close(Line *line);

/* As the link's calls; but if its transaction is gone, they go on in a new one where they can. The
 * taker may get an item twice. */
bool line_read(Line *line, const uint64_t *keys, size_t count, Taker *taker, tsp_Error *error);

/* A sound page, which may be empty. It is valid until the next call that reads or drops pages. */
const Page *line_page(Line *line, uint64_t number, tsp_Error *error);

/* Reads pages in one go, so that line_page will have them until it next misses. */
bool line_prefetch(Line *line, const uint64_t *numbers, size_t count, tsp_Error *error);

/* Puts a page's new value in the cache, if there is memory; or drops the old one. */
void line_keep(Line *line, const Item *item);
void line_drop(Line *line, uint64_t number);
void line_trim(Line *line);

/* Visits every page, damaged or not, past the cache. The visitor may read. */
typedef bool (*PageVisitor)(void *context, const Page *page, tsp_Error *error);
bool line_scan(Line *line, PageVisitor visit, void *context, tsp_Error *error);

#endif
