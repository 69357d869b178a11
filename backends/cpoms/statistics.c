/* A file is a magic, the version, the counters, the database's name, from version 2 the counters of
 * the kinds, and a checksum. */
#include "backends/cpoms/statistics.h"

#include "support/checksum.h"

#define MAGIC "TSPSTATS"

enum {
    FORMAT_VERSION = 2,
    AT_VERSION = 8,
    AT_COUNTERS = 16,
    COUNTER_BYTES = offsetof(Statistics, name),
    AT_NAME = AT_COUNTERS + COUNTER_BYTES,
    AT_KINDS = AT_COUNTERS + offsetof(Statistics, accessible_kinds),
    KIND_BYTES = PART_KINDS * sizeof(TypeStatistics),
    FILE_BYTES = AT_KINDS + 2 * KIND_BYTES + 8,
    LARGEST_FILE = 8192
};

/* A sum of squares of gigabytes can pass 64 bits; it then stays at the top. */
static void add(uint64_t *sum, uint64_t more) {
    *sum = *sum + more < more ? UINT64_MAX : *sum + more;
}

static void merge_type(TypeStatistics *sum, const TypeStatistics *more) {
    add(&sum->count, more->count);
    add(&sum->with_pointers, more->with_pointers);
    add(&sum->bytes, more->bytes);
    add(&sum->bytes_squared, more->bytes_squared);
    add(&sum->pointers, more->pointers);
    add(&sum->pointers_squared, more->pointers_squared);
    sum->largest = max64(sum->largest, more->largest);
    sum->most_pointers = max64(sum->most_pointers, more->most_pointers);
}

static void merge_pointers(PointerCounts *sum, const PointerCounts *more) {
    add(&sum->nils, more->nils);
    add(&sum->reserved, more->reserved);
    add(&sum->to_others, more->to_others);
    add(&sum->to_own, more->to_own);
    add(&sum->immediates, more->immediates);
}

void statistics_count_type(TypeStatistics *type, uint64_t bytes, const PointerCounts *pointers) {
    const uint64_t n = pointers->nils + pointers->reserved + pointers->to_others + pointers->to_own;
    merge_type(type, &(TypeStatistics){1, n > 0, bytes, bytes, bytes * bytes, n, n, n * n});
}

void statistics_count(Breakdown *breakdown, int type, uint64_t bytes, const PointerCounts *pointers,
                      bool is_new) {
    statistics_count_type(&breakdown->types[type], bytes, pointers);
    merge_pointers(&breakdown->pointers, pointers);
    add(&breakdown->new_bytes, is_new ? bytes : 0);
    add(&breakdown->bytes_so_far, bytes);
}

TypeStatistics statistics_overall(const Breakdown *breakdown) {
    TypeStatistics sum = {0};
    for (int type = 0; type < OBJECT_TYPES; type++)
        merge_type(&sum, &breakdown->types[type]);
    return sum;
}

static void merge_breakdown(Breakdown *sum, const Breakdown *more) {
    merge_pointers(&sum->pointers, &more->pointers);
    add(&sum->new_bytes, more->new_bytes);
    add(&sum->bytes_so_far, more->bytes_so_far);
    for (int type = 0; type < OBJECT_TYPES; type++)
        merge_type(&sum->types[type], &more->types[type]);
}

void statistics_merge(Statistics *sum, const Statistics *more) {
    add(&sum->collections, more->collections);
    add(&sum->dead_pids, more->dead_pids);
    add(&sum->inward_references, more->inward_references);
    add(&sum->size_after_garbo, more->size_after_garbo);
    add(&sum->size_now, more->size_now);
    sum->longest_queue = max64(sum->longest_queue, more->longest_queue);
    sum->files++;
    merge_breakdown(&sum->accessible, &more->accessible);
    merge_breakdown(&sum->garbage, &more->garbage);
    sum->lacks_kinds |= more->lacks_kinds;
    for (int kind = 0; kind < PART_KINDS; kind++) {
        merge_type(&sum->accessible_kinds[kind], &more->accessible_kinds[kind]);
        merge_type(&sum->garbage_kinds[kind], &more->garbage_kinds[kind]);
    }
}

static size_t file_bytes(bool lacks_kinds) {
    return lacks_kinds ? AT_KINDS + 8 : FILE_BYTES;
}

bool statistics_write(const Statistics *statistics, const File *file, tsp_Error *error) {
    uint8_t bytes[FILE_BYTES] = MAGIC;
    const size_t size = file_bytes(statistics->lacks_kinds);
    bytes_put64(bytes + AT_VERSION, statistics->lacks_kinds ? 1 : FORMAT_VERSION);
    bytes_copy_slots(bytes + AT_COUNTERS, statistics, COUNTER_BYTES, true);
    memcpy(bytes + AT_NAME, statistics->name, strlen(statistics->name));
    bytes_copy_slots(bytes + AT_KINDS, statistics->accessible_kinds, KIND_BYTES, true);
    bytes_copy_slots(bytes + AT_KINDS + KIND_BYTES, statistics->garbage_kinds, KIND_BYTES, true);
    bytes_put64(bytes + size - 8, checksum_of(bytes, size - 8, 0));
    return file_write(file, bytes, size, 0, error);
}

bool statistics_read(Statistics *statistics, int directory, const char *name, tsp_Error *error) {
    uint8_t bytes[LARGEST_FILE];
    File file;
    size_t size = 0;
    const bool is_read = file_open(&file, directory, name, O_RDONLY, error) &&
                         file_read_some(&file, bytes, sizeof bytes, 0, &size, error);
    file_close(&file);
    if (!is_read)
        return false;
    const bool is_sealed = size >= AT_COUNTERS + 8 && memcmp(bytes, MAGIC, AT_VERSION) == 0 &&
                           bytes_get64(bytes + size - 8) == checksum_of(bytes, size - 8, 0);
    if (is_sealed && bytes_get64(bytes + AT_VERSION) > FORMAT_VERSION)
        return error_set(error, tsp_Failure_UNSUPPORTED, "%s needs a newer libtsp",
                         error_short_path(name));
    const bool lacks_kinds = is_sealed && bytes_get64(bytes + AT_VERSION) < FORMAT_VERSION;
    if (!is_sealed || size != file_bytes(lacks_kinds))
        return error_set(error, tsp_Failure_CORRUPT, "%s is damaged, or not a statistics file",
                         error_short_path(name));
    *statistics = (Statistics){.lacks_kinds = lacks_kinds};
    if (!lacks_kinds) {
        bytes_copy_slots(statistics->accessible_kinds, bytes + AT_KINDS, KIND_BYTES, true);
        bytes_copy_slots(statistics->garbage_kinds, bytes + AT_KINDS + KIND_BYTES, KIND_BYTES,
                         true);
    }
    bytes_copy_slots(statistics, bytes + AT_COUNTERS, COUNTER_BYTES, true);
    memcpy(statistics->name, bytes + AT_NAME, LONGEST_DATABASE_NAME);
    return true;
}
