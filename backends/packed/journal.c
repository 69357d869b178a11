#include "backends/packed/journal.h"

#include "support/checksum.h"

enum { TOKEN_BYTES = 4, PROOF_BYTES = 4, FOLLOWS_GAP = 1, IS_VAGUE = 2, LONGEST_RUN = 65536 };

/* Past this, naming each object would take a reader longer than to start afresh. */
#define MOST_RECALLED (UINT64_C(1) << 26)

static void end_run(Tidings *tidings) {
    uint8_t bytes[2 * BYTES_MAX_VARINT];
    if (tidings->count == 0)
        return;
    const uint8_t *end = bytes_put_varint(bytes_put_varint(bytes, tidings->count),
                                          tidings->first - tidings->covered);
    tidings->is_vague |= !buffer_append(&tidings->runs, bytes, (size_t)(end - bytes));
    tidings->covered = tidings->first + tidings->count;
    tidings->count = 0;
}

void tidings_add(Tidings *tidings, tsp_OID oid) {
    if (tagged_number(oid) != tidings->first + tidings->count || tidings->count == LONGEST_RUN)
        end_run(tidings);
    if (tidings->count++ == 0)
        tidings->first = tagged_number(oid);
}

/* An entry after a gap cannot name the state that a reader has, so it proves where it starts. */
static uint32_t proof_of(uint64_t offset) {
    uint8_t bytes[sizeof offset];
    bytes_put64(bytes, offset);
    return (uint32_t)checksum_of(bytes, sizeof bytes, 0);
}

static size_t start_bytes(unsigned flags) {
    return TOKEN_BYTES + 1 + (flags & FOLLOWS_GAP ? PROOF_BYTES : 0);
}

bool journal_extend(const Pack *pack, Tidings *tidings, Buffer *stream) {
    const Journal *journal = &pack->journal;
    uint8_t start[TOKEN_BYTES + 1 + PROOF_BYTES];
    end_run(tidings);
    const bool is_vague =
        tidings->is_vague || tidings->runs.count / SEGMENT_BYTES >= pack_most_segments(pack);
    bytes_put32(start, (uint32_t)journal->token);
    start[TOKEN_BYTES] =
        (uint8_t)((journal->is_current ? 0 : FOLLOWS_GAP) | (is_vague ? IS_VAGUE : 0));
    bytes_put32(start + TOKEN_BYTES + 1, proof_of(journal->end));
    const bool ok =
        buffer_append(stream, journal->tail, journal->end % SEGMENT_BYTES) &&
        buffer_append(stream, start, start_bytes(start[TOKEN_BYTES])) &&
        buffer_append(stream, tidings->runs.items, is_vague ? 0 : tidings->runs.count) &&
        array_push(stream, 0);
    array_free(&tidings->runs);
    *tidings = (Tidings){.count = 0};
    return ok;
}

tsp_Position journal_position(const Pack *pack) {
    return (tsp_Position){.store = pack->journal.store,
                          .sequence = pack->head.generation,
                          .token = pack->journal.token,
                          .hint = pack->journal.end};
}

/* From the start of the segment that has this offset. */
static bool read_stream(Pack *pack, uint64_t offset, Buffer *stream) {
    const Journal *journal = &pack->journal;
    tsp_Error ignored;
    for (uint64_t i = offset / SEGMENT_BYTES; i < journal->end / SEGMENT_BYTES; i++) {
        Value value;
        if (i < journal->oldest || !pack_find(pack, FIRST_SEGMENT_KEY + i, &value, &ignored) ||
            value.key != FIRST_SEGMENT_KEY + i || value.size != SEAL_BYTES + SEGMENT_BYTES ||
            !value_is_sealed(&value) ||
            !buffer_append(stream, value.data + SEAL_BYTES, SEGMENT_BYTES))
            return false;
    }
    return buffer_append(stream, journal->tail, journal->end % SEGMENT_BYTES);
}

/* With no view, this only checks the runs, and takes their objects from the allowance. */
static bool read_runs(const uint8_t **at, const uint8_t *end, uint64_t *allowance, tsp_View *view) {
    for (uint64_t count, gap, next = 0; bytes_get_varint(at, end, &count);) {
        if (count == 0)
            return true;
        if (count > *allowance || !bytes_get_varint(at, end, &gap) || gap >= FIRST_CHUNK_KEY ||
            next + gap + count > FIRST_CHUNK_KEY)
            return false;
        *allowance -= count;
        for (uint64_t i = 0; view && i < count; i++)
            view->forget(view, tagged_oid(next + gap + i));
        next += gap + count;
    }
    return false;
}

/* The reader has seen any gap before the first entry. */
static bool read_entries(const uint8_t *at, const uint8_t *end, tsp_View *view) {
    uint64_t allowance = MOST_RECALLED;
    for (unsigned harmless = FOLLOWS_GAP; at < end; harmless = 0) {
        if (end - at <= TOKEN_BYTES || (at[TOKEN_BYTES] & ~harmless) != 0 ||
            (size_t)(end - at) < start_bytes(at[TOKEN_BYTES]))
            return false;
        at += start_bytes(at[TOKEN_BYTES]);
        if (!read_runs(&at, end, &allowance, view))
            return false;
    }
    return true;
}

typedef enum { RECALLED, FORGOTTEN, FOREIGN } Memory;

static Memory replay(const Buffer *stream, const tsp_Position *since, tsp_View *view) {
    const uint8_t *at = stream->items + since->hint % SEGMENT_BYTES,
                  *end = stream->items + stream->count;
    if (end - at <= TOKEN_BYTES || bytes_get32(at) != (uint32_t)since->token) {
        const bool follows_gap = end - at > TOKEN_BYTES + PROOF_BYTES &&
                                 at[TOKEN_BYTES] & FOLLOWS_GAP &&
                                 bytes_get32(at + TOKEN_BYTES + 1) == proof_of(since->hint);
        return since->store == 0 || follows_gap ? FORGOTTEN : FOREIGN;
    }
    return read_entries(at, end, NULL) && read_entries(at, end, view) ? RECALLED : FORGOTTEN;
}

static Memory recall(Pack *pack, const tsp_Position *since, tsp_View *view) {
    const Journal *journal = &pack->journal;
    Buffer stream = {0};
    if (since->sequence >= pack->head.generation)
        return since->token == journal->token ? RECALLED : FOREIGN;
    if (since->store != 0 && since->store == journal->store &&
        since->hint + journal->is_current > journal->end)
        return FOREIGN;
    if (!journal->is_current || since->hint >= journal->end ||
        (since->store != 0 && since->store != journal->store))
        return FORGOTTEN;
    const Memory memory =
        read_stream(pack, since->hint, &stream) ? replay(&stream, since, view) : FORGOTTEN;
    array_free(&stream);
    return memory;
}

bool journal_recall(Pack *pack, const tsp_Position *since, tsp_View *view) {
    const Memory memory = recall(pack, since, view);
    if (memory == FORGOTTEN)
        view->forget(view, tsp_NIL);
    return memory != FOREIGN;
}
