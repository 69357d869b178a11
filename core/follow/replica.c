#include "core/follow/replica.h"

#include "core/access/access.h"
#include "core/api/lifecycle.h"
#include "core/api/state.h"

#include <string.h>

enum { POSITION_WORDS = 5 };

static bool blame(const Replica *replica, tsp_Error *error) {
    address_blame(&replica->s->address, error);
    return false;
}

/* After a public call. A commit that failed is known by its cause. */
static bool failed(const Replica *replica, tsp_Error *error) {
    *error = *tsp_lastError(replica->s);
    error->code = tsp_lastCause(replica->s);
    return false;
}

static bool wake(Replica *replica, tsp_Error *error) {
    if (state_is_open(replica->s))
        return true;
    *error = replica->s->cause;
    return blame(replica, error);
}

static bool attach(Replica *replica, const char *uri, tsp_Intent intent, tsp_Error *error) {
    tsp_Store s = lifecycle_open(uri, intent, PURPOSE_REPLICA, error);
    if (!s)
        return false;
    *replica = (Replica){s, {.changes = &s->changes}, .stage = STAGE_PARTIAL};
    tsp_setFailureHandler(s, NULL);
    return storage_is_writable(&s->storage, error) || blame(replica, error);
}

static bool read_cover(Replica *replica, tsp_Word slots[COVER_SLOTS], tsp_Error *error) {
    Changes *changes = &replica->s->changes;
    const Object *cover =
        tagged_is_oid(changes->root) ? reads_fetch_any(changes->reads, changes->root, error) : NULL;
    if (!cover && tagged_is_oid(changes->root))
        return blame(replica, error);
    const tsp_Header header = cover ? object_header(cover) : (tsp_Header){0};
    changes->reads->set.root = true;
    if (cover && cover_is(&header)) {
        memcpy(slots, cover->slots, COVER_SLOTS * sizeof *slots);
        return true;
    }
    error_set(error, tsp_Failure_EXISTS,
              "a store already exists here, which is no replica, or has been written to since it "
              "was one");
    return blame(replica, error);
}

bool replica_resume(Replica *replica, const char *uri, tsp_Error *error) {
    tsp_Word slots[COVER_SLOTS], words[POSITION_WORDS];
    if (!attach(replica, uri, tsp_Intent_OPEN, error) || !read_cover(replica, slots, error))
        return false;
    for (size_t i = 0; i < POSITION_WORDS; i++)
        words[i] = slots[COVER_POSITION + 2 * i] >> 1 | slots[COVER_POSITION + 2 * i + 1] << 31;
    replica->root = slots[COVER_ROOT];
    replica->stage = slots[COVER_STAGE] == TSP_IMMEDIATE(STAGE_CURRENT)   ? STAGE_CURRENT
                     : slots[COVER_STAGE] == TSP_IMMEDIATE(STAGE_PARTIAL) ? STAGE_PARTIAL
                                                                          : STAGE_DOUBTFUL;
    replica->serial = slots[COVER_SERIAL] >> 1;
    replica->position = (tsp_Position){words[0], words[1], words[2], words[3], words[4]};
    return pairs_load(&replica->pairs, slots[COVER_PAIRS], error) || blame(replica, error);
}

bool replica_draft(Replica *replica, const char *uri, bool replaces, tsp_Error *error) {
    if (!attach(replica, uri, replaces ? tsp_Intent_REPLACE : tsp_Intent_CREATE, error))
        return false;
    Changes *changes = &replica->s->changes;
    replica->replaces = replaces;
    changes->root =
        access_create(changes, shape_of(COVER_FORMAT, COVER_SLOTS, NEW, true), 0, error);
    return changes->root != tsp_NIL || blame(replica, error);
}

void replica_close(Replica *replica) {
    pairs_free(&replica->pairs);
    tsp_closeStore(replica->s);
    *replica = (Replica){0};
}

bool replica_begin(Replica *replica, tsp_Error *error) {
    tsp_Word slots[COVER_SLOTS];
    if (!wake(replica, error) || !read_cover(replica, slots, error))
        return false;
    if (slots[COVER_SERIAL] >> 1 == replica->serial)
        return true;
    error_set(error, tsp_Failure_EXISTS, "another follower is writing to this replica");
    return blame(replica, error);
}

void replica_rest(Replica *replica) {
    if (replica->s->transaction.state == STATE_OPEN)
        transaction_rest(&replica->s->transaction);
}

static bool set_header(Changes *changes, tsp_OID oid, const tsp_Header *header, tsp_Error *error) {
    return access_set_meta(changes, oid, header->meta, error) &&
           access_set_immutable(changes, oid, header->immutable, error);
}

tsp_OID replica_create(Replica *replica, const tsp_Header *header, const void *slots,
                       tsp_Error *error) {
    Changes *changes = &replica->s->changes;
    const tsp_OID oid = access_create(
        changes, shape_of(header->format, header->nSlots, NEW, header->isPrivate), 0, error);
    const Run run = {oid, format_slot_size(header->format), 0, header->nSlots};
    replica->pending_bytes += footprint_of(tsp_slotBytes(header));
    return oid && access_write(changes, &run, slots, error) &&
                   set_header(changes, oid, header, error)
               ? oid
               : blame(replica, error);
}

static bool has_header(const tsp_Header *a, const tsp_Header *b) {
    return a->meta == b->meta && a->nSlots == b->nSlots && a->format == b->format &&
           a->immutable == b->immutable && a->isPrivate == b->isPrivate;
}

/* From the first slot that differs to the last, if the object had the new size. */
static Run differing_run(const Object *object, const tsp_Header *header, const uint8_t *slots) {
    const uint8_t *old = (const uint8_t *)object->slots;
    const uint64_t size = tsp_slotBytes(header), common = min64(size, object_bytes(object)),
                   width = format_slot_size(header->format);
    uint64_t from = 0, to = size;
    if (size == common && memcmp(old, slots, size) == 0)
        return (Run){object->oid, width, 0, 0};
    while (from < common && old[from] == slots[from])
        from++;
    while (to <= common && old[to - 1] == slots[to - 1])
        to--;
    return (Run){object->oid, width, from / width, (to + width - 1) / width - from / width};
}

/* An object is emptied to change between TAGGED and WORD, so that no word is taken for an OID. */
Update replica_update(Replica *replica, const tsp_Header *header, const void *slots,
                      tsp_Error *error) {
    Changes *changes = &replica->s->changes;
    const tsp_OID oid = header->oid;
    const Object *object = reads_fetch_any(changes->reads, oid, error);
    if (!object)
        return blame(replica, error);
    const tsp_Header old = object_header(object);
    if (old.isPrivate != header->isPrivate ||
        format_is_bytes(old.format) != format_is_bytes(header->format))
        return UPDATE_IMPOSSIBLE;
    const bool is_retagged = format_is_tagged(old.format) != format_is_tagged(header->format);
    const Run run =
        is_retagged ? (Run){oid, WORD, 0, header->nSlots} : differing_run(object, header, slots);
    if (run.count == 0 && has_header(&old, header))
        return UPDATE_NEEDLESS;
    replica->pending_bytes += footprint_of(tsp_slotBytes(header));
    const bool ok =
        access_set_immutable(changes, oid, false, error) &&
        (!is_retagged || access_resize(changes, oid, 0, error)) &&
        (old.format == header->format || access_set_format(changes, oid, header->format, error)) &&
        ((!is_retagged && old.nSlots == header->nSlots) ||
         access_resize(changes, oid, header->nSlots, error)) &&
        access_write(changes, &run, (const uint8_t *)slots + run.start * run.width, error) &&
        set_header(changes, oid, header, error);
    return ok || blame(replica, error) ? UPDATE_DONE : UPDATE_FAILED;
}

bool replica_reads_back(Replica *replica, const tsp_Header *header, const void *slots,
                        StoredObject *buffer, bool *is_same, tsp_Error *error) {
    if (!storage_read(&replica->s->storage, header->oid, WANT_EVERYTHING, buffer, error))
        return blame(replica, error);
    *is_same = buffer->found && has_header(&buffer->header, header) &&
               memcmp(buffer->slots.items, slots, tsp_slotBytes(header)) == 0;
    return true;
}

static bool write_cover(Replica *replica, tsp_Error *error) {
    const tsp_Position *at = &replica->position;
    const tsp_Word words[POSITION_WORDS] = {at->store, at->place, at->sequence, at->token,
                                            at->hint};
    tsp_Word slots[COVER_SLOTS] = {[COVER_ROOT] = replica->root,
                                   [COVER_STAGE] = TSP_IMMEDIATE(replica->stage),
                                   [COVER_PAIRS] = pairs_newest_page(&replica->pairs),
                                   [COVER_SERIAL] = TSP_IMMEDIATE(++replica->serial)};
    for (size_t i = 0; i < POSITION_WORDS; i++) {
        slots[COVER_POSITION + 2 * i] = TSP_IMMEDIATE(words[i] & UINT32_MAX);
        slots[COVER_POSITION + 2 * i + 1] = TSP_IMMEDIATE(words[i] >> 32);
    }
    Changes *changes = &replica->s->changes;
    return access_write(changes, &(Run){changes->root, WORD, 0, COVER_SLOTS}, slots, error) ||
           blame(replica, error);
}

static void hold_nothing(tsp_Store s, tsp_VisitFunction visit) {
    (void)s, (void)visit;
}

/* All copies are within reach of the cover now, so this is the time for gc=auto. */
bool replica_commit(Replica *replica, tsp_Error *error) {
    tsp_Store s = replica->s;
    const bool is_partial = replica->stage == STAGE_PARTIAL;
    if (!write_cover(replica, error))
        return false;
    replica->pending_bytes = 0;
    tsp_setEnumerator(s, is_partial ? NULL : hold_nothing);
    const bool is_committed = tsp_prepareAndCommit(s);
    tsp_setEnumerator(s, NULL);
    return (is_committed || failed(replica, error)) && replica_begin(replica, error);
}

bool replica_publish(Replica *replica, tsp_Error *error) {
    return !replica->s->is_draft || tsp_publishStore(replica->s) || failed(replica, error);
}
