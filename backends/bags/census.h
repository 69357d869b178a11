/* What a bag server has: its directories, its bags, and the stores that they belong to. */
#ifndef BAGS_CENSUS_H
#define BAGS_CENSUS_H

#include "backends/bags/link.h"
#include "support/map.h"

typedef struct {
    int64_t bytes;
    bool takes_bags, is_drained;
} CountedDirectory;

typedef struct {
    int64_t number, bytes, holds;
    size_t directory;
    size_t store; /* its index + 1, or 0 */
    bool is_stripe;
} CountedBag;

typedef struct {
    char name[LONGEST_STORE_NAME + 1]; /* empty for a draft */
    Layout layout;
} CountedStore;

typedef struct {
    ARRAY_OF(CountedDirectory) directories;
    ARRAY_OF(CountedBag) bags;
    ARRAY_OF(CountedStore) stores;
    Map by_number; /* to a bag's index + 1 */
    bool is_starved;
} Census;

typedef void (*RowHandler)(void *data, const tsp_BagField *fields, int count);

/* One of the reports that the server makes itself. */
int census_ask(tsp_Bags b, tsp_BagReport report, RowHandler handler, void *data);

/* A row's field. One that it lacks has no text, and the number 0. */
tsp_BagField census_field(const tsp_BagField *fields, int count, const char *name);

/* Returns 0 or a tsp_BagError. Free it in either case. */
int census_take(tsp_Bags b, Census *census);
void census_check(const Census *census);
void census_free(Census *census);

/* NULL if it had gone. */
CountedBag *census_bag(const Census *census, int64_t number);

#endif
