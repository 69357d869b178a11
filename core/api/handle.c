#include "core/api/handle.h"

#include "support/invariant.h"
#include "support/lock.h"

#include <assert.h>

static_assert(offsetof(struct tsp_Handle, heap.table.window) == 0, "inline calls look here");

State handle_begin_callback(tsp_Store s) {
    return transaction_set_state(&s->transaction, STATE_CALLBACK);
}

void handle_end_callback(tsp_Store s, State before) {
    transaction_set_state(&s->transaction, before);
}

static tsp_Store handle_of(Client *client) {
    return (tsp_Store)(void *)((char *)client - offsetof(struct tsp_Handle, client));
}

static bool proceed(Client *client, const char *task, tsp_Word done, tsp_Error *error) {
    tsp_Store s = handle_of(client);
    if (!s->handlers.progress || s->transaction.state == STATE_CALLBACK)
        return true;
    const State before = handle_begin_callback(s);
    const bool proceeds = s->handlers.progress(s, task, done);
    handle_end_callback(s, before);
    return proceeds || error_set(error, tsp_Failure_CANCELLED, "cancelled while %s", task);
}

static void report_stale(Client *client, tsp_OID oid) {
    tsp_Store s = handle_of(client);
    if (!s->handlers.stale)
        return;
    const State before = handle_begin_callback(s);
    s->handlers.stale(s, oid);
    handle_end_callback(s, before);
}

static tsp_Tagged visit_enumerated(tsp_Store s, tsp_Tagged tagged) {
    if (s->collection.visitor)
        s->collection.visitor->visit(s->collection.visitor, tagged);
    return tagged;
}

static void enumerate(Client *client, Visitor *visitor) {
    tsp_Store s = handle_of(client);
    if (s->collection.is_automatic)
        visitor->visit(visitor, s->collection.spared);
    for (size_t i = 0; i < s->merge.keys.count; i++)
        visitor->visit(visitor, s->merge.keys.items[i]);
    if (!s->handlers.enumerate)
        return;
    const State before = handle_begin_callback(s);
    s->collection.visitor = visitor;
    s->handlers.enumerate(s, visit_enumerated);
    s->collection.visitor = NULL;
    handle_end_callback(s, before);
}

tsp_Word handle_capabilities_at(const Address *address) {
    const tsp_Backend *backend = address->backend;
    return backend->capabilities(&address->public) |
           (backend->prepare ? tsp_Capability_TWO_PHASE : 0) |
           (backend->publish ? tsp_Capability_DRAFTS : 0);
}

bool handle_init(tsp_Store s) {
    const Address *address = &s->address;
    const bool is_shared = handle_capabilities_at(address) & tsp_Capability_MANY_WRITERS,
               has_snapshots = handle_capabilities_at(address) & tsp_Capability_SNAPSHOTS,
               is_writer = !address->public.readOnly;
    s->storage = (Storage){address->backend, .process_epoch = lock_process_epoch(),
                           .is_read_only = !is_writer, .is_shared = is_shared,
                           .has_concurrent_writers = is_shared && is_writer};
    oids_init(&s->oids, &s->storage, &s->heap.table);
    s->cache = (Cache){&s->heap, &s->storage, .limit = address->public.cacheBytes};
    s->provenance = (Provenance){&s->oids, .keeps_account = is_writer && !is_shared};
    s->reads = (Reads){.cache = &s->cache, .provenance = &s->provenance};
    changes_init(&s->changes, &s->reads, &s->oids);
    s->client = (Client){proceed, report_stale, enumerate};
    collector_init(&s->collector, &s->changes, &s->client, address->young_bytes);
    reclaimer_init(&s->reclaimer, &s->changes, &s->client, address->young_bytes);
    s->reclaimer.is_wanted = address->reclaims && is_writer;
    s->reclaimer.grace_ms = address->grace_ms;
    s->lookout = (Lookout){&s->storage, &address->public,
                           .is_alone = !is_shared && (is_writer || !has_snapshots)};
    s->transaction = (Transaction){STATE_IDLE, &s->changes, &s->client, .reclaimer = &s->reclaimer};
    s->stack.reads = &s->reads;
    return heap_init(&s->heap) && stack_install(&s->stack, &(Layers){0});
}

void handle_free(tsp_Store s) {
    for (Attachment *attachment = s->attachments, *next; attachment; attachment = next) {
        next = attachment->next;
        free(attachment);
    }
    stack_free(&s->stack);
    array_free(&s->merge.log);
    bitset_free(&s->merge.made);
    array_free(&s->merge.keys);
    array_free(&s->transaction.prepared);
    reclaimer_stop(&s->reclaimer);
    changes_free(&s->changes);
    reads_free(&s->reads);
    bitset_free(&s->provenance.whole);
    cache_free(&s->cache);
    oids_free(&s->oids);
    storage_free(&s->storage);
    heap_free(&s->heap);
    address_free(&s->address);
    free(s);
}

void handle_check(tsp_Store s) {
    if (s->transaction.state == STATE_CALLBACK) /* a call is under way */
        return;
    transaction_check(&s->transaction);
    stack_check(&s->stack);
    INVARIANT((s->compound.depth > 0) == (s->changes.journal.exempting != 0));
}
