/* A fold changes no version of the store: it writes the pages as they were at a safe commit. */
#include "backends/paged/fold.h"

/* Writers take turns by their commits' sequence numbers, so that few try at once. */
enum { TURN = 256, EARLY_TURN = 16 };
enum { LONG_TAIL_ENTRIES = 512, LONG_TAIL_PAGES = 256, LONG_TAIL_BYTES = 512 << 10 };
enum { PAGES_AT_A_TIME = 256, FEWEST_PRUNING_STEPS = 2, VALUES_FOR_EACH_STEP = 1024 };

static bool is_long(const Tail *tail) {
    return tail->additions.count > LONG_TAIL_ENTRIES || tail->bytes > LONG_TAIL_BYTES ||
           (!tail->is_stale && tail->pages.count > LONG_TAIL_PAGES);
}

/* A damaged page stays as it is, and holds up no other. */
static bool put_page(Outbox *outbox, const Page *page, tsp_Error *error) {
    Resident resident;
    bool ok = true;
    for (size_t i = 0; ok && !page->is_damaged && i < PAGE_OBJECTS; i++)
        ok = !page_get(page, i, &resident) || outbox_keep(outbox, &resident, error);
    return ok && (page->is_damaged || outbox_end_page(outbox, page->number, error));
}

/* Both are in ascending order. */
static void subtract(Words *numbers, const Words *written) {
    size_t kept = 0, at = 0;
    for (size_t i = 0; i < numbers->count; i++) {
        while (at < written->count && written->items[at] < numbers->items[i])
            at++;
        if (at == written->count || written->items[at] != numbers->items[i])
            numbers->items[kept++] = numbers->items[i];
    }
    numbers->count = kept;
}

bool fold_into(Outbox *outbox, tsp_Error *error) {
    Line *line = outbox->line;
    Words numbers = {0};
    bool ok = tail_list_pages(&line->tail, 0, NUMBER_LIMIT, &numbers) || error_memory(error);
    subtract(&numbers, &outbox->pages);
    for (size_t i = 0; ok && i < numbers.count; i++)
        ok = (i % PAGES_AT_A_TIME != 0 ||
              line_prefetch(line, numbers.items + i, min64(PAGES_AT_A_TIME, numbers.count - i),
                            error)) &&
             put_page(outbox, page_cache_find(&line->cache, numbers.items[i]), error);
    array_free(&numbers);
    return ok;
}

typedef struct {
    Taker taker;
    const Line *line;
    Tail late;
    PageCache pages;
} Latecomers;

static bool take_written(Taker *taker, const Item *item, tsp_Error *error) {
    Latecomers *self = (Latecomers *)taker;
    return page_cache_put(&self->pages, NUMBER_OF(item->key),
                          tail_apply(&self->late, line_stored_page(self->line, item))) ||
           error_memory(error);
}

static bool rewrite(Outbox *outbox, Latecomers *self, const uint64_t *numbers, size_t count,
                    tsp_Error *error) {
    uint64_t keys[PAGES_AT_A_TIME];
    for (size_t i = 0; i < count; i++)
        keys[i] = KEY_OF(SPACE_PAGES, numbers[i]);
    bool ok = self->line->remote->read(self->line->link, keys, count, &self->taker, error);
    for (size_t i = 0; ok && i < count; i++)
        ok = (page_cache_find(&self->pages, numbers[i]) ||
              take_written(&self->taker, &(Item){.key = keys[i]}, error)) &&
             put_page(outbox, page_cache_find(&self->pages, numbers[i]), error);
    page_cache_clear(&self->pages);
    return ok;
}

bool fold_latecomers(Outbox *outbox, uint64_t written, tsp_Error *error) {
    Latecomers self = {.taker.take = take_written, .line = outbox->line};
    Words numbers = {0};
    INVARIANT(outbox->ready.items.count == 0 && outbox->line->folded.sequence <= written);
    bool ok = (tail_copy(&self.late, &outbox->line->tail, written) &&
               tail_list_pages(&self.late, 0, NUMBER_LIMIT, &numbers)) ||
              error_memory(error);
    for (size_t i = 0; ok && i < numbers.count; i += PAGES_AT_A_TIME)
        ok = rewrite(outbox, &self, numbers.items + i, min64(PAGES_AT_A_TIME, numbers.count - i),
                     error);
    array_free(&numbers);
    tail_free(&self.late);
    page_cache_free(&self.pages);
    return ok;
}

void fold_prune(Line *line, uint64_t written) {
    uint64_t steps = FEWEST_PRUNING_STEPS + written / VALUES_FOR_EACH_STEP +
                     line->unpruned / VALUES_FOR_EACH_STEP;
    line->unpruned = 0;
    while (line->log && steps > 0 && line->log->prune(line->link, 0))
        steps--;
}

void fold_forget_past(Line *line, uint64_t fold) {
    line_end(line);
    for (bool more = line->log && line->log->is_alone(line->link); more;)
        more = line->log->prune(line->link, fold);
}

bool fold_tail(Line *line, tsp_Error *error) {
    if (line->tail.additions.count == 0)
        return true;
    INVARIANT(!line->is_locked && line->version.token == line->confirmed.token);
    Outbox outbox = {.line = line};
    const bool ok =
        line_claim_pages(line, error) &&
        (!line->has_pages || (fold_into(&outbox, error) && outbox_fold(&outbox, error)));
    line_end(line);
    if (line->tail.additions.count == 0)
        fold_prune(line, outbox.total);
    outbox_free(&outbox);
    return ok;
}

bool fold_if_due(Line *line, tsp_Error *error) {
    return line->awaited.sequence % (is_long(&line->tail) ? EARLY_TURN : TURN) != 0 ||
           fold_tail(line, error);
}
