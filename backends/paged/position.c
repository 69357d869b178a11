/* Naming a committed state, and reading the news since an earlier one. The line stays where it is.
 */
#include "backends/paged/entry.h"
#include "backends/paged/paged.h"
#include "backends/paged/state.h"

enum { NEWS_AT_A_TIME = 1024 };

typedef struct {
    Taker taker;
    tsp_View *view;
    Version reached;
    uint64_t last; /* the sequence number to stop at */
    bool has_met;  /* the store is known to have been at the first position */
    bool is_foreign, has_gap;
} Recall;

tsp_Bool paged_tell(void *state, tsp_Position *position, tsp_Error *error) {
    const Line *line = &((Paged *)state)->line;
    (void)error;
    *position = (tsp_Position){.store = line->remote->identity(line->link),
                               .sequence = line->version.sequence,
                               .token = line->version.token};
    return true;
}

static bool goes_on(const Recall *recall) {
    return !recall->is_foreign && !recall->has_gap && recall->reached.sequence < recall->last;
}

static void forget(void *context, tsp_OID oid, Event event) {
    tsp_View *view = context;
    if (event != EVENT_MADE)
        view->forget(view, oid);
}

static void meet(Recall *recall, bool has_token) {
    recall->is_foreign = !has_token && !recall->has_met;
    recall->has_gap = !has_token && recall->has_met;
    recall->has_met = true;
}

static void pass(Recall *recall, const News *news) {
    recall->has_gap = news->is_vague;
    news_for_each(news, forget, recall->view);
    recall->reached = news->version;
}

/* A read that is repeated gives some news twice. */
static bool take_news(Taker *taker, const Item *item, tsp_Error *error) {
    Recall *recall = (Recall *)taker;
    News news;
    (void)error;
    if (!goes_on(recall) || !news_decode(&news, item) ||
        news.version.sequence != recall->reached.sequence + 1)
        return true;
    meet(recall, news.previous_token == recall->reached.token);
    if (goes_on(recall))
        pass(recall, &news);
    return true;
}

static bool read_ring(Line *line, Recall *recall, tsp_Error *error) {
    const uint64_t next = recall->reached.sequence + 1,
                   count = news_in_a_row(next, min64(recall->last - next + 1, NEWS_AT_A_TIME));
    recall->taker.take = take_news;
    return recall->last - next >= NEWS_RING ||
           line_read_range(line, news_key(next), count, &recall->taker, error);
}

static bool take_entry(Taker *taker, const Item *item, tsp_Error *error) {
    Recall *recall = (Recall *)taker;
    Entry entry;
    (void)error;
    if (item->key == KEY_OF_HEAD || !goes_on(recall))
        return true;
    const uint64_t sequence = log_sequence_of(item->key);
    if (sequence == recall->reached.sequence)
        meet(recall, item->key & ENTRY_HAS_TOKEN);
    else if (recall->has_met && sequence == recall->reached.sequence + 1 &&
             entry_decode(&entry, item, &recall->reached))
        pass(recall, &entry.news);
    else
        recall->has_gap = true;
    return true;
}

static bool read_log(Line *line, Recall *recall, tsp_Error *error) {
    const Point from = {recall->reached.sequence, recall->reached.token};
    recall->taker.take = take_entry;
    return line->log->follow(
        line->link, line_holds_any_lock(line) ? HOLD_THE_SAME : HOLD_NOTHING, from, recall->last,
        1 + min64(recall->last - from.sequence, NEWS_AT_A_TIME), &recall->taker, error);
}

tsp_Bool paged_recall(void *state, const tsp_Position *since, tsp_View *view, tsp_Bool *isForeign,
                      tsp_Error *error) {
    Line *line = &((Paged *)state)->line;
    const Version *now = &line->version;
    Recall recall = {.view = view,
                     .reached = {since->sequence, since->token},
                     .last = now->sequence,
                     .is_foreign =
                         since->store != line->remote->identity(line->link) ||
                         since->sequence > now->sequence ||
                         (since->sequence == now->sequence && since->token != now->token)};
    while (goes_on(&recall)) {
        const uint64_t before = recall.reached.sequence;
        if (!(line->log ? read_log : read_ring)(line, &recall, error))
            return false;
        recall.has_gap |= recall.reached.sequence == before;
    }
    *isForeign = recall.is_foreign;
    if (!recall.is_foreign && (recall.has_gap || recall.reached.token != now->token))
        view->forget(view, tsp_NIL);
    return true;
}
