/* The statistics that garbo and metro gather (PPRR-29, section 6), and their files. */
#ifndef CPOMS_STATISTICS_H
#define CPOMS_STATISTICS_H

#include "backends/cpoms/directory.h"
#include "support/kinds.h"

enum { MADE_BY_GARBO = 1, MADE_BY_METRO = 2, MADE_BY_PRECIS = 4 };

/* The first three are the built-in formats. SYSTEM is root objects, vectors and root cells. */
enum { TYPE_SYSTEM = 3, OBJECT_TYPES };

/* Every field of these structures is a counter, in the order of the file. */
typedef struct {
    uint64_t count, with_pointers;
    uint64_t largest, bytes, bytes_squared;
    uint64_t most_pointers, pointers, pointers_squared;
} TypeStatistics;

/* A pointer is a slot that is nil or holds a pid. Other immediates are counted apart. */
typedef struct {
    uint64_t nils, reserved, to_others, to_own, immediates;
} PointerCounts;

typedef struct {
    PointerCounts pointers;
    uint64_t new_bytes; /* of objects added since the collection before */
    uint64_t bytes_so_far;
    TypeStatistics types[OBJECT_TYPES];
} Breakdown;

typedef struct {
    uint64_t made_by;
    uint64_t collections, longest_queue, dead_pids, inward_references;
    uint64_t size_after_garbo, size_now; /* of the data file */
    uint64_t files;                      /* that precis summarised */
    Breakdown accessible, garbage;
    char name[LONGEST_DATABASE_NAME + 2];
    /* Version 2 of the file adds the clients' objects again, by what they are part of. A cumulative
     * file of version 1 cannot catch up on those, and stays as it is. */
    TypeStatistics accessible_kinds[PART_KINDS], garbage_kinds[PART_KINDS];
    bool lacks_kinds;
} Statistics;

void statistics_count(Breakdown *breakdown, int type, uint64_t bytes, const PointerCounts *pointers,
                      bool is_new);

void statistics_count_type(TypeStatistics *type, uint64_t bytes, const PointerCounts *pointers);

TypeStatistics statistics_overall(const Breakdown *breakdown);

/* For precis. */
void statistics_merge(Statistics *sum, const Statistics *more);

bool statistics_read(Statistics *statistics, int directory, const char *name, tsp_Error *error);
bool statistics_write(const Statistics *statistics, const File *file, tsp_Error *error);

#endif
