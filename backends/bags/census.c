#include "backends/bags/census.h"

#include "backends/bags/catalog.h"
#include "support/invariant.h"

enum { LONGEST_LISTING = 1024 };

void census_check(const Census *census) {
    for (size_t i = 0; i < census->bags.count; i++) {
        const CountedBag *bag = &census->bags.items[i];
        INVARIANT(bag->directory < census->directories.count && bag->store <= census->stores.count);
        INVARIANT(census_bag(census, bag->number) == bag && (!bag->is_stripe || bag->store));
    }
}

int census_ask(tsp_Bags b, tsp_BagReport report, RowHandler handler, void *data) {
    tsp_BagField fields[MOST_FIELDS];
    for (int64_t from = 0;;) {
        const Reply reply = client_call(b, &(Request){OP_REPORT, .bag = from, .argument = report});
        if (reply.status < 0)
            return (int)reply.status;
        for (size_t at = 0; at < reply.size;) {
            const int count = wire_get_row(&reply, &at, fields);
            if (count == 0)
                return client_fail(b, tsp_BagError_PACKET, "the server's report is malformed");
            handler(data, fields, count);
        }
        if (reply.status <= from)
            return 0;
        from = reply.status;
    }
}

tsp_BagField census_field(const tsp_BagField *fields, int count, const char *name) {
    for (int i = 0; i < count; i++)
        if (strcmp(fields[i].name, name) == 0)
            return fields[i];
    return (tsp_BagField){.name = name};
}

static void count_directory(void *data, const tsp_BagField *fields, int count) {
    Census *census = data;
    const char *state = census_field(fields, count, "state").text;
    census->is_starved |= !array_push(
        &census->directories, (CountedDirectory){census_field(fields, count, "bytes").number,
                                                 state && strcmp(state, "active") == 0,
                                                 state && strcmp(state, "drained") == 0});
}

static void count_bag(void *data, const tsp_BagField *fields, int count) {
    Census *census = data;
    const CountedBag bag = {census_field(fields, count, "bag").number,
                            census_field(fields, count, "bytes").number,
                            census_field(fields, count, "holds").number,
                            .directory = (size_t)census_field(fields, count, "directory").number};
    if (bag.directory >= census->directories.count ||
        map_get(&census->by_number, (uint64_t)bag.number))
        return;
    census->is_starved |= !array_push(&census->bags, bag) ||
                          !map_put(&census->by_number, (uint64_t)bag.number, census->bags.count);
}

CountedBag *census_bag(const Census *census, int64_t number) {
    const uint64_t found = map_get(&census->by_number, (uint64_t)number);
    return found ? &census->bags.items[found - 1] : NULL;
}

/* One that is damaged, or goes meanwhile, is counted as far as it can be. */
static void count_store(tsp_Bags b, Census *census, tsp_ItemNo item) {
    uint8_t bytes[LONGEST_LISTING];
    const int64_t size = tsp_retrieveItem(b, CATALOG_BAG, item, bytes, sizeof bytes);
    CountedStore store = {.name = ""};
    Listing listing;
    const char *name;
    size_t length;
    if (size < 0 ||
        !catalog_decode(&(Item){(uint64_t)item, bytes, min64((uint64_t)size, sizeof bytes)},
                        &listing, &name, &length))
        return;
    memcpy(store.name, name, min64(length, LONGEST_STORE_NAME));
    catalog_read_layout(&(Link){.b = b}, &listing, &store.layout, &(tsp_Error){0});
    census->is_starved |= !array_push(&census->stores, store);
    for (size_t i = 0; !census->is_starved && i < store.layout.count; i++) {
        CountedBag *bag = census_bag(census, store.layout.bags[i]);
        if (bag) {
            bag->store = census->stores.count;
            bag->is_stripe = i > 0 && store.layout.stripes > 0;
        }
    }
}

int census_take(tsp_Bags b, Census *census) {
    *census = (Census){0};
    int64_t status = census_ask(b, tsp_BagReport_DIRECTORIES, count_directory, census);
    if (status == 0)
        status = census_ask(b, tsp_BagReport_BAGS, count_bag, census);
    for (; status >= 0 && (status = tsp_nextItem(b, CATALOG_BAG, status)) >= 0; status++)
        count_store(b, census, status);
    if (status != tsp_BagError_ITEM_DNE)
        return (int)status;
    if (census->is_starved)
        return client_fail(b, tsp_BagError_NO_MEMORY, "out of memory");
    RUN_CHECK(census_check(census));
    return 0;
}

void census_free(Census *census) {
    array_free(&census->directories);
    array_free(&census->bags);
    array_free(&census->stores);
    map_free(&census->by_number);
}
