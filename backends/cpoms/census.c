#include "backends/cpoms/census.h"

static bool is_cumulative(const Census *census) {
    return census->figures.made_by == MADE_BY_GARBO;
}

/* Garbo counts an accessible object once, when it is new. Garbage is only ever met once. */
static void count(Census *census, int type, PartKind kind, uint32_t address, uint32_t size,
                  const PointerCounts *pointers, bool is_accessible) {
    const bool is_new = address >= census->old_end;
    Statistics *figures = &census->figures;
    figures->dead_pids += !is_accessible;
    if (!is_new && is_accessible && is_cumulative(census))
        return;
    statistics_count(is_accessible ? &figures->accessible : &figures->garbage, type, size, pointers,
                     is_new);
    if (type != TYPE_SYSTEM)
        statistics_count_type(
            &(is_accessible ? figures->accessible_kinds : figures->garbage_kinds)[kind], size,
            pointers);
}

bool census_begin(Census *census, Cpoms *cpoms, const Database *db, uint64_t maker,
                  tsp_Error *error) {
    const FileName name = layout_file_name("STAT", db->number);
    const int directory = cpoms->psdir.directory.fd;
    Statistics before = {0}, *figures = &census->figures;
    if (file_may_exceed(directory, name.text, 0) &&
        !statistics_read(&before, directory, name.text, error))
        return error_set(error, error->code, "%s; remove it to start the statistics afresh",
                         error->message);
    *figures = maker == MADE_BY_GARBO ? before
                                      : (Statistics){.collections = before.collections,
                                                     .size_after_garbo = before.size_after_garbo};
    figures->made_by = maker;
    figures->accessible.new_bytes = figures->garbage.new_bytes = 0;
    memcpy(figures->name, db->name, sizeof db->name);
    census->old_end = before.size_after_garbo;
    const uint64_t nils = (uint64_t)(db->root.root == PID_NIL) + (db->root.linked == PID_NIL);
    count(census, TYPE_SYSTEM, PART_OF_OTHER, 0, ROOT_OBJECT_BYTES,
          &(PointerCounts){.nils = nils, .reserved = 1, .to_own = 3 - nils}, true);
    return true;
}

static void count_slot(PointerCounts *pointers, const Cpoms *cpoms, const Database *db,
                       uint64_t slot) {
    if (!tagged_is_oid(slot))
        ++*(slot == tsp_NIL ? &pointers->nils : &pointers->immediates);
    else
        ++*(addressing_database(cpoms, pid_from_slot(slot)) == db ? &pointers->to_own
                                                                  : &pointers->to_others);
}

void census_count(Census *census, const Cpoms *cpoms, const Location *object, const Buffer *slots,
                  bool is_accessible) {
    const tsp_Header *header = &object->client.header;
    const bool is_client = object->what == FOUND_CLIENT;
    PointerCounts pointers = {0};
    if (is_client && header->meta != tsp_NIL)
        count_slot(&pointers, cpoms, object->db, header->meta);
    for (size_t at = 0; is_client && format_is_tagged(header->format) && at < slots->count; at += 8)
        count_slot(&pointers, cpoms, object->db, bytes_get64(slots->items + at));
    count(census,
          is_client && object->pid != object->db->root.root ? header->format & tsp_Format_MASK
                                                            : TYPE_SYSTEM,
          is_client ? part_kind(header->format) : PART_OF_OTHER, object->address, object->size,
          &pointers, is_accessible);
}

void census_end(Census *census, const Database *db, uint64_t longest_queue, uint64_t new_size) {
    Statistics *figures = &census->figures;
    figures->longest_queue = max64(figures->longest_queue, longest_queue);
    figures->inward_references = db->inward_references;
    figures->size_now = is_cumulative(census) ? new_size : db->root.data_size;
    if (is_cumulative(census)) {
        figures->collections++;
        figures->size_after_garbo = new_size;
    }
}
