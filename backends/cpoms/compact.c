/* A breadth-first copy. An object's entry in the new index says whether it has been reached. */
#include "backends/cpoms/compact.h"

#include "backends/cpoms/addressing.h"
#include "backends/cpoms/dbfile.h"
#include "backends/cpoms/fixup.h"

#include <inttypes.h>

enum { QUEUED = 1 }; /* in the new index; no object has this address */
enum { PIECE_BYTES = 256 * 1024, OBJECTS_BETWEEN_PROGRESS = 8192 };

typedef struct {
    Cpoms *cpoms;
    Database *db;
    Survey *survey;
    uint32_t *index;
    uint32_t *queue; /* each entry joins it at most once */
    size_t head, tail;
    Bitset links;
    Integers linked;
    RootObject root;
    FileName names[2];
    File files[2];
    FileWriter writer;
    Buffer scratch;
} Compaction;

static bool dangling(const Compaction *c, Pid pid, tsp_Error *error) {
    return error_set(error, tsp_Failure_CORRUPT, "%s refers to pid %#" PRIx32 ", which is missing",
                     c->db->names[DATA].text, pid);
}

static void enqueue(Compaction *c, uint32_t entry) {
    if (c->index[entry] == 0) {
        c->index[entry] = QUEUED;
        c->queue[c->tail++] = entry;
    }
}

static bool follow(Compaction *c, Pid pid, tsp_Error *error) {
    const PtodiEntry *mapping = ptodi_find(&c->cpoms->ptodi, pid);
    if (mapping && mapping->database != c->db->number)
        return bitset_add(&c->links, mapping->database) || error_memory(error);
    if (!mapping || mapping->offset + pid_object(pid) >= database_entries(c->db))
        return dangling(c, pid, error);
    enqueue(c, mapping->offset + pid_object(pid));
    return true;
}

static bool follow_slot(Compaction *c, uint64_t slot, tsp_Error *error) {
    return !tagged_is_oid(slot) || follow(c, pid_from_slot(slot), error);
}

static bool follow_pointers(Compaction *c, const Location *object, tsp_Error *error) {
    const tsp_Header *header = &object->client.header;
    if (!follow_slot(c, header->meta, error))
        return false;
    if (!format_is_tagged(header->format))
        return true;
    if (!buffer_reset(&c->scratch, tsp_slotBytes(header)))
        return error_memory(error);
    bool ok = addressing_read_slots(c->cpoms, object, c->scratch.items, error);
    for (size_t at = 0; ok && at < c->scratch.count; at += sizeof(tsp_Word))
        ok = follow_slot(c, bytes_get64(c->scratch.items + at), error);
    return ok;
}

/* Checksums travel with the bytes, so damage that is copied is still detected later. */
static bool copy_bytes(Compaction *c, const Location *object, tsp_Error *error) {
    ClientHeader tight = object->client;
    uint8_t header[LONGEST_CLIENT_HEADER];
    tight.has_room = false;
    client_encode(&tight, object->pid, header);
    if (!writer_append(&c->writer, header, client_header_size(&tight.header), error))
        return false;
    for (uint32_t done = client_header_size(&tight.header), part; done < object->size;
         done += part) {
        part = (uint32_t)min64(object->size - done, PIECE_BYTES);
        if (!buffer_reset(&c->scratch, part))
            return error_memory(error);
        if (!dbfile_read(c->cpoms, c->db, DATA, (uint64_t)object->address + done, c->scratch.items,
                         part, error) ||
            !writer_append(&c->writer, c->scratch.items, part, error))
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
        c->index[object.entry] = (uint32_t)writer_position(&c->writer);
        if (!follow_pointers(c, &object, error) || !copy_bytes(c, &object, error) ||
            (c->head % OBJECTS_BETWEEN_PROGRESS == 0 && !c->survey->proceed(c->survey, error)))
            return false;
    }
    return true;
}

static uint32_t entry_of(const Compaction *c, Pid pid) {
    return ptodi_find(&c->cpoms->ptodi, pid)->offset + pid_object(pid);
}

static bool put_vector(Compaction *c, Pid pid, uint32_t lower_bound, const Integers *elements,
                       tsp_Error *error) {
    uint8_t *bytes = buffer_reset(&c->scratch, vector_size(elements->count));
    if (!bytes)
        return error_memory(error);
    vector_encode(pid, lower_bound, elements->items, elements->count, bytes);
    c->index[entry_of(c, pid)] = (uint32_t)writer_position(&c->writer);
    return writer_append(&c->writer, bytes, c->scratch.count, error);
}

static bool copy_reachable(Compaction *c, tsp_Error *error) {
    const Database *db = c->db;
    c->writer = (FileWriter){.file = &c->files[DATA], .offset = ROOT_OBJECT_BYTES};
    if (!put_vector(c, db->root.parts, PARTS_LOWER_BOUND, &db->parts, error) ||
        (db->root.root != PID_NIL && !follow(c, db->root.root, error)) || !drain_queue(c, error))
        return false;
    for (uint32_t entry = 1; entry < database_entries(db); entry++)
        if (c->index[entry] == 0 && c->survey->is_root(c->survey, database_pid(db, entry)))
            enqueue(c, entry);
    return drain_queue(c, error);
}

/* Links can only have been lost, so the new vector takes the old one's pid. */
static bool rebuild_linked_vector(Compaction *c, tsp_Error *error) {
    for (size_t i = 0; i < c->db->linked.count; i++)
        if (bitset_has(&c->links, c->db->linked.items[i]) &&
            !array_push(&c->linked, c->db->linked.items[i]))
            return error_memory(error);
    if (c->linked.count == 0)
        c->root.linked = PID_NIL;
    return c->linked.count == 0 ||
           put_vector(c, c->root.linked, LINKED_LOWER_BOUND, &c->linked, error);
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

static bool finish_files(Compaction *c, tsp_Error *error) {
    const Psdir *psdir = &c->cpoms->psdir;
    uint8_t root[ROOT_OBJECT_BYTES];
    rebuild_free_list(c);
    c->root.data_size = (uint32_t)writer_position(&c->writer);
    root_encode(&c->root, c->db->number, root);
    /* The queue is done with, and just as large as the index. */
    uint8_t *index = (uint8_t *)c->queue;
    for (size_t at = 0; at < c->root.index_size; at += INDEX_ENTRY_BYTES)
        bytes_put32(index + at, c->index[at / INDEX_ENTRY_BYTES]);
    return writer_put(&c->writer, root, sizeof root, 0, error) && writer_flush(&c->writer, error) &&
           file_write(&c->files[INDX], index, c->root.index_size, 0, error) &&
           psdir_sync_file(psdir, &c->files[DATA], error) &&
           psdir_sync_file(psdir, &c->files[INDX], error);
}

static bool write_new_files(Compaction *c, tsp_Error *error) {
    for (FileKind kind = DATA; kind <= INDX; kind++)
        if (!psdir_create(&c->cpoms->psdir, &c->files[kind], c->names[kind].text,
                          c->db->names[kind].text, error))
            return false;
    return copy_reachable(c, error) && rebuild_linked_vector(c, error) && finish_files(c, error);
}

static void adopt(Compaction *c) {
    Database *db = c->db;
    const Integers old_linked = db->linked;
    for (uint32_t entry = 1; entry < database_entries(db); entry++)
        if ((int32_t)c->index[entry] <= 0)
            pidlam_remove(&c->cpoms->pidlam, database_pid(db, entry));
    db->root = c->root;
    db->linked = c->linked;
    c->linked = old_linked;
}

bool compact_database(Cpoms *cpoms, Database *db, Survey *survey, tsp_Error *error) {
    Compaction c = {
        .cpoms = cpoms,
        .db = db,
        .survey = survey,
        .index = calloc(database_entries(db), sizeof *c.index),
        .queue = malloc(database_entries(db) * sizeof *c.queue),
        .root = db->root,
        .names = {layout_file_name("NEWDATA", db->number), layout_file_name("NEWINDX", db->number)},
        .files = {FILE_CLOSED, FILE_CLOSED}};
    tsp_Error second;
    const bool ok = ((c.index && c.queue) || error_memory(error)) &&
                    fixup_begin_compaction(cpoms, db->number, error) &&
                    write_new_files(&c, error) && fixup_end_compaction(cpoms, db->number, error);
    if (ok)
        adopt(&c);
    else if (error->code != tsp_Failure_COMMIT_UNKNOWN &&
             !fixup_database(cpoms, db->number, &second))
        error->code = tsp_Failure_COMMIT_UNKNOWN;
    file_close(&c.files[DATA]);
    file_close(&c.files[INDX]);
    writer_free(&c.writer);
    array_free(&c.scratch);
    array_free(&c.linked);
    bitset_free(&c.links);
    free(c.index);
    free(c.queue);
    return ok || error_prefix(error, "garbo");
}
