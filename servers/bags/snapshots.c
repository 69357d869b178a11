/* Invariant: a snapshot's page is the first found in its own saved pages, those of the newer
 * snapshots in turn, and the base. So a page is saved once, for the newest snapshot that needs it,
 * and a snapshot that ends hands its pages to the one before. */
#include "servers/bags/snapshots.h"

#include "servers/bags/queue.h"
#include "support/invariant.h"

enum { PAGES_AT_A_TIME = 1024 };

static void snapshots_check(const Bag *bag) {
    for (const Snapshot *next = bag->oldest_snapshot; next; next = next->newer) {
        INVARIANT(next->users > 0 && (!next->is_lost || !next->older || next->older->is_lost));
        INVARIANT(next->newer ? next->newer->older == next : bag->newest_snapshot == next);
        INVARIANT(!next->newer || next->position < next->newer->position);
    }
    INVARIANT(bag->oldest_snapshot ? !bag->oldest_snapshot->older : !bag->newest_snapshot);
}

Snapshot *snapshot_take(Bag *bag, Position position, const Shape *shape) {
    Snapshot *older = bag->newest_snapshot, *snapshot;
    while (older && older->position > position)
        older = older->older;
    if (older && older->position == position) {
        older->users++;
        return older;
    }
    if (!(snapshot = malloc(sizeof *snapshot)))
        return NULL;
    *snapshot = (Snapshot){older,      older ? older->newer : bag->oldest_snapshot,
                           position,   *shape,
                           .users = 1, .file = FILE_CLOSED};
    snapshot->is_lost = snapshot->newer && snapshot->newer->is_lost;
    *(older ? &older->newer : &bag->oldest_snapshot) = snapshot;
    *(snapshot->newer ? &snapshot->newer->older : &bag->newest_snapshot) = snapshot;
    RUN_CHECK(snapshots_check(bag));
    return snapshot;
}

/* A data file can shrink, so an older snapshot may have more of it. */
static uint64_t reach_of(const Snapshot *snapshot, BagFile file) {
    uint64_t pages = 0;
    for (; snapshot && !snapshot->is_lost; snapshot = snapshot->older)
        pages = max64(pages, snapshot->shape.sizes[file]);
    return pages;
}

uint64_t snapshots_reach(const Bag *bag) {
    return reach_of(bag->newest_snapshot, FILE_DAT);
}

static void lose_from(Snapshot *snapshot) {
    for (; snapshot; snapshot = snapshot->older)
        snapshot->is_lost = true;
}

/* A snapshot is given up before it takes the room that commits have been promised. */
static bool may_grow(const Bag *bag, const Snapshot *snapshot, size_t size) {
    uint64_t disk_size;
    return snapshot->file_size / LEAST_ROOM == (snapshot->file_size + size) / LEAST_ROOM ||
           disk_room(bag->base.directory, &disk_size) >=
               bag->directory->server->log.promised + 3 * LEAST_ROOM;
}

/* Saves those pages of a run that the snapshot lacks: from another's file, or else from the base.
 */
static bool save(Bag *bag, Snapshot *snapshot, Run wanted, const File *source) {
    const BagFile file = (BagFile)(wanted.from >> 60);
    const uint64_t end = min64(wanted.to, PAGE_KEY(file, reach_of(snapshot, file)));
    uint8_t pages[PAGES_AT_A_TIME * PAGE_BYTES];
    tsp_Error error;
    Run had;
    for (uint64_t key = wanted.from; key < end && !snapshot->is_lost;) {
        if (!runs_find(&snapshot->runs, key, &had, &error))
            return false;
        if (had.from <= key) {
            key = had.to;
            continue;
        }
        const uint64_t count = min64(min64(had.from, end) - key, PAGES_AT_A_TIME);
        const size_t size = count * PAGE_BYTES;
        if (!may_grow(bag, snapshot, size) ||
            !(source
                  ? file_read(source, pages, size, wanted.place + (key - wanted.from) * PAGE_BYTES,
                              &error)
                  : base_read(&bag->base, file, key - PAGE_KEY(file, 0), count, pages, &error)) ||
            (snapshot->file.fd < 0 &&
             !scratch_file(&snapshot->file, bag->base.directory, &error)) ||
            !file_write(&snapshot->file, pages, size, snapshot->file_size, &error) ||
            !runs_add(&snapshot->runs, (Run){key, key + count, snapshot->file_size},
                      bag->base.directory, &error))
            return false;
        snapshot->file_size += size;
        key += count;
    }
    return true;
}

void snapshot_save(Bag *bag, Position commit, const Record *record) {
    Snapshot *snapshot = bag->newest_snapshot;
    const uint64_t from = PAGE_KEY(record->file, record->number);
    while (snapshot && snapshot->position >= commit)
        snapshot = snapshot->older;
    if (snapshot && !save(bag, snapshot, (Run){from, from + pages_for(record->size), 0}, NULL))
        lose_from(snapshot);
}

static bool hand_down(Bag *bag, Snapshot *snapshot) {
    tsp_Error error;
    Run run = {0};
    while (runs_find(&snapshot->runs, run.to, &run, &error)) {
        if (run.from == UINT64_MAX)
            return true;
        if (!save(bag, snapshot->older, run, &snapshot->file))
            break;
    }
    return false;
}

void snapshot_release(Bag *bag, Snapshot *snapshot) {
    if (--snapshot->users > 0)
        return;
    if (snapshot->older && !snapshot->is_lost && !hand_down(bag, snapshot))
        lose_from(snapshot->older);
    *(snapshot->older ? &snapshot->older->newer : &bag->oldest_snapshot) = snapshot->newer;
    *(snapshot->newer ? &snapshot->newer->older : &bag->newest_snapshot) = snapshot->older;
    RUN_CHECK(snapshots_check(bag));
    if (bag->tail_end && snapshot->shape.sizes[FILE_DAT] > bag->shape.sizes[FILE_DAT])
        queue_bag(bag);
    runs_free(&snapshot->runs);
    file_close(&snapshot->file);
    free(snapshot);
}
