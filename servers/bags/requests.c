#include "servers/bags/requests.h"

#include "servers/bags/checkpoint.h"
#include "servers/bags/directories.h"
#include "servers/bags/handles.h"
#include "servers/bags/locks.h"
#include "servers/bags/migrate.h"
#include "servers/bags/operations.h"
#include "servers/bags/reports.h"
#include "servers/bags/routing.h"
#include "servers/bags/shrink.h"
#include "servers/bags/transaction.h"
#include "servers/bags/watchers.h"
#include "servers/bags/workers.h"
#include "support/clock.h"

#include <inttypes.h>

static bool give_word(Call *call, uint64_t word) {
    uint8_t *at = buffer_extend(call->out, 8);
    if (at)
        bytes_put64(at, word);
    return at || error_memory(&call->error);
}

static bool greet(Call *call) {
    if (call->request->bag != WIRE_MAGIC || call->request->item != WIRE_VERSION)
        return bag_fail(&call->error, PACKET, "this server speaks version %d of the bag protocol",
                        WIRE_VERSION);
    call->session->lock_timeout_ms = (uint64_t)call->request->argument;
    call->result = WIRE_LEVEL;
    call->session->has_greeted = true;
    return give_word(call, call->session->server->directories.count);
}

static bool do_nothing(Call *call) {
    if (call->request->argument == -1)
        return true;
    Directory *directory =
        routing_choose_directory(call->session->server, call->request->argument, &call->error);
    return directory && workers_ping(directory, &call->error);
}

static bool is_operator(Call *call, const char *action) {
    return rights_is_operator(call->session->user) ||
           bag_fail(&call->error, NOT_SUPERUSER, "only the server's user and root may %s", action);
}

static bool shut_down(Call *call) {
    return call->session->stops_server = is_operator(call, "stop it");
}

static bool report(Call *call) {
    const int64_t which = call->request->argument;
    call->result = call->request->bag;
    return ((which != tsp_BagReport_CLIENTS && which != tsp_BagReport_LOCKS &&
             which != tsp_BagReport_HANDLES) ||
            is_operator(call, "see its clients")) &&
           reports_make(call->session->server, which, &call->result, call->out, &call->error);
}

static bool drain(Call *call) {
    return is_operator(call, "drain or refill a directory") &&
           directories_set_drained(call->session->server, call->request->argument,
                                   call->request->item != 0, &call->error);
}

static bool create_bag(Call *call) {
    const int64_t length = call->request->item;
    if (length > tsp_MAX_ITEM_BYTES)
        return bag_fail(&call->error, BAD_LENGTH, "an item has at most %d bytes",
                        tsp_MAX_ITEM_BYTES);
    const OpenFile *file = handles_create(call->transaction, length > 0 ? (uint64_t)length : 0,
                                          call->request->argument, &call->error);
    call->result = file ? file->use->bag->number : 0;
    return file != NULL;
}

static bool begin_with_bags(Call *call, TransactionKind kind) {
    Session *session = call->session;
    int64_t numbers[MOST_SNAPSHOT_BAGS];
    const size_t count = call->request->size / 8;
    if ((count < 1 && kind == SNAPSHOT) || count > MOST_SNAPSHOT_BAGS)
        return bag_fail(&call->error, BAD_LENGTH, "a transaction begins with 1 to %d bags",
                        MOST_SNAPSHOT_BAGS);
    for (size_t i = 0; i < count; i++)
        numbers[i] = (int64_t)bytes_get64(call->request->data + 8 * i);
    transaction_start(&session->transaction, session, kind);
    session->in_transaction =
        count == 0 || handles_open_all(&session->transaction, numbers, count, &call->error);
    if (!session->in_transaction)
        transaction_abort(&session->transaction);
    return session->in_transaction;
}

static bool begin(Call *call) {
    return begin_with_bags(call, LOCKING);
}

static bool take_snapshot(Call *call) {
    return begin_with_bags(call, SNAPSHOT);
}

static bool needs_transaction(Call *call) {
    return call->session->in_transaction ||
           bag_fail(&call->error, TRANSACTION, "this call needs a transaction");
}

static bool is_standing(Call *call) {
    return !call->session->transaction.is_rolled_back ||
           bag_fail(&call->error, ABORTED, "an earlier failure has rolled the transaction back");
}

static bool names_lock(Call *call, tsp_BagLock weakest) {
    const int64_t lock = call->request->argument;
    return (lock >= weakest && lock <= tsp_BagLock_WRITE) ||
           bag_fail(&call->error, OPCODE, "there is no such lock");
}

static bool open_bag(Call *call) {
    const Request *request = call->request;
    const OpenFile *file = names_lock(call, tsp_BagLock_ITEMS) && needs_transaction(call)
                               ? handles_open(call->transaction, request->bag, request->item != 0,
                                              (tsp_BagLock)request->argument, &call->error)
                               : NULL;
    call->result = file ? (int64_t)file->number : 0;
    return file != NULL;
}

static OpenFile *find_handle(Call *call, bool changes) {
    const Request *request = call->request;
    OpenFile *file = request->flags & FLAG_OPENED
                         ? openfiles_at(call->transaction, request->bag, &call->error)
                         : handles_find(call->transaction, request->bag, changes, &call->error);
    return file && (!changes || handles_may_change(file, &call->error)) ? file : NULL;
}

static bool is_item_number(int64_t item) {
    return item >= 0 && item < tsp_MAX_ITEMS;
}

static bool lock(Call *call) {
    const Request *request = call->request;
    const bool is_whole = request->op == OP_LOCK_BAG;
    if (!names_lock(call, tsp_BagLock_READ) || !needs_transaction(call))
        return false;
    if (!is_whole && !is_item_number(request->item))
        return bag_fail(&call->error, BAD_SLOT, "%" PRId64 " is not an item number", request->item);
    const tsp_BagLock mode = (tsp_BagLock)request->argument;
    OpenFile *file = find_handle(call, false);
    return file &&
           (is_whole ? handles_raise(file, mode, &call->error)
                     : handles_lock(file, (Entity)request->item, mode, 0, &call->error)) &&
           use_exists(file->use, &call->error);
}

static bool commit(Call *call) {
    const bool ok = needs_transaction(call) && is_standing(call) &&
                    transaction_conclude(&call->session->transaction,
                                         !(call->request->flags & FLAG_NO_SYNC), &call->error);
    call->session->in_transaction = false;
    return ok;
}

static bool abort_transaction(Call *call) {
    const bool ok = (call->request->flags & FLAG_LENIENT) || needs_transaction(call);
    transaction_abort(&call->session->transaction);
    call->session->in_transaction = false;
    return ok;
}

static bool copy_bag(Call *call) {
    return migrate_copy(call->session, call->request->bag, call->request->argument, &call->result,
                        &call->error);
}

static bool move_bag(Call *call) {
    return migrate_move(call->session, call->request->bag, call->request->argument, &call->error);
}

static bool hold(Call *call) {
    const int64_t mode = call->request->argument;
    if (call->request->bag <= STRIPED_MARK)
        return bag_fail(&call->error, OPCODE, "the store has a newer layout; upgrade libtsp");
    if (mode == HOLD_EXCLUSIVE && !handles_may_write(call->session, &call->error))
        return false;
    return (mode >= HOLD_NONE && mode <= HOLD_EXCLUSIVE)
               ? locks_hold(call->session, call->request->bag, (HoldMode)mode, &call->error)
               : bag_fail(&call->error, OPCODE, "there is no such hold");
}

static bool spread(Call *call) {
    Server *server = call->session->server;
    bool ok = routing_choose_target(server, -1, &call->error) &&
              directories_admit_stripes(server, &call->error);
    for (size_t i = 0; ok && i < server->directories.count; i++)
        if (directory_takes_bags(&server->directories.items[i]))
            ok = give_word(call, i);
    return ok;
}

static bool shrink(Call *call) {
    bool is_done;
    const bool ok = shrink_step(call->session, call->request->bag, &is_done, &call->error);
    call->result = !is_done;
    return ok;
}

static bool checkpoint(Call *call) {
    checkpoint_reclaim(call->session->server);
    return true;
}

typedef enum {
    ANYWHERE,
    OUTSIDE, /* of any transaction */
    UPKEEP,  /* the same, and only for those who may write */
    WITHIN,  /* a transaction, which is made if need be */
    READS,   /* a bag, within one */
    CHANGES
} Setting;

static bool watch(Call *call);

static const struct {
    const char *name;
    bool (*serve)(Call *call);
    Setting setting;
} operations[OPS] = {[OP_HELLO] = {"hello", greet, ANYWHERE},
                     [OP_NOOP] = {"noop", do_nothing, ANYWHERE},
                     [OP_SHUT_DOWN] = {"shutdown", shut_down, ANYWHERE},
                     [OP_CREATE_BAG] = {"create_bag", create_bag, WITHIN},
                     [OP_DELETE_BAG] = {"delete_bag", operation_delete_bag, CHANGES},
                     [OP_INSERT] = {"insert", operation_insert, CHANGES},
                     [OP_RETRIEVE] = {"retrieve", operation_retrieve, READS},
                     [OP_MODIFY] = {"modify", operation_put, CHANGES},
                     [OP_DELETE] = {"delete", operation_delete, CHANGES},
                     [OP_PUT] = {"put", operation_put, CHANGES},
                     [OP_SCAN] = {"scan", operation_scan, READS},
                     [OP_EXPECT] = {"expect", operation_expect, READS},
                     [OP_ADD] = {"add", operation_add, CHANGES},
                     [OP_SIZE] = {"size", operation_size, READS},
                     [OP_BEGIN] = {"begin", begin, OUTSIDE},
                     [OP_SNAPSHOT] = {"snapshot", take_snapshot, OUTSIDE},
                     [OP_OPEN] = {"open", open_bag, WITHIN},
                     [OP_COMMIT] = {"commit", commit, ANYWHERE},
                     [OP_ABORT] = {"abort", abort_transaction, ANYWHERE},
                     [OP_COPY] = {"copy", copy_bag, UPKEEP},
                     [OP_MOVE] = {"move", move_bag, UPKEEP},
                     [OP_LOCATE] = {"locate", operation_locate, READS},
                     [OP_HOLD] = {"hold", hold, ANYWHERE},
                     [OP_SPREAD] = {"spread", spread, UPKEEP},
                     [OP_FORESEE] = {"foresee", operation_foresee, READS},
                     [OP_SHRINK] = {"shrink", shrink, UPKEEP},
                     [OP_CHECKPOINT] = {"checkpoint", checkpoint, UPKEEP},
                     [OP_REPORT] = {"report", report, ANYWHERE},
                     [OP_DRAIN] = {"drain", drain, OUTSIDE},
                     [OP_LOCK_BAG] = {"lock_bag", lock, WITHIN},
                     [OP_LOCK_ITEM] = {"lock_item", lock, WITHIN},
                     [OP_WATCH] = {"watch", watch, ANYWHERE}};

/* The protocol's own failures come before any change, except these. */
static bool is_ruinous(const tsp_Error *error) {
    const tsp_BagError code = bag_error_of(error);
    return (int)error->code < BAG_ERRORS_FROM || code == tsp_BagError_DEADLOCK ||
           code == tsp_BagError_BAD_IONODE || code == tsp_BagError_LOST;
}

static bool try_on_bag(Call *call) {
    const size_t start = call->out->count;
    call->session->lacked = 0;
    if (!use_enter(call->use, &call->error))
        return false;
    const bool ok = operations[call->request->op].serve(call);
    call->use->has_failed |= !ok && is_ruinous(&call->error);
    use_leave(call->use);
    call->out->count = ok ? call->out->count : start;
    return ok;
}

static bool borrow_what_lacked(Call *call) {
    Session *session = call->session;
    if (!session->lacked)
        return false;
    budget_repay(&session->reply_loan);
    return budget_borrow(&session->reply_loan, session->lacked, session_patience_ms(session),
                         &call->error);
}

static bool is_on_one_item(uint16_t op) {
    return op == OP_INSERT || op == OP_RETRIEVE || op == OP_MODIFY || op == OP_DELETE ||
           op == OP_PUT || op == OP_EXPECT;
}

/* A number that no item can have is for the operation to refuse. */
static Entity entity_of(const Request *request) {
    if (!is_on_one_item(request->op))
        return WHOLE_BAG;
    return request->op != OP_INSERT && is_item_number(request->item) ? (Entity)request->item
                                                                     : ANY_ITEM;
}

static bool serve_on_bag(Call *call, bool changes) {
    OpenFile *file = find_handle(call, changes);
    if (!file || !handles_lock(file, entity_of(call->request),
                               changes ? tsp_BagLock_UPDATE : tsp_BagLock_READ,
                               changes ? call->request->size : 0, &call->error))
        return false;
    call->use = file->use;
    return try_on_bag(call) || (borrow_what_lacked(call) && try_on_bag(call));
}

static bool serve_in_transaction(Call *call, Setting setting) {
    Session *session = call->session;
    const bool is_single = !session->in_transaction || (call->request->flags & FLAG_OUTSIDE);
    call->transaction = is_single ? &session->single : &session->transaction;
    if (is_single)
        transaction_start(call->transaction, session, setting == READS ? GLANCE : LOCKING);
    else if (!is_standing(call))
        return false;
    const bool ok = setting == WITHIN ? operations[call->request->op].serve(call)
                                      : serve_on_bag(call, setting == CHANGES);
    if (ok && is_single)
        return transaction_conclude(call->transaction, !(call->request->flags & FLAG_NO_SYNC),
                                    &call->error);
    if (!ok && (is_single || is_ruinous(&call->error))) {
        transaction_abort(call->transaction);
        call->transaction->is_rolled_back = true;
    }
    return ok;
}

/* A read outside a transaction sees only what is durable, and a commit wakes its watchers sooner.
 */
static bool is_as_expected(Call *call) {
    Log *log = &call->session->server->log;
    const Request *asked = call->request;
    Request expect = *asked;
    expect.op = OP_EXPECT;
    expect.flags = FLAG_OUTSIDE;
    call->request = &expect;
    const bool ok = log_await(log, log_end(log), &call->error) && serve_in_transaction(call, READS);
    call->request = asked;
    return ok;
}

static bool watch(Call *call) {
    const Request *request = call->request;
    const uint64_t deadline =
        clock_ms() + (request->argument > 0 ? (uint64_t)request->argument : 0);
    Watcher watcher;
    bool is_same;
    if (!watchers_join(&watcher, call->session, request->bag, &call->error))
        return false;
    do
        is_same = is_as_expected(call);
    while (is_same && watchers_sleep(&watcher, deadline));
    watchers_leave(&watcher);
    call->result = !is_same;
    return is_same || bag_error_of(&call->error) == tsp_BagError_DIFFERS;
}

static bool dispatch(Call *call) {
    const Request *request = call->request;
    if (!call->session->has_greeted && request->op != OP_HELLO)
        return bag_fail(&call->error, PACKET, "a connection begins with a hello");
    if (request->flags > ALL_WIRE_FLAGS)
        return bag_fail(&call->error, PACKET, "the request has an unknown flag");
    if (request->op >= OPS || !operations[request->op].serve)
        return bag_fail(&call->error, OPCODE, "there is no operation %d", request->op);
    if ((request->flags & FLAG_CHAINED) && call->session->last_has_failed)
        return bag_fail(&call->error, ABORTED, "the request before this one failed");
    const Setting setting = operations[request->op].setting;
    if ((setting == OUTSIDE || setting == UPKEEP) && call->session->in_transaction)
        return bag_fail(&call->error, TRANSACTION, "this call does not work inside a transaction");
    if (setting == UPKEEP && !handles_may_write(call->session, &call->error))
        return false;
    return setting < WITHIN ? operations[request->op].serve(call)
                            : serve_in_transaction(call, setting);
}

bool requests_refuse(Buffer *out, const tsp_Error *error) {
    const size_t size = strlen(error->message);
    uint8_t *at = buffer_extend(out, REPLY_BYTES + size);
    if (at) {
        wire_put_reply(at, bag_error_of(error), size);
        memcpy(at + REPLY_BYTES, error->message, size);
    }
    return at != NULL;
}

/* A commit whose fate is unknown gets no reply, since any would be a claim. */
bool requests_serve(Session *session, const Request *request, Buffer *out) {
    const size_t start = out->count;
    Call call;
    memset(&call, 0, offsetof(Call, error));
    call.session = session;
    call.request = request;
    call.out = out;
    if (!buffer_extend(out, REPLY_BYTES))
        return false;
    const bool ok = dispatch(&call);
    const int64_t status = ok ? call.result : bag_error_of(&call.error);
    session->last_has_failed = !ok;
    if (status == tsp_BagError_FULL)
        checkpoint_reclaim(session->server);
    events_note(
        &session->server->events, "uid %d pid %d: %s bag %" PRId64 " item %" PRId64 " -> %" PRId64,
        (int)session->user, (int)session->process,
        request->op < OPS && operations[request->op].name ? operations[request->op].name : "?",
        request->op == OP_HELLO ? 0 : request->bag, request->item, status);
    if (ok) {
        wire_put_reply(out->items + start, status, out->count - start - REPLY_BYTES);
        return true;
    }
    out->count = start;
    return status != tsp_BagError_LOST && requests_refuse(out, &call.error) &&
           status != tsp_BagError_PACKET;
}
