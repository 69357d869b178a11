/* Assembles one atomic write: rewrites runs of records, and adds and removes chunks. */
#ifndef PACKED_BUILDER_H
#define PACKED_BUILDER_H

#include "backends/packed/journal.h"

/* Once memory has run out or a read has failed, further steps do nothing and builder_write fails.
 */
typedef struct {
    Pack *pack;
    Head head; /* as it will be */
    Buffer arena;
    ARRAY_OF(Put) puts;
    Tidings tidings; /* the caller adds the objects that it changes or frees */
    bool starved;
    tsp_Error failure; /* of a read, if it has a code */
    /* The record being built, at the end of the arena. There is none while `limit` is 0. */
    uint64_t key, limit, last_number;
    size_t start;
} Builder;

void builder_init(Builder *builder, Pack *pack);
void builder_free(Builder *builder);

/* Starts replacing the numbers from `key` up to `limit`. A range that follows the last one shares
 * records with it. */
void builder_cover(Builder *builder, uint64_t key, uint64_t limit);

/* builder_cover for a record of the same pack, which is then removed. */
void builder_replace(Builder *builder, const Record *record);

/* Whether all of a record would fit in the one being built, just before it. */
bool builder_can_absorb(const Builder *builder, const Record *record);

/* Adds an object, in ascending order. `native` says that its slots are not yet in stored form. */
void builder_add(Builder *builder, const Entry *entry, bool native);

/* `slots` are the object's, in memory, and must stay there until builder_write. */
void builder_put_chunk(Builder *builder, const Entry *entry, uint64_t index, const void *slots);

/* Call for each stored chunk that is replaced. */
void builder_forget_chunk(Builder *builder, const Entry *entry, uint64_t index);
void builder_remove_chunks(Builder *builder, const Entry *entry, uint64_t first);

/* Adds a copy of a sealed value. No record may be under way. */
void builder_put_value(Builder *builder, const Value *value);

/* Writes what has been built, with the head, and starts afresh. */
bool builder_write(Builder *builder, tsp_Error *error);

#endif
