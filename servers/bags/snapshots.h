/* Snapshots of a bag. The LogMap knows only the base and what is to come, so a snapshot keeps the
 * pages that the base has since lost. All calls need the bag's mutex. */
#ifndef BAGD_SNAPSHOTS_H
#define BAGD_SNAPSHOTS_H

#include "servers/bags/state.h"

/* The base must hold no commit after `position`. Returns NULL if there is no memory. */
Snapshot *snapshot_take(Bag *bag, Position position, const Shape *shape);
void snapshot_release(Bag *bag, Snapshot *snapshot);

/* The most pages of the data file that any of them has. */
uint64_t snapshots_reach(const Bag *bag);

/* Call before a record of a commit is carried out. If it fails, the snapshots are lost. */
void snapshot_save(Bag *bag, Position commit, const Record *record);

#endif
