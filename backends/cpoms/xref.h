/* References between databases (PPRR-29, section 4). */
#ifndef CPOMS_XREF_H
#define CPOMS_XREF_H

#include "backends/cpoms/addressing.h"

/* Visits every pointer that leaves an open database, from garbage too. */
bool xref_scan(Cpoms *cpoms, Database *source, PidVisitor *visit, void *context, tsp_Error *error);

/* Visits the pointers into the databases that are locked as strongly as the home one, from all
 * others. A writer sees all of them. A reader misses those of databases that are being written. */
bool xref_scan_inward(Cpoms *cpoms, PidVisitor *visit, void *context, tsp_Error *error);

/* Directory work: recycles those of the chosen databases that have no name, that no linked
 * databases vector lists and that nobody else has open; and then any that this frees in turn. Those
 * that are recycled are closed here, and removed from the set. */
bool xref_recycle_unlinked(Cpoms *cpoms, Bitset *chosen, tsp_Error *error);

#endif
