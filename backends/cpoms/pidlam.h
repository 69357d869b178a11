/* The PIDLAM (2.2): pid to local address map.
 *
 * An imported object's OID is its pid, tagged, and needs no entry. A new object's OID is its lon;
 * the entry that commit makes for it keeps that OID valid for as long as the object lives. Entries
 * are temporary until the operation that made them has succeeded. */
#ifndef CPOMS_PIDLAM_H
#define CPOMS_PIDLAM_H

#include "backends/cpoms/layout.h"
#include "support/map.h"

/* Lons lie above all pids. The first of them name the databases' root cells. */
#define FIRST_CELL_LON (UINT64_C(1) << 32)
#define FIRST_OBJECT_LON (FIRST_CELL_LON + MOST_DATABASES + 1)

enum { PIDLAM_FILTER_SIZE = 1024 };

typedef struct {
    bool filter[PIDLAM_FILTER_SIZE]; /* most pids have no entry, and this is quick to say so */
    DenseMap pid_by_lon;
    DenseMap low_by_pid, high_by_pid; /* the halves of a lon's distance from FIRST_CELL_LON - 1 */
    ARRAY_OF(Pid) temporary;
} Pidlam;

static inline tsp_OID pidlam_cell(uint32_t database) {
    return tagged_oid(FIRST_CELL_LON + database);
}

/* The database whose root cell this is, or -1. */
static inline int pidlam_cell_database(tsp_OID oid) {
    const uint64_t number = tagged_number(oid) - FIRST_CELL_LON;
    return number < MOST_DATABASES ? (int)number : -1;
}

/* The pid of the object that has this OID, or 0. */
Pid pidlam_pid(const Pidlam *pidlam, tsp_OID oid);
tsp_OID pidlam_look_up(const Pidlam *pidlam, Pid pid);

static inline size_t pidlam_filter_index(Pid pid) {
    return pid / DENSE_RUN % PIDLAM_FILTER_SIZE;
}

static inline tsp_OID pidlam_oid(const Pidlam *pidlam, Pid pid) {
    return pidlam->filter[pidlam_filter_index(pid)] ? pidlam_look_up(pidlam, pid) : tagged_oid(pid);
}

bool pidlam_insert(Pidlam *pidlam, tsp_OID lon, Pid pid);
void pidlam_make_permanent(Pidlam *pidlam);
void pidlam_remove_temporary(Pidlam *pidlam);
void pidlam_remove(Pidlam *pidlam, Pid pid);
void pidlam_free(Pidlam *pidlam);

/* Each temporary entry leads from its pid to a lon, and back. Every entry starts as one. */
void pidlam_check(const Pidlam *pidlam);

#endif
