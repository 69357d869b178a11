/* Opening, refreshing and reserving. */
#include "backends/paged/paged.h"

#include "backends/paged/advance.h"
#include "backends/paged/fold.h"
#include "backends/paged/layout.h"
#include "backends/paged/state.h"
#include "support/random.h"

enum { SMALLEST_CACHE = 256 << 10, LARGEST_CACHE = 16 << 20, MOST_STALE = 4 << 20 };
enum { SMALLEST_REQUEST = 16, LARGEST_REQUEST = 4096, PAGES_FOR_EACH_RESERVE = 16 };
enum { MOST_UNUSED_BLOCKS = 4096 };

void paged_check(const Paged *self) {
    line_check(&self->line);
    INVARIANT(self->stale.count <= MOST_STALE && self->made.count <= MOST_STALE);
    INVARIANT(self->wants_made || self->made.count == 0);
    INVARIANT(self->pages.left <= self->pages.last_request);
    INVARIANT(self->chunks.left <= self->chunks.last_request);
    INVARIANT(self->pages.left % PAGES_FOR_EACH_RESERVE == 0);
}

uint64_t paged_new_token(Paged *self) {
    return random_next(&self->tokens);
}

void *paged_second_link(Paged *self, tsp_Error *error) {
    if (!self->second_link)
        self->second_link = self->line.remote->twin(self->line.link, error);
    return self->second_link;
}

void paged_close_second_link(Paged *self) {
    if (self->second_link)
        self->line.remote->close(self->second_link);
    self->second_link = NULL;
}

void paged_close(void *state) {
    Paged *self = state;
    paged_close_second_link(self);
    if (self->compacted_at > 0)
        fold_forget_past(&self->line, self->compacted_at);
    if (self->line.link)
        self->line.remote->close(self->line.link);
    line_free(&self->line);
    staged_free(&self->staged);
    array_free(&self->stale);
    array_free(&self->made);
    array_free(&self->spared);
    bitset_free(&self->swept);
    bitset_free(&self->unused);
    free(self);
}

/* A role that was set up for 1.0.0 may be unable to create the log's tables. */
static bool start_log(Paged *self, const Version *first, tsp_Error *error) {
    tsp_Error cause;
    if (layout_add_log(self->line.remote, self->line.link, first, &cause))
        return true;
    if (cause.code != tsp_Failure_DENIED || tsp_addressOption(self->address, "layout")) {
        *error = cause;
        return false;
    }
    error_prefix(&cause, "the store has the slower layout of 1.0.0");
    tsp_warn(self->address, &cause);
    return true;
}

static bool open_link(Paged *self, tsp_Intent intent, tsp_Error *error) {
    Line *line = &self->line;
    uint8_t bytes[PAGED_HEAD_BYTES];
    Layout layout;
    if (!random_from_system(&self->tokens, error) ||
        !layout_choose(line->remote, self->address, &layout, error))
        return false;
    const Version first = {.token = paged_new_token(self)};
    const Item head = version_encode(&first, LAYOUT_PLAIN, bytes);
    line->link = line->remote->open(self->address, intent, &head, error);
    return line->link &&
           (!self->is_draft || layout == LAYOUT_PLAIN || start_log(self, &first, error));
}

void *paged_open(const Remote *remote, const tsp_Address *address, tsp_Intent intent,
                 tsp_Error *error) {
    Paged *self = calloc(1, sizeof *self);
    if (!self) {
        error_memory(error);
        return NULL;
    }
    self->address = address;
    self->is_draft = intent != tsp_Intent_OPEN;
    self->line.remote = remote;
    self->line.salvages = address->salvage;
    self->line.cache.limit = min64(max64(address->cacheBytes / 4, SMALLEST_CACHE), LARGEST_CACHE);
    if (open_link(self, intent, error))
        return self;
    paged_close(self);
    return NULL;
}

tsp_Word paged_capabilities(const tsp_Address *address) {
    (void)address;
    return tsp_Capability_DURABLE | tsp_Capability_SNAPSHOTS | tsp_Capability_MANY_WRITERS;
}

static void add_stale(void *state, tsp_OID oid, Event event) {
    Paged *self = state;
    Words *list = event == EVENT_MADE ? &self->made : &self->stale;
    self->is_forgotten |= bitset_has(&self->unused, page_of(oid));
    if ((event != EVENT_MADE || self->wants_made) && !self->all_are_stale)
        self->all_are_stale = list->count == MOST_STALE || !array_push(list, oid);
}

void paged_note_stale(Paged *self, const News *news) {
    if (news && !news->is_vague) {
        news_for_each(news, add_stale, self);
        return;
    }
    self->all_are_stale = true;
    bitset_free(&self->unused); /* so each is read before it is written */
}

typedef struct {
    Listener listener;
    Paged *self;
} StaleListener;

static void hear(Listener *listener, const News *news) {
    paged_note_stale(((StaleListener *)listener)->self, news);
}

/* A crash can leave a commit in the log that nobody has marked safe. A writer that opens the store
 * takes it in, so that it does not appear later. */
static bool advance(Paged *self, bool locking, tsp_Error *error) {
    Line *line = &self->line;
    StaleListener listener = {{hear}, self};
    if (locking)
        return advance_line(line, REACH_LOCKED, NULL, &listener.listener, error);
    if (!line->is_known && !self->address->readOnly) {
        if (!advance_line(line, REACH_NEWEST, NULL, &listener.listener, error))
            return false;
        if (line->version.token == line->confirmed.token)
            return true;
    }
    return advance_line(line, REACH_SAFE, NULL, &listener.listener, error);
}

static void report_news(Paged *self, tsp_View *view) {
    if (self->all_are_stale)
        view->forget(view, tsp_NIL);
    for (size_t i = 0; !self->all_are_stale && i < self->stale.count; i++)
        view->forget(view, self->stale.items[i]);
    for (size_t i = 0; !self->all_are_stale && view->made && i < self->made.count; i++)
        view->made(view, self->made.items[i]);
    array_free(&self->stale);
    array_free(&self->made);
    self->all_are_stale = false;
    self->wants_made = view->made != NULL;
}

/* The library is about to rely on what it sees. Without a log, that counts as confirmed even under
 * the lock. */
static bool refresh(Paged *self, bool locking, tsp_View *view, tsp_Error *error) {
    if (self->line.has_pages && (!locking || self->line.is_locked))
        paged_rest(self);
    /* A connection may turn out to be lost only now. Staged pages would have gone with it. */
    const bool may_retry = self->line.is_known && !self->line.has_pages;
    if (!advance(self, locking, error) &&
        !(may_retry && error->code == tsp_Failure_IO && advance(self, locking, error)))
        return false;
    if (self->is_forgotten) {
        line_end(&self->line);
        return remote_has_forgotten(error);
    }
    if (self->line.version.sequence != self->line.relied)
        self->pause_ms = 0;
    self->line.relied = self->line.version.sequence;
    self->own_commits = 0;
    if (!self->line.log)
        self->line.confirmed = self->line.version;
    RUN_CHECK(paged_check(self));
    report_news(self, view);
    bitset_free(&self->swept);
    array_free(&self->spared);
    view->root = self->line.version.root;
    return true;
}

tsp_Bool paged_refresh(void *state, tsp_View *view, tsp_Error *error) {
    return refresh(state, false, view, error);
}

tsp_Bool paged_refresh_exclusively(void *state, tsp_View *view, tsp_Error *error) {
    return refresh(state, true, view, error);
}

/* Reads in a transaction that has staged pages may have cached them. */
void paged_rest(void *state) {
    Paged *self = state;
    if (self->staged.seals.count > 0)
        page_cache_clear(&self->line.cache);
    staged_free(&self->staged);
    line_end(&self->line);
    if (self->line.log)
        self->line.log->release(self->line.link);
}

/* Requests grow, so that a short run wastes few numbers and a long one asks seldom. */
bool paged_take(Paged *self, Supply *supply, uint64_t *first, uint64_t count, tsp_Error *error) {
    if (supply->left < count) {
        uint64_t next;
        const uint64_t request =
            max64(count, min64(max64(2 * supply->last_request, SMALLEST_REQUEST), LARGEST_REQUEST));
        if (!self->line.remote->reserve(self->line.link, request, &next, error))
            return false;
        if (next >= NUMBER_LIMIT - request)
            return error_set(error, tsp_Failure_STORE_FULL,
                             "the store has used up its object numbers; copy it to a new one");
        *supply = (Supply){next, request, request};
    }
    *first = supply->next;
    supply->next += count;
    supply->left -= count;
    return true;
}

tsp_Bool paged_reserve(void *state, tsp_OID *first, tsp_Word *count, tsp_Error *error) {
    Paged *self = state;
    uint64_t page;
    if (!paged_take(self, &self->pages, &page, PAGES_FOR_EACH_RESERVE, error))
        return false;
    if (self->unused.blocks.count > MOST_UNUSED_BLOCKS) /* most objects may die unstored */
        bitset_free(&self->unused);
    for (uint64_t i = 0; i < PAGES_FOR_EACH_RESERVE; i++)
        bitset_add(&self->unused, page + i); /* if there is memory; it only spares a read */
    *first = tagged_oid(page * PAGE_OBJECTS);
    *count = PAGES_FOR_EACH_RESERVE * PAGE_OBJECTS;
    return true;
}

/* Publishing ends the link's transaction, and others may now commit: so it is begun again at once.
 */
tsp_Bool paged_publish(void *state, tsp_Error *error) {
    Paged *self = state;
    const bool was_pinned = self->line.is_pinned;
    line_end(&self->line);
    tsp_Error cause = {0};
    if (!self->line.remote->publish(self->line.link, &cause)) {
        *error = cause;
        return false;
    }
    self->is_draft = false;
    if (cause.code != tsp_Failure_NONE)
        tsp_warn(self->address, &cause);
    if (was_pinned)
        line_pin(&self->line, &(tsp_Error){0});
    return true;
}

tsp_Word paged_disk_bytes(void *state) {
    const Paged *self = state;
    return self->line.remote->size(self->line.link);
}

void *paged_link(void *state) {
    return ((Paged *)state)->line.link;
}
