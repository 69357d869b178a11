/* A summary of all bags, which each commit records in the log. A boot computes it again, and so
 * finds files that are of different moments, as in a copy that was made during writes.
 *
 * It covers the two tables of each bag; an item's entry has the checksum of its data. */
#ifndef BAGD_SUMMARY_H
#define BAGD_SUMMARY_H

#include "servers/bags/base.h"

/* Both are sums, so a change is a summary too. */
typedef struct {
    uint64_t digest, bags;
} Summary;

static inline void summary_add(Summary *summary, Summary change) {
    summary->digest += change.digest;
    summary->bags += change.bags;
}

/* The share that some pages of a table have in the digest. A blank one has none. */
uint64_t summary_digest_pages(uint32_t bag, BagFile file, uint64_t page, uint64_t count,
                              const uint8_t *data);

/* Reads a bag's tables. Sets `*has_damage` if it meets a damaged entry. `*used` is the end of the
 * last item or hole in the data file. */
bool summary_digest_base(Base *base, const uint64_t sizes[BAG_FILES], uint64_t *digest,
                         uint64_t *used, bool *has_damage, tsp_Error *error);

/* A commit record with a summary; whether a record has one; and whether it has that one. */
Record summary_record(Summary summary, uint64_t transaction);
bool summary_is_in(const Record *record);
bool summary_matches(Summary summary, const Record *record);

#endif
