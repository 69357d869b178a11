/* A breadth-first copy. An object's entry in the new index says whether it has been reached.
 *
 * Invariants, once the walk has ended:
 * 1. Every entry that was queued has been copied, and has its new address.
 * 2. The free list ascends through all other entries, and the last entry is in use.
 * 3. A mixture of commits is never given a new seal.
 */
#include "backends/cpoms/compact.h"

#include "backends/cpoms/audit.h"
#include "backends/cpoms/dbfile.h"
#include "backends/cpoms/fixup.h"
#include "backends/cpoms/sealing.h"
#include "support/invariant.h"

#include <inttypes.h>

enum { QUEUED = 1 }; /* in the new index; no object has this address */
enum { PIECE_BYTES = 256 * 1024, OBJECTS_BETWEEN_PROGRESS = 8192 };
enum { NEW_STAT = INDX + 1, NEW_FILES };

typedef struct {
    Cpoms *cpoms;
    Database *db;
    Survey *survey;
    Census *census;
    uint32_t *index;
    uint32_t *queue; /* each entry joins it at most once */
    size_t head, tail, longest_queue;
    Bitset links;
    Integers linked;
    RootObject root;
    Seal seal;
    Tally old_tally;
    Stamp stamps[2]; /* of the new files */
    uint64_t birthmark;
    FileName names[NEW_FILES];
    File files[NEW_FILES];
    FileWriter writer; /* with no file in a rehearsal */
    Buffer scratch;
} Compaction;

static bool emit(Compaction *c, const void *bytes, size_t size, tsp_Error *error) {
    c->root.data_size += (uint32_t)size;
    return !c->writer.file || writer_append(&c->writer, bytes, size, error);
}

static bool dangling(const Compaction *c, Pid pid, tsp_Error *error) {
    return error_set(error, tsp_Failure_CORRUPT, "%s refers to pid %#" PRIx32 ", which is missing",
                     c->db->names[DATA].text, pid);
}

static void enqueue(Compaction *c, uint32_t entry) {
    if (c->index[entry] == 0) {
        c->index[entry] = QUEUED;
        c->queue[c->tail++] = entry;
        c->longest_queue = max64(c->longest_queue, c->tail - c->head);
    }
}

static bool follow(void *context, Pid pid, tsp_Error *error) {
    Compaction *c = context;
    const PtodiEntry *mapping = ptodi_find(&c->cpoms->ptodi, pid);
    if (mapping && mapping->database != c->db->number)
        return bitset_add(&c->links, mapping->database) || error_memory(error);
    if (!mapping || mapping->offset + pid_object(pid) >= database_entries(c->db))
        return dangling(c, pid, error);
    enqueue(c, mapping->offset + pid_object(pid));
    return true;
}

static bool needs_audit(const Compaction *c) {
    return c->db->seal.state == SEAL_WHOLE && !c->db->is_audited;
}

/* Checksums travel with the bytes, so damage that is copied is still detected later. */
static bool copy_object(Compaction *c, const Location *object, tsp_Error *error) {
    ClientHeader tight = object->client;
    uint8_t header[LONGEST_CLIENT_HEADER];
    tight.has_room = false;
    tight.is_marked = true;
    client_encode(&tight, object->pid, header);
    tally_add(&c->seal.tally, object->pid, &tight);
    if (needs_audit(c))
        tally_add(&c->old_tally, object->pid, &object->client);
    if (!emit(c, header, client_header_size(&tight.header), error))
        return false;
    if (format_is_tagged(tight.header.format)) /* its slots have just been read */
        return emit(c, c->scratch.items, c->scratch.count, error);
    for (uint32_t done = client_header_size(&tight.header), part; done < object->size;
         done += part) {
        part = (uint32_t)min64(object->size - done, PIECE_BYTES);
        if (!buffer_reset(&c->scratch, part))
            return error_memory(error);
        if (!dbfile_read(c->cpoms, c->db, DATA, (uint64_t)object->address + done, c->scratch.items,
                         part, error) ||
            !emit(c, c->scratch.items, part, error))
            return false;
    }
    return true;
}

static bool drain_queue(Compaction *c, tsp_Error *error) {
    while (c->head < c->tail) {
        Location object;
        if (!addressing_at_entry(c->cpoms, c->db, c->queue[c->head++], &object, error))
            return false;
        if (object.what != FOUND_CLIENT)
            return dangling(c, object.pid, error);
        c->index[object.entry] = c->root.data_size;
        if (!addressing_visit_pointers(c->cpoms, &object, &c->scratch, follow, c, error))
            return false;
        if (c->census)
            census_count(c->census, c->cpoms, &object, &c->scratch, true);
        if (!copy_object(c, &object, error) ||
            (c->head % OBJECTS_BETWEEN_PROGRESS == 0 && !c->survey->proceed(c->survey, error)))
            return false;
    }
    return true;
}

static bool put_vector(Compaction *c, Pid pid, uint32_t lower_bound, const Integers *elements,
                       tsp_Error *error) {
    Location old;
    if (!addressing_locate(c->cpoms, pid, &old, error))
        return false;
    if (c->census)
        census_count(c->census, c->cpoms, &old, NULL, true);
    uint8_t *bytes = buffer_reset(&c->scratch, vector_size(elements->count));
    if (!bytes)
        return error_memory(error);
    vector_encode(pid, lower_bound, elements->items, elements->count, bytes);
    c->index[old.entry] = c->root.data_size;
    return emit(c, bytes, c->scratch.count, error);
}

/* Another database's garbage may point at what is no longer an object; that is no root. */
static bool enqueue_other_roots(Compaction *c, tsp_Error *error) {
    for (uint32_t entry = 1; entry < database_entries(c->db); entry++) {
        Location object;
        if (c->index[entry] != 0 || !c->survey->is_root(c->survey, database_pid(c->db, entry)))
            continue;
        if (!addressing_at_entry(c->cpoms, c->db, entry, &object, error))
            return false;
        if (object.what == FOUND_CLIENT)
            enqueue(c, entry);
    }
    return true;
}

/* A database that has lost its name has lost its root too. */
static bool copy_reachable(Compaction *c, tsp_Error *error) {
    const Database *db = c->db;
    c->root.data_size = ROOT_OBJECT_BYTES;
    if (!*db->name && db != c->cpoms->home)
        c->root.root = PID_NIL;
    return put_vector(c, db->root.parts, PARTS_LOWER_BOUND, &db->parts, error) &&
           (c->root.root == PID_NIL || follow(c, c->root.root, error)) && drain_queue(c, error) &&
           enqueue_other_roots(c, error) && drain_queue(c, error);
}

/* Links can only have been lost, so the new vector takes the old one's pid. */
static bool rebuild_linked_vector(Compaction *c, tsp_Error *error) {
    for (size_t i = 0; i < c->db->linked.count; i++)
        if (bitset_has(&c->links, c->db->linked.items[i]) &&
            !integers_add(&c->linked, c->db->linked.items[i], error))
            return false;
    if (c->linked.count == 0)
        c->root.linked = PID_NIL;
    return c->linked.count == 0 ||
           put_vector(c, c->root.linked, LINKED_LOWER_BOUND, &c->linked, error);
}

/* Garbage that is damaged is collected all the same, and only goes uncounted. */
static bool count_garbage(Compaction *c, tsp_Error *error) {
    for (uint32_t entry = 1; entry < database_entries(c->db); entry++) {
        Location object;
        if (c->index[entry] != 0)
            continue;
        const bool is_read =
            addressing_at_entry(c->cpoms, c->db, entry, &object, error) &&
            (object.what != FOUND_CLIENT || !c->census ||
             addressing_visit_pointers(c->cpoms, &object, &c->scratch, NULL, NULL, error));
        if (!is_read && error->code != tsp_Failure_CORRUPT)
            return false;
        if (is_read && object.what == FOUND_CLIENT)
            tally_add(&c->old_tally, object.pid, &object.client);
        if (is_read && object.what != FOUND_NOTHING && c->census)
            census_count(c->census, c->cpoms, &object, &c->scratch, false);
    }
    if (c->census)
        census_end(c->census, c->db, c->longest_queue, c->root.data_size);
    return !needs_audit(c) || c->old_tally.objects < c->db->seal.tally.objects ||
           audit_tally(c->db, &c->old_tally, error);
}

static bool walk(Compaction *c, tsp_Error *error) {
    Database *db = c->db;
    uint8_t *old_index = malloc(db->root.index_size);
    if (!old_index)
        return error_memory(error);
    db->whole_index = old_index;
    const bool ok = dbfile_read(c->cpoms, db, INDX, 0, old_index, db->root.index_size, error) &&
                    copy_reachable(c, error) && rebuild_linked_vector(c, error) &&
                    ((!c->census && !needs_audit(c)) || count_garbage(c, error));
    db->whole_index = NULL;
    free(old_index);
    return ok;
}

static void rebuild_free_list(Compaction *c) {
    uint32_t entries = database_entries(c->db);
    while (c->index[entries - 1] == 0)
        entries--;
    c->root.index_size = entries * INDEX_ENTRY_BYTES;
    c->root.free_list = 0;
    for (uint32_t entry = entries; entry-- > 1;) {
        if (c->index[entry] == 0) {
            c->index[entry] = -c->root.free_list;
            c->root.free_list = entry;
        }
    }
}

static void compaction_check(const Compaction *c) {
    const uint32_t entries = c->root.index_size / INDEX_ENTRY_BYTES;
    uint32_t next_free = c->root.free_list, in_use = 0;
    for (uint32_t entry = 1; entry < entries; entry++) {
        if (entry == next_free)
            next_free = -c->index[entry];
        else
            INVARIANT(c->index[entry] >= ROOT_OBJECT_BYTES && c->index[entry] < c->root.data_size);
        in_use += (int32_t)c->index[entry] > 0;
    }
    INVARIANT(next_free == 0 && (int32_t)c->index[entries - 1] > 0);
    INVARIANT(c->head == c->tail && c->tail == c->seal.tally.objects && in_use > c->tail);
}

/* A database with no objects is just like a new one, which has no seal. */
static bool put_seal(Compaction *c, tsp_Error *error) {
    uint8_t bytes[LONGEST_SEAL];
    if (c->seal.tally.objects == 0) {
        c->seal = (Seal){.state = SEAL_ABSENT};
        return true;
    }
    if (!sealing_advance(&c->seal, STEP_OF_COLLECTION, error))
        return false;
    sealing_sight_others(c->cpoms, c->db, &c->seal);
    seal_encode(&c->seal, &c->root, c->db->number, bytes);
    return writer_append(&c->writer, bytes, seal_size(&c->seal), error);
}

static bool finish_files(Compaction *c, tsp_Error *error) {
    uint8_t root[ROOT_OBJECT_BYTES];
    rebuild_free_list(c);
    RUN_CHECK(compaction_check(c));
    root_encode(&c->root, c->db->number, root);
    /* The queue is done with, and just as large as the index. */
    uint8_t *index = (uint8_t *)c->queue;
    for (size_t at = 0; at < c->root.index_size; at += INDEX_ENTRY_BYTES)
        bytes_put32(index + at, c->index[at / INDEX_ENTRY_BYTES]);
    bool ok = put_seal(c, error) && writer_put(&c->writer, root, sizeof root, 0, error) &&
              writer_flush(&c->writer, error) &&
              file_write(&c->files[INDX], index, c->root.index_size, 0, error) &&
              (!c->census || statistics_write(&c->census->figures, &c->files[NEW_STAT], error));
    for (int i = 0; ok && i < NEW_FILES; i++)
        ok = c->files[i].fd < 0 || file_sync(&c->files[i], error);
    return ok && stamp_of_file(&c->files[DATA], &c->stamps[DATA], error) &&
           stamp_of_file(&c->files[INDX], &c->stamps[INDX], error);
}

static bool write_new_files(Compaction *c, tsp_Error *error) {
    static const char *const prefixes[] = {"NEWDATA", "NEWINDX", "NEWSTAT"};
    for (int i = 0; i < (c->census ? NEW_FILES : NEW_STAT); i++) {
        c->names[i] = layout_file_name(prefixes[i], c->db->number);
        if (!psdir_create(&c->cpoms->psdir, &c->files[i], c->names[i].text,
                          c->db->names[i == INDX ? INDX : DATA].text, error))
            return false;
    }
    if (!stamp_of_file(&c->files[DATA], &c->stamps[DATA], error))
        return false;
    c->seal.file = c->birthmark = stamp_birthmark(&c->files[DATA], &c->stamps[DATA]);
    c->writer = (FileWriter){.file = &c->files[DATA], .offset = ROOT_OBJECT_BYTES};
    return walk(c, error) && finish_files(c, error);
}

static void adopt(Compaction *c) {
    Database *db = c->db;
    const Integers old_linked = db->linked;
    for (uint32_t entry = 1; entry < database_entries(db); entry++)
        if ((int32_t)c->index[entry] <= 0)
            pidlam_remove(&c->cpoms->pidlam, database_pid(db, entry));
    db->root = c->root;
    db->seal = c->seal;
    db->is_audited = true;
    memcpy(db->stamps, c->stamps, sizeof db->stamps);
    db->birthmark = c->birthmark;
    db->linked = c->linked;
    c->linked = old_linked;
}

static bool begin(Compaction *c, Cpoms *cpoms, Database *db, Survey *survey, Census *census,
                  tsp_Error *error) {
    *c = (Compaction){cpoms,
                      db,
                      survey,
                      census,
                      .index = calloc(database_entries(db), sizeof *c->index),
                      .queue = malloc(database_entries(db) * sizeof *c->queue),
                      .root = db->root,
                      .seal = db->seal,
                      .files = {FILE_CLOSED, FILE_CLOSED, FILE_CLOSED}};
    c->seal.tally = (Tally){0};
    return (c->index && c->queue) || error_memory(error);
}

static void end(Compaction *c) {
    for (int i = 0; i < NEW_FILES; i++)
        psdir_close_file(&c->cpoms->psdir, &c->files[i]);
    writer_free(&c->writer);
    array_free(&c->scratch);
    array_free(&c->linked);
    bitset_free(&c->links);
    free(c->index);
    free(c->queue);
}

static bool confirm(Cpoms *cpoms, Database *db, tsp_Error *error) {
    uint8_t seal[LONGEST_SEAL];
    return psdir_confirm_names(&cpoms->psdir, error) && dbfile_confirm(cpoms, db, error) &&
           sealing_confirm(cpoms, db, seal, error);
}

/* Until the switch nothing is moved back, for it could land on a backup that came meanwhile. */
static bool replace_files(Compaction *c, tsp_Error *error) {
    const uint32_t number = c->db->number;
    tsp_Error second;
    const bool is_ready = fixup_begin_compaction(c->cpoms, number, c->census, error) &&
                          write_new_files(c, error) && confirm(c->cpoms, c->db, error);
    if (is_ready && fixup_end_compaction(c->cpoms, number, error))
        return true;
    if (error->code != tsp_Failure_COMMIT_UNKNOWN &&
        !(is_ready ? fixup_database : fixup_cancel_compaction)(c->cpoms, number, &second))
        error->code = tsp_Failure_COMMIT_UNKNOWN;
    return false;
}

bool compact_database(Cpoms *cpoms, Database *db, Survey *survey, Census *census,
                      tsp_Error *error) {
    Compaction c;
    const bool ok = begin(&c, cpoms, db, survey, census, error) && confirm(cpoms, db, error) &&
                    replace_files(&c, error);
    if (ok)
        adopt(&c);
    end(&c);
    RUN_CHECK(cpoms_check(cpoms));
    return ok;
}

bool compact_rehearse(Cpoms *cpoms, Database *db, Survey *survey, Census *census,
                      Forecast *forecast, tsp_Error *error) {
    Compaction c;
    const bool ok = begin(&c, cpoms, db, survey, census, error) && walk(&c, error);
    if (ok) {
        rebuild_free_list(&c);
        forecast->bytes = (uint64_t)c.root.data_size + c.root.index_size;
        forecast->frees_objects = (db->seal.state != SEAL_WHOLE && !db->is_audited) ||
                                  c.seal.tally.objects != db->seal.tally.objects;
    }
    end(&c);
    return ok;
}
