/* Objects packed into the values of an engine.
 *
 * Invariants:
 * 1. Records tile the object numbers: the first has key 1, each one's limit is the next one's key,
 *    and the last reaches FIRST_CHUNK_KEY. So a lost record is never mistaken for absent objects.
 * 2. Object numbers and chunk keys are never used twice, so a stale OID never names a new object.
 * 3. Every write includes the head, and continues the very head that the pack last read or wrote.
 * 4. The head's digests cover all records and chunks, so values from two commits cannot pass for
 * one.
 */
#ifndef PACKED_PACK_H
#define PACKED_PACK_H

#include "backends/packed/record.h"

typedef struct {
    const Engine *engine;
    void *state;       /* the engine's; NULL if it could not be attached again */
    tsp_Error trouble; /* if it has a code, why the pack can no longer be used */
    Head head;
    uint64_t head_seal; /* 0 before the first write */
    Record record;      /* the last one read */
    Journal journal;
    uint64_t file_bytes; /* as last measured, if ever */
} Pack;

/* A reader that the journal has left behind must read all that it wants again. So the larger the
 * store, the more is kept. */
static inline uint64_t pack_most_segments(const Pack *pack) {
    enum { FEWEST = 128 << 10, MOST = 64 << 20, FILE_FOR_JOURNAL = 32 };
    return min64(max64(pack->file_bytes / FILE_FOR_JOURNAL, FEWEST), MOST) / SEGMENT_BYTES;
}

/* pack_read.c */
bool pack_attach(Pack *pack, EngineFile file, tsp_Error *error);
void pack_detach(Pack *pack);
bool pack_settle(Pack *pack, tsp_Error *error);
bool pack_is_usable(const Pack *pack, tsp_Error *error);
bool pack_find(Pack *pack, uint64_t key, Value *value, tsp_Error *error);
bool pack_read_head(Pack *pack, tsp_Error *error);

/* Compares the XOR of the seals of all records, and of all chunks, with the head's. */
bool pack_has_digests(const Pack *pack, uint64_t records, uint64_t chunks, tsp_Error *error);

/* Makes pack->record the one that covers `number`. */
bool pack_read_record(Pack *pack, uint64_t number, tsp_Error *error);
bool pack_read_chunk(Pack *pack, const Entry *entry, uint64_t index, Value *value,
                     tsp_Error *error);
bool pack_load(Pack *pack, tsp_OID oid, tsp_Loader *loader, tsp_Error *error);
bool pack_scan(Pack *pack, tsp_Loader *loader, tsp_Error *error);
bool pack_list(Pack *pack, uint64_t *cursor, tsp_Loader *loader, tsp_Error *error);

/* pack_write.c */
bool pack_format(Pack *pack, tsp_Error *error);
bool pack_commit(Pack *pack, const tsp_Batch *batch, tsp_Error *error);
bool pack_discard(Pack *pack, const tsp_OID *oids, size_t count, tsp_Error *error);

/* Sweeps in steps that each need a small part of the `room` on the disk. */
bool pack_sweep(Pack *pack, tsp_Marks *marks, uint64_t room, tsp_Error *error);

/* Sweeps with one write of about `most_bytes` or fewer; or with none, and fails with STORE_FULL. */
bool pack_sweep_at_once(Pack *pack, tsp_Marks *marks, uint64_t most_bytes, tsp_Error *error);

/* Copies a pack, tightly packed, into an empty engine. If it `sweeps`, the garbage stays behind. */
bool pack_copy(Pack *from, Pack *to, tsp_Marks *marks, bool sweeps, tsp_Error *error);

#endif
