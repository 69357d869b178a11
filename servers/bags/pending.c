/* Invariants:
 * 1. An item has one pending writer, who has its update lock.
 * 2. All that could refuse a change is checked when it is made, and not left to the commit.
 */
#include "servers/bags/pending.h"

#include "servers/bags/items.h"
#include "servers/bags/locks.h"
#include "support/invariant.h"

#include <inttypes.h>

/* For an item's lock and its places in the tables here, which may be half empty. */
enum { BYTES_FOR_AN_ITEM = 192 };

/* One transaction may keep one part in this many of the server's memory. */
enum { LARGEST_SHARE = 64 };

bool pending_reserve(Use *use, Entity entity, uint64_t bytes) {
    Transaction *transaction = use->transaction;
    const uint64_t total = transaction->kept_bytes + bytes +
                           (map_get(&use->entity_locks, entity) ? 0 : BYTES_FOR_AN_ITEM);
    if (total > transaction->loan.budget->limit / LARGEST_SHARE ||
        !budget_borrow(&transaction->loan, total, 0, &(tsp_Error){0}))
        return false;
    transaction->kept_bytes = total;
    return true;
}

static bool is_direct(const Use *use) {
    return use->lock >= tsp_BagLock_UPDATE;
}

static PendingItem *find(const Use *use, int64_t item) {
    const uint64_t place = map_get(&use->pending.places, (uint64_t)item);
    return place ? &use->pending.list.items[place - 1] : NULL;
}

static bool is_defined(const PendingItem *change, tsp_Error *error) {
    return change->data ||
           bag_fail(error, ITEM_UNDEF, "item %" PRId64 " is not defined", change->item);
}

static bool check_item(const Use *use, int64_t item, bool must_exist, tsp_Error *error) {
    const PendingItem *change = find(use, item);
    return change ? !must_exist || is_defined(change, error)
                  : items_check(use, item, must_exist, error);
}

/* It takes `data` over, even if it fails. */
static bool keep(Use *use, int64_t item, uint8_t *data, size_t size, tsp_Error *error) {
    Pending *pending = &use->pending;
    PendingItem *earlier = find(use, item);
    INVARIANT(map_get(&use->entity_locks, (Entity)item) >= tsp_BagLock_UPDATE);
    if (earlier) {
        use->transaction->kept_bytes -= earlier->size;
        free(earlier->data);
        *earlier = (PendingItem){item, data, size};
        return true;
    }
    if (!array_reserve(&pending->list, 1) ||
        !map_put(&pending->places, (uint64_t)item, pending->list.count + 1)) {
        free(data);
        return error_memory(error);
    }
    pending->list.items[pending->list.count++] = (PendingItem){item, data, size};
    return true;
}

static bool keep_copy(Use *use, int64_t item, const void *data, size_t size, tsp_Error *error) {
    uint8_t *copy = malloc(size + 1);
    if (!copy)
        return error_memory(error);
    memcpy(copy, data, size);
    return keep(use, item, copy, size, error);
}

bool pending_retrieve(const Use *use, int64_t item, Buffer *out, tsp_Error *error) {
    const PendingItem *change = find(use, item);
    if (!change)
        return items_retrieve(use, item, out, error);
    return is_defined(change, error) && items_make_room(use, out, change->size, error) &&
           buffer_append(out, change->data, change->size);
}

bool pending_put(Use *use, int64_t item, bool must_exist, const void *data, size_t size,
                 tsp_Error *error) {
    if (is_direct(use))
        return items_put(use, item, must_exist, data, size, error);
    return check_item(use, item, must_exist, error) && items_check_length(use, size, error) &&
           keep_copy(use, item, data, size, error);
}

bool pending_delete(Use *use, int64_t item, tsp_Error *error) {
    if (is_direct(use))
        return items_delete(use, item, error);
    return (check_item(use, item, true, error) || bag_error_of(error) == tsp_BagError_DAMAGED) &&
           keep(use, item, NULL, 0, error);
}

/* A commit needs no mutex of the bag's to be seen, so the item is looked at again once locked. */
static bool claim_undefined(Use *use, uint64_t *item, tsp_Error *error) {
    for (;; ++*item) {
        bool is_granted;
        if (!items_next_undefined(use, item, error))
            return false;
        if (find(use, (int64_t)*item))
            continue;
        if (!locks_try(use, *item, &is_granted, error))
            return false;
        uint64_t again = *item;
        if (is_granted && !items_next_undefined(use, &again, error))
            return false;
        if (is_granted && again == *item)
            return true;
    }
}

bool pending_insert(Use *use, const void *data, size_t size, int64_t *item, tsp_Error *error) {
    if (is_direct(use))
        return items_insert(use, data, size, item, error);
    uint64_t number = use->pending.next_insert;
    if (!items_check_length(use, size, error) || !claim_undefined(use, &number, error))
        return false;
    use->pending.next_insert = number + 1;
    *item = (int64_t)number;
    return keep_copy(use, *item, data, size, error);
}

/* A damaged item can only have been deleted first; and one that is deleted may never have been. */
static bool place(Use *use, const PendingItem *change, tsp_Error *error) {
    const bool is_sound = items_check(use, change->item, true, error);
    const tsp_BagError code = is_sound ? 0 : bag_error_of(error);
    const bool is_absent = code == tsp_BagError_ITEM_DNE || code == tsp_BagError_ITEM_UNDEF;
    if (!is_sound && !is_absent && code != tsp_BagError_DAMAGED)
        return false;
    return (is_absent || (is_sound && change->data) || items_delete(use, change->item, error)) &&
           (!change->data ||
            items_put(use, change->item, false, change->data, change->size, error));
}

bool pending_place(Use *use, size_t index, tsp_Error *error) {
    const Pending *pending = &use->pending;
    const bool is_last = index + 1 == pending->list.count;
    return place(use, &pending->list.items[index], error) &&
           (!is_last || pending->next_insert == 0 || items_skip_defined(use, error));
}

void pending_free(Use *use) {
    Pending *pending = &use->pending;
    for (size_t i = 0; i < pending->list.count; i++) {
        use->transaction->kept_bytes -= pending->list.items[i].size;
        free(pending->list.items[i].data);
    }
    array_free(&pending->list);
    map_free(&pending->places);
}
