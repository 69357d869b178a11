/* Draining and rebalancing: choosing which bags to move, and where to. A store's stripes grow
 * alike, so they are evened out by their number, and all other bags by their size. */
#include "backends/bags/census.h"

enum { WORTH_MOVING = 64 << 10 };

typedef struct {
    tsp_Bags b;
    Census census;
    bool only_drains;
    int64_t moves;
    size_t stripes[MOST_DIRECTORIES]; /* of the store in hand, by directory */
} Balance;

static bool is_emptier(const Balance *balance, size_t a, size_t b) {
    const CountedDirectory *directories = balance->census.directories.items;
    return balance->stripes[a] != balance->stripes[b] ? balance->stripes[a] < balance->stripes[b]
                                                      : directories[a].bytes < directories[b].bytes;
}

/* Of those that take bags; or `otherwise`. */
static size_t emptiest(const Balance *balance, size_t otherwise) {
    size_t best = SIZE_MAX;
    for (size_t i = 0; i < balance->census.directories.count; i++)
        if (balance->census.directories.items[i].takes_bags &&
            (best == SIZE_MAX || is_emptier(balance, i, best)))
            best = i;
    return best == SIZE_MAX ? otherwise : best;
}

static bool should_move(const Balance *balance, const CountedBag *bag, size_t to) {
    const CountedDirectory *directories = balance->census.directories.items;
    const CountedDirectory *from = &directories[bag->directory];
    if (from->is_drained || balance->only_drains || !from->takes_bags)
        return from->is_drained;
    return bag->is_stripe
               ? balance->stripes[bag->directory] > balance->stripes[to] + 1
               : bag->bytes >= WORTH_MOVING && from->bytes - directories[to].bytes > bag->bytes;
}

static int consider(Balance *balance, CountedBag *bag) {
    const size_t to = emptiest(balance, bag->directory);
    if (!should_move(balance, bag, to))
        return 0;
    const int status = tsp_moveBag(balance->b, bag->number, (int64_t)to);
    if (status < 0) /* which is no matter if it has been deleted */
        return tsp_locateBag(balance->b, bag->number) == tsp_BagError_BAG_DNE ? 0 : status;
    balance->census.directories.items[bag->directory].bytes -= bag->bytes;
    balance->census.directories.items[to].bytes += bag->bytes;
    balance->stripes[bag->directory] -= bag->is_stripe;
    balance->stripes[to] += bag->is_stripe;
    bag->directory = to;
    balance->moves++;
    return 0;
}

static CountedBag *stripe_of(const Balance *balance, const Layout *layout, size_t i) {
    CountedBag *bag = census_bag(&balance->census, layout->bags[i]);
    return bag && bag->is_stripe ? bag : NULL;
}

/* Drained directories go first, so that no stripe moves twice. */
static int even_out(Balance *balance, const Layout *layout) {
    int status = 0;
    for (size_t i = 0; i < layout->count; i++)
        if (stripe_of(balance, layout, i))
            balance->stripes[stripe_of(balance, layout, i)->directory]++;
    for (int pass = 0; pass < 2; pass++) {
        for (size_t i = 0; status == 0 && i < layout->count; i++) {
            CountedBag *bag = stripe_of(balance, layout, i);
            if (bag && (pass > 0 || balance->census.directories.items[bag->directory].is_drained))
                status = consider(balance, bag);
        }
    }
    memset(balance->stripes, 0, sizeof balance->stripes);
    return status;
}

static int64_t balance_once(tsp_Bags b, bool only_drains) {
    Balance balance = {b, .only_drains = only_drains};
    const Census *census = &balance.census;
    int status = census_take(b, &balance.census);
    if (status == 0 && census->directories.count > MOST_DIRECTORIES)
        status = client_fail(b, tsp_BagError_PACKET, "the server has too many directories");
    for (size_t i = 0; status == 0 && i < census->stores.count; i++)
        status = even_out(&balance, &census->stores.items[i].layout);
    for (size_t i = 0; status == 0 && i < census->bags.count; i++)
        if (!census->bags.items[i].is_stripe)
            status = consider(&balance, &census->bags.items[i]);
    census_free(&balance.census);
    return status < 0 ? status : balance.moves;
}

static int64_t set_drained(tsp_Bags b, int64_t directory, bool is_drained) {
    return client_call(b, &(Request){OP_DRAIN, .item = is_drained, .argument = directory}).status;
}

/* It looks again, for bags that were being made as it began. */
int64_t tsp_drainBags(tsp_Bags b, int64_t directory) {
    int64_t moves = set_drained(b, directory, true), total = 0;
    while (moves >= 0 && (moves = balance_once(b, true)) > 0)
        total += moves;
    return moves < 0 ? moves : total;
}

int64_t tsp_refillBags(tsp_Bags b, int64_t directory) {
    const int64_t status = set_drained(b, directory, false);
    return status < 0 ? status : tsp_rebalanceBags(b);
}

int64_t tsp_rebalanceBags(tsp_Bags b) {
    return balance_once(b, false);
}
