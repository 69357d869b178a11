#include "servers/bags/summary.h"

#include "servers/bags/entry.h"
#include "support/bytes.h"
#include "support/checksum.h"

enum { PAGES_AT_A_TIME = 4096, BAG_SHIFT = 40, FILE_SHIFT = 38 };

/* The fields that a commit record does not otherwise use have this much room. */
#define DIGEST_LIMIT (UINT64_C(1) << 44)
#define HAS_SUMMARY ((BagFile)1)

uint64_t summary_digest_pages(uint32_t bag, BagFile file, uint64_t page, uint64_t count,
                              const uint8_t *data) {
    const uint64_t seed = ((uint64_t)bag << BAG_SHIFT | (uint64_t)file << FILE_SHIFT) + page;
    uint64_t digest = 0;
    for (uint64_t i = 0; i < count; i++, data += PAGE_BYTES)
        if (bytes_get64(data) != 0 || bytes_get64(data + 8) != 0)
            digest += checksum_of(data, PAGE_BYTES, seed + i);
    return digest;
}

bool summary_digest_base(Base *base, const uint64_t sizes[BAG_FILES], uint64_t *digest,
                         uint64_t *used, bool *has_damage, tsp_Error *error) {
    uint8_t pages[PAGES_AT_A_TIME * PAGE_BYTES];
    bool ok = true;
    *digest = *used = 0;
    for (BagFile file = FILE_TBL; file < BAG_FILES; file++) {
        for (uint64_t page = 0;
             ok && (ok = base_skip_gap(base, file, &page, error)) && page < sizes[file];
             page += PAGES_AT_A_TIME) {
            const uint64_t count = min64(sizes[file] - page, PAGES_AT_A_TIME);
            if (!base_read(base, file, page, count, pages, error))
                return false;
            *digest += summary_digest_pages(base->number, file, page, count, pages);
            for (uint64_t i = 0, first, second; i < count; i++) {
                *has_damage |= !entry_unpack(pages + i * PAGE_BYTES, page + i, &first, &second);
                if (first)
                    *used = max64(*used, file == FILE_TBL ? first - 1 + pages_for((uint32_t)second)
                                                          : second + first);
            }
        }
    }
    return ok;
}

Record summary_record(Summary summary, uint64_t transaction) {
    return (Record){RECORD_COMMIT, HAS_SUMMARY, (uint32_t)(summary.bags % tsp_MAX_BAGS),
                    transaction, .number = summary.digest % DIGEST_LIMIT};
}

bool summary_is_in(const Record *record) {
    return record->type == RECORD_COMMIT && record->file == HAS_SUMMARY;
}

bool summary_matches(Summary summary, const Record *record) {
    const Record expected = summary_record(summary, 0);
    return record->number == expected.number && record->bag == expected.bag;
}
