#include "servers/bags/operations.h"

#include "servers/bags/items.h"
#include "servers/bags/logmap.h"
#include "servers/bags/pending.h"

/* A scan has the bag's mutex, so it does only so much at a time. */
enum { FULL_SCAN_BYTES = 2 << 20, MOST_MISSES = 64, MOST_PASSED = 4096, MOST_FORESEEN = 1024 };

static bool is_forgiven(const Call *call) {
    const tsp_BagError code = bag_error_of(&call->error);
    return (call->request->flags & FLAG_LENIENT) &&
           (code == tsp_BagError_ITEM_DNE || code == tsp_BagError_ITEM_UNDEF);
}

bool operation_insert(Call *call) {
    return pending_insert(call->use, call->request->data, call->request->size, &call->result,
                          &call->error);
}

bool operation_retrieve(Call *call) {
    const size_t start = call->out->count;
    if (!pending_retrieve(call->use, call->request->item, call->out, &call->error))
        return is_forgiven(call);
    call->result = (int64_t)(call->out->count - start);
    call->out->count = start + min64((uint64_t)call->result, (uint64_t)call->request->argument);
    return true;
}

bool operation_put(Call *call) {
    const Request *request = call->request;
    return pending_put(call->use, request->item, request->op == OP_MODIFY, request->data,
                       request->size, &call->error);
}

bool operation_delete(Call *call) {
    return pending_delete(call->use, call->request->item, &call->error) || is_forgiven(call);
}

static bool add_scanned(Call *call, uint64_t item) {
    const size_t start = call->out->count;
    if (!buffer_extend(call->out, SCANNED_BYTES))
        return error_memory(&call->error);
    if (!(call->request->flags & FLAG_NO_DATA) &&
        !items_retrieve(call->use, (int64_t)item, call->out, &call->error) &&
        !((call->request->flags & FLAG_LENIENT) &&
          bag_error_of(&call->error) == tsp_BagError_DAMAGED))
        return false;
    bytes_put64(call->out->items + start, item);
    bytes_put32(call->out->items + start + 8, (uint32_t)(call->out->count - start - SCANNED_BYTES));
    return true;
}

static uint64_t end_of_scan(const Request *request) {
    return min64(request->size == 8 ? bytes_get64(request->data) : UINT64_MAX, tsp_MAX_ITEMS);
}

static bool is_wanted(const Request *request, uint64_t item) {
    return !(request->flags & FLAG_ALTERNATE) || (item - (uint64_t)request->item) % 2 == 0;
}

bool operation_scan(Call *call) {
    const Request *request = call->request;
    const uint64_t end = end_of_scan(request);
    const size_t start = call->out->count;
    uint64_t item = (uint64_t)request->item;
    if (request->item < 0)
        return bag_fail(&call->error, BAD_SLOT, "an item number is not negative");
    for (int64_t left = request->argument, misses = 0, passed = 0;
         left > 0 && misses < MOST_MISSES && passed < MOST_PASSED && item < end &&
         call->out->count - start < FULL_SCAN_BYTES;) {
        bool is_found;
        if (!items_seek(call->use, &item, end, &is_found, &call->error))
            return false;
        const bool is_taken = is_found && is_wanted(request, item);
        const size_t filled = call->out->count;
        if (is_taken && !add_scanned(call, item)) {
            if (!call->session->lacked || filled == start)
                return false;
            call->out->count = filled; /* the rest comes with the next request */
            break;
        }
        item += is_found;
        left -= is_taken;
        passed += is_found && !is_taken;
        misses += !is_found;
    }
    call->result = (int64_t)item;
    return true;
}

typedef struct {
    const Call *call;
    Hole run; /* of pages that follow each other, and are yet to be asked for */
    uint64_t pages;
} Foresight;

static void ask_for_run(const Foresight *foresight) {
    Bag *bag = foresight->call->use->bag;
    if (foresight->run.pages > 0 && foresight->run.start < bag->shape.sizes[FILE_DAT])
        base_foresee(&bag->base, foresight->run.start, foresight->run.pages);
}

static bool foresee_item(void *context, uint64_t item, Hole space) {
    Foresight *foresight = context;
    if (!is_wanted(foresight->call->request, item) ||
        foresight->pages * PAGE_BYTES >= FULL_SCAN_BYTES)
        return true;
    if (space.start != foresight->run.start + foresight->run.pages) {
        ask_for_run(foresight);
        foresight->run = (Hole){space.start, 0};
    }
    foresight->run.pages += space.pages;
    foresight->pages += space.pages;
    return true;
}

/* The disk starts on them, and the session goes on: so the disks of several bags work at once. A
 * failure is left for the read itself to meet. */
bool operation_foresee(Call *call) {
    const Request *request = call->request;
    const uint64_t count = min64((uint64_t)request->argument, MOST_FORESEEN);
    const uint64_t span = request->flags & FLAG_ALTERNATE ? 2 * count : count;
    Foresight foresight = {.call = call};
    if (request->item >= 0)
        items_visit(call->use, (uint64_t)request->item,
                    min64((uint64_t)request->item + span, end_of_scan(request)), foresee_item,
                    &foresight, &call->error);
    ask_for_run(&foresight);
    return true;
}

bool operation_expect(Call *call) {
    const Request *request = call->request;
    Buffer item = {0};
    const bool ok =
        pending_retrieve(call->use, request->item, &item, &call->error) &&
        ((item.count == request->size && memcmp(item.items, request->data, item.count) == 0) ||
         bag_fail(&call->error, DIFFERS, "the item is not as expected"));
    array_free(&item);
    return ok;
}

bool operation_add(Call *call) {
    const Request *request = call->request;
    Buffer item = {0};
    bool ok = items_retrieve(call->use, request->item, &item, &call->error);
    if (ok && (item.count < 8 || request->argument < 0 ||
               bytes_get64(item.items) > (uint64_t)(INT64_MAX - request->argument)))
        ok = bag_fail(&call->error, BAD_LENGTH, "the item is no counter, or would overflow");
    if (ok) {
        call->result = (int64_t)bytes_get64(item.items);
        bytes_put64(item.items, (uint64_t)(call->result + request->argument));
        ok = items_put(call->use, request->item, true, item.items, item.count, &call->error);
    }
    array_free(&item);
    return ok;
}

/* Of the data file alone: the item table may be mostly unallocated. */
bool operation_size(Call *call) {
    call->result = (int64_t)logmap_locate_shape(call->use).sizes[FILE_DAT] * PAGE_BYTES;
    return true;
}

bool operation_locate(Call *call) {
    call->result = call->use->bag->directory->number;
    return true;
}

bool operation_delete_bag(Call *call) {
    if (call->use->bag->number == CATALOG_BAG)
        return bag_fail(&call->error, NOT_SUPERUSER, "bag 0 is the server's own");
    items_forget_space(call->use->bag);
    return logmap_register(call->use, (Record){.type = RECORD_DELETE}, &call->error);
}
