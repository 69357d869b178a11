/* Items slide down in the order of their places, so that the holes gather at the end of the data
 * file, which is then cut.
 *
 * Invariants:
 * 1. Each step is an ordinary transaction, so a crash or a snapshot needs nothing more.
 * 2. The plan is only advice: a step looks at each item afresh.
 * 3. A step takes one lock, in its strongest mode, and so is part of no deadlock.
 * 4. Each cut comes after a whole listing, whose items of no bytes have been put at page 0. No
 *    other change leaves one anywhere else.
 */
#include "servers/bags/shrink.h"

#include "servers/bags/checkpoint.h"
#include "servers/bags/handles.h"
#include "servers/bags/items.h"
#include "servers/bags/logmap.h"
#include "servers/bags/queue.h"
#include "servers/bags/routing.h"
#include "servers/bags/transaction.h"
#include "support/invariant.h"

/* Holes may keep one part in this many, rather than have everything after them moved. */
enum { TOLERATED_SHARE = 16, MOST_PASSES = 4 };
enum { BYTES_IN_A_STEP = 1 << 20, LEAST_STEP = 16 << 10, ITEMS_IN_A_STEP = 512 };
enum { ENTRIES_IN_A_STEP = 1 << 16 };

/* The plan covers a window of the file at a time, to bound its memory. */
enum { SMALLEST_WINDOW = (256 << 20) / PAGE_BYTES, MOST_WINDOWS = 16 };

typedef enum { SURVEYING, LISTING, SLIDING, CUTTING, DONE } Phase;

typedef struct {
    uint64_t start, item;
} Planned;

struct Shrinking {
    Bag *bag; /* counted as used, so that its number means no other */
    Phase phase;
    int passes;
    uint64_t from, to, end; /* the window, and the end of the last, in pages */
    uint64_t next_item;
    ARRAY_OF(Planned) plan;
    size_t next_planned;
    uint64_t step_bytes;
};

static void shrink_check(const Shrinking *s) {
    INVARIANT(s->from <= s->to && s->to <= s->end && s->passes <= MOST_PASSES);
    INVARIANT(s->next_planned <= s->plan.count);
    INVARIANT(s->phase != SLIDING || s->next_planned + 1 >= s->plan.count ||
              s->plan.items[s->next_planned].start <= s->plan.items[s->next_planned + 1].start);
}

static void open_window(Shrinking *s, uint64_t from) {
    s->from = from;
    s->to = min64(s->end, from + max64(SMALLEST_WINDOW, s->end / MOST_WINDOWS));
    s->next_item = s->next_planned = s->plan.count = 0;
    s->phase = LISTING;
}

/* The first hole past those that can be tolerated, or `end`. */
static bool find_first_to_fill(const Holes *holes, uint64_t end, uint64_t *first) {
    Words starts = {0};
    uint64_t waste = 0, passed = 0;
    if (!array_reserve(&starts, holes->table.count))
        return false;
    for (size_t i = 0; i < holes->table.count; i++) {
        const Hole hole = holes->table.items[i];
        if (hole.pages > 0 && hole.start < end) {
            starts.items[starts.count++] = hole.start;
            waste += hole.pages;
        }
    }
    words_sort(&starts);
    *first = end;
    for (size_t i = 0; waste > end / TOLERATED_SHARE && *first == end && i < starts.count; i++) {
        passed += holes_starting_at(holes, starts.items[i]).pages;
        if (passed > (end - min64(waste, end)) / TOLERATED_SHARE / 2)
            *first = starts.items[i];
    }
    array_free(&starts);
    return true;
}

static bool survey(Shrinking *s, Use *use, tsp_Error *error) {
    const Holes *holes = items_holes(use, error);
    const uint64_t size = logmap_locate_shape(use).sizes[FILE_DAT];
    uint64_t first;
    if (!holes)
        return false;
    s->end = holes_ending_at(holes, size).start;
    if (s->passes == 0 && s->end < size) /* a full disk may have no room for more than that */
        first = s->end;
    else if (!find_first_to_fill(holes, s->end, &first))
        return error_memory(error);
    open_window(s, first);
    if (first == size)
        s->phase = DONE;
    return true;
}

static bool plan_item(void *context, uint64_t item, Hole space) {
    Shrinking *s = context;
    const bool moves =
        space.pages ? space.start >= s->from && space.start < s->to : space.start > 0;
    return !moves || array_push(&s->plan, (Planned){space.start, item});
}

static bool list(Shrinking *s, Use *use, tsp_Error *error) {
    const uint64_t size = logmap_locate_shape(use).sizes[FILE_TBL];
    if (s->next_item < size && !logmap_skip_gap(use, FILE_TBL, &s->next_item, size, error))
        return false;
    const uint64_t from = s->next_item;
    s->next_item += ENTRIES_IN_A_STEP;
    if (s->next_item >= size)
        s->phase = SLIDING;
    return budget_borrow(&use->transaction->session->plan_loan,
                         (s->plan.count + min64(size, ENTRIES_IN_A_STEP)) * sizeof(Planned), 0,
                         error) &&
           items_visit(use, from, s->next_item, plan_item, s, error);
}

static bool slide(Shrinking *s, Use *use, tsp_Error *error) {
    Buffer bytes = {0};
    bool ok = true;
    for (size_t count = 0; ok && s->next_planned < s->plan.count && count < ITEMS_IN_A_STEP &&
                           use->transaction->log_bytes < s->step_bytes;
         count++)
        ok = items_lower(use, s->plan.items[s->next_planned++].item, &bytes, error);
    array_free(&bytes);
    return ok;
}

static bool cut(Shrinking *s, Use *use, tsp_Error *error) {
    s->phase = ++s->passes < MOST_PASSES ? SURVEYING : DONE;
    return items_cut(use, error);
}

static bool take_step(Shrinking *s, Session *session, tsp_Error *error) {
    static bool (*const steps[])(Shrinking *, Use *, tsp_Error *) = {survey, list, slide, cut};
    Transaction *transaction = &session->single;
    transaction_start(transaction, session, LOCKING);
    OpenFile *file = handles_find(transaction, s->bag->number, true, error);
    bool ok = file && handles_raise(file, tsp_BagLock_WRITE, error) && use_enter(file->use, error);
    if (ok) {
        Use *use = file->use;
        ok = steps[s->phase](s, use, error);
        use->has_failed = !ok;
        use_leave(use);
    }
    ok = ok && transaction_conclude(transaction, true, error);
    transaction_abort(transaction);
    return ok;
}

static int compare_starts(const void *a, const void *b) {
    const uint64_t x = ((const Planned *)a)->start, y = ((const Planned *)b)->start;
    return (x > y) - (x < y);
}

/* On a full disk it goes on in smaller steps, each with the room of a log that has been emptied. */
static bool advance(Shrinking *s, Session *session, tsp_Error *error) {
    const Phase phase = s->phase;
    const size_t next_planned = s->next_planned;
    if (!take_step(s, session, error)) {
        if (bag_error_of(error) != tsp_BagError_FULL || phase != SLIDING)
            return false;
        checkpoint_reclaim(session->server);
        s->next_planned = next_planned;
        s->step_bytes /= 2;
        return s->step_bytes >= LEAST_STEP;
    }
    if (phase == LISTING && s->phase == SLIDING && s->plan.count > 0)
        qsort(s->plan.items, s->plan.count, sizeof(Planned), compare_starts);
    if (s->phase == SLIDING && s->next_planned == s->plan.count) {
        s->phase = CUTTING;
        if (s->to < s->end)
            open_window(s, s->to);
    }
    RUN_CHECK(shrink_check(s));
    return true;
}

static bool begin(Session *session, int64_t number, tsp_Error *error) {
    Bag *bag = routing_find(session->server, number, error);
    if (!bag)
        return false;
    if (!(session->shrinking = malloc(sizeof *session->shrinking))) {
        routing_release(session->server, bag);
        return error_memory(error);
    }
    *session->shrinking = (Shrinking){bag, SURVEYING, .step_bytes = BYTES_IN_A_STEP};
    return true;
}

static void leave_the_rest_to_the_worker(Bag *bag) {
    pthread_mutex_lock(&bag->mutex);
    bag->has_blank_blocks = true;
    pthread_mutex_unlock(&bag->mutex);
    queue_bag(bag);
}

bool shrink_step(Session *session, int64_t bag, bool *is_done, tsp_Error *error) {
    *is_done = true;
    if (session->shrinking && session->shrinking->bag->number != bag)
        shrink_forget(session);
    if (!session->shrinking && !begin(session, bag, error))
        return false;
    const bool ok = advance(session->shrinking, session, error);
    *is_done = !ok || session->shrinking->phase == DONE;
    if (ok && *is_done)
        leave_the_rest_to_the_worker(session->shrinking->bag);
    if (*is_done)
        shrink_forget(session);
    /* What it could not move for want of room stays where it is. */
    return ok || bag_error_of(error) == tsp_BagError_FULL;
}

void shrink_forget(Session *session) {
    Shrinking *s = session->shrinking;
    if (!s)
        return;
    routing_release(session->server, s->bag);
    array_free(&s->plan);
    budget_repay(&session->plan_loan);
    free(s);
    session->shrinking = NULL;
}
