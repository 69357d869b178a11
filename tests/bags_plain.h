/* Making a store with the layout of 1.0.0, which the library now only opens. */
#ifndef TESTS_BAGS_PLAIN_H
#define TESTS_BAGS_PLAIN_H

#include "support/bytes.h"

#include <stdbool.h>
#include <tsp/bags.h>

/* The store must be the catalog's only one, and have had no commit. */
static inline bool make_plain(tsp_Bags bags) {
    enum { AT_BAGS = 16, AT_FIRST_BAG = 24, LISTING_BYTES = 300, MOST_BYTES = 4096 };
    uint8_t listing[LISTING_BYTES], bytes[MOST_BYTES];
    const tsp_ItemNo item = tsp_nextItem(bags, 0, 0);
    const int64_t length = tsp_retrieveItem(bags, 0, item, listing, sizeof listing);
    if (length < 0 || tsp_beginBags(bags) < 0)
        return false;
    const tsp_BagNo first = (tsp_BagNo)bytes_get64(listing + AT_FIRST_BAG);
    const int64_t listed = tsp_retrieveItem(bags, first, 0, bytes, sizeof bytes);
    for (int64_t at = 0; at < listed; at += 8)
        tsp_deleteBag(bags, (tsp_BagNo)bytes_get64(bytes + at));
    for (size_t space = 0; space < 3; space++)
        bytes_put64(listing + AT_BAGS + 8 * space, (uint64_t)tsp_createBag(bags, 0));
    for (tsp_ItemNo next = 0; (next = tsp_nextItem(bags, first, next + 1)) > 0;)
        tsp_putItem(bags, (tsp_BagNo)bytes_get64(listing + AT_BAGS), next - 1, bytes,
                    tsp_retrieveItem(bags, first, next, bytes, sizeof bytes));
    return tsp_deleteBag(bags, first) == 0 && tsp_modifyItem(bags, 0, item, listing, length) == 0 &&
           tsp_commitBags(bags) == 0;
}

#endif
