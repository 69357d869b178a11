/* tsp_reportBags. The server knows nothing of stores, so what concerns them is added here. */
#include "backends/bags/census.h"

static void report_store(const Census *census, const CountedStore *store, RowHandler handler,
                         void *data) {
    const CountedBag *first = census_bag(census, store->layout.bags[0]);
    bool is_used[MOST_DIRECTORIES] = {false};
    int64_t bytes = 0, directories = 0;
    for (size_t i = 0; i < store->layout.count; i++) {
        const CountedBag *bag = census_bag(census, store->layout.bags[i]);
        if (!bag || bag->directory >= MOST_DIRECTORIES)
            continue;
        bytes += bag->bytes;
        directories += !is_used[bag->directory];
        is_used[bag->directory] = true;
    }
    const tsp_BagField fields[] = {{"store", store->name, 0},
                                   {"stripes", NULL, (int64_t)store->layout.stripes},
                                   {"directories", NULL, directories},
                                   {"bytes", NULL, bytes},
                                   {"clients", NULL, first ? first->holds : 0}};
    handler(data, fields, COUNT_OF(fields));
}

typedef struct {
    const Census *census;
    RowHandler handler;
    void *data;
} Relay;

static void add_store(void *context, const tsp_BagField *fields, int count) {
    const Relay *relay = context;
    tsp_BagField all[MOST_FIELDS + 1];
    const CountedBag *bag = census_bag(relay->census, census_field(fields, count, "bag").number);
    memcpy(all, fields, (size_t)count * sizeof *fields);
    all[count] = (tsp_BagField){
        "store", bag && bag->store ? relay->census->stores.items[bag->store - 1].name : "", 0};
    relay->handler(relay->data, all, count + 1);
}

int tsp_reportBags(tsp_Bags b, tsp_BagReport report, RowHandler handler, void *data) {
    Census census;
    if (!handler)
        return client_fail(b, tsp_BagError_OPCODE, "a report needs a handler");
    if (report != tsp_BagReport_STORES && report != tsp_BagReport_BAGS &&
        report != tsp_BagReport_LOCKS && report != tsp_BagReport_HANDLES)
        return census_ask(b, report, handler, data);
    int status = census_take(b, &census);
    if (status == 0 && report != tsp_BagReport_STORES)
        status = census_ask(b, report, add_store, &(Relay){&census, handler, data});
    for (size_t i = 0; status == 0 && report == tsp_BagReport_STORES && i < census.stores.count;
         i++)
        report_store(&census, &census.stores.items[i], handler, data);
    census_free(&census);
    return status;
}
