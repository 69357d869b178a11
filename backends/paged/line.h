/* A link, the version of the store that it reads, and a cache of that version's pages. */
#ifndef PAGED_LINE_H
#define PAGED_LINE_H

#include "backends/paged/log.h"
#include "backends/paged/tail.h"
#include "backends/paged/window.h"
#include "support/invariant.h"

typedef struct {
    const Remote *remote;
    void *link;
    Version version;
    Version confirmed; /* what a commit has to look at may not be durable yet, and this is */
    bool is_known;     /* the version has been read */
    bool is_pinned;    /* the link is in a transaction that sees it, or needs none */
    bool is_locked;
    PageCache cache;
    Window window;
    uint64_t lags[2]; /* the commits that it last had to pass, without the lock and with it */

    /* In the second layout: */
    const Log *log;
    Version folded;    /* the head, as last seen */
    Tail tail;         /* from there to `version` */
    Point awaited;     /* an append of its own that it has yet to pass, unless the sequence is 0 */
    uint64_t relied;   /* the last commit that the program has been shown */
    uint64_t unpruned; /* old values that its discards and the appends passed may have left */
    bool has_pages;    /* their lock */
    bool salvages;     /* it stops before a damaged entry */
} Line;

void line_check(const Line *line);

static inline Point line_point(const Line *line) {
    return (Point){line->version.sequence, line->version.token};
}

static inline bool line_holds_any_lock(const Line *line) {
    return line->is_locked || line->has_pages;
}

/* Call when the link's transaction ends by other means than line_end. */
static inline void line_let_go(Line *line) {
    line->is_pinned = line->is_locked = line->has_pages = false;
}

/* Hears of each commit that the line moves past. NULL stands for any number of unknown ones. */
typedef struct Listener Listener;
struct Listener {
    void (*hear)(Listener *listener, const News *news);
};

/* How far to advance, and with which lock. Without a log, the first two are the same, and so are
 * the last two. */
typedef enum { REACH_SAFE, REACH_NEWEST, REACH_PAGES, REACH_LOCKED } Reach;

/* Fails with ERROR. */
bool line_went_back(tsp_Error *error);

/* Drops the pages that a commit has touched. */
void line_drop_touched(Line *line, const News *news);

/* Begins a transaction on the line's own version, unless it is in one. Without a log that must
 * still be the newest. */
bool line_pin(Line *line, tsp_Error *error);

/* With a log: takes the lock on the pages, if it is free and nobody has folded since the line last
 * looked. If not, the line gives up any lock. */
bool line_claim_pages(Line *line, tsp_Error *error);

void line_end(Line *line);

/* Leaves the link open. */
void line_free(Line *line);

/* Makes a line at the same version, on another link, which stays the caller's. Free it even after a
 * failure. */
bool line_twin(Line *twin, const Line *line, void *link, tsp_Error *error);

/* As the link's calls; but if its transaction is gone, they go on in a new one where they can. The
 * taker may get an item twice. */
bool line_read(Line *line, const uint64_t *keys, size_t count, Taker *taker, tsp_Error *error);
bool line_read_range(Line *line, uint64_t from, size_t count, Taker *taker, tsp_Error *error);

/* A sound page, which may be empty. It is valid until the next call that reads or drops pages. */
const Page *line_page(Line *line, uint64_t number, tsp_Error *error);

/* Reads pages in one go, so that line_page will have them until it next misses. */
bool line_prefetch(Line *line, const uint64_t *numbers, size_t count, tsp_Error *error);

/* As page_new, for a value as the link gives it. */
Page *line_stored_page(const Line *line, const Item *item);

/* Puts a page's stored value in the cache; or if there is no memory, drops the old one. */
bool line_keep(Line *line, const Item *item);

/* Visits every page, damaged or not, past the cache. The visitor may read. */
typedef bool (*PageVisitor)(void *context, const Page *page, tsp_Error *error);
bool line_scan(Line *line, PageVisitor visit, void *context, tsp_Error *error);

/* Visits some from `*next` on, and moves that past them: after the last, to NUMBER_LIMIT. */
bool line_scan_some(Line *line, uint64_t *next, PageVisitor visit, void *context, tsp_Error *error);

#endif
