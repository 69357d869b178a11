/* The operations of the ADAMS report's section 6.3, on items of 16 bytes:  bags-bench SOCKET
 * [COUNT] */
#include "support/array.h"
#include "tools/common/cli.h"

#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <tsp/bags.h>
#include <unistd.h>

enum { ITEM_BYTES = 16, CLIENTS = 8, ROUNDS = 5, BARE_BYTES = 32 };

static const char *socket_path;
static tsp_Bags b;
static tsp_BagNo bag, *bags;
static int bare[2];
static char item[BARE_BYTES];

static int64_t need(int64_t result) {
    if (result < 0)
        _exit(cli_fail("%s", tsp_bagMessage(b)));
    return result;
}

static int64_t echo(int fd, bool is_first) {
    return (!is_first || write(fd, item, BARE_BYTES) > 0) && read(fd, item, BARE_BYTES) > 0 &&
                   (is_first || write(fd, item, BARE_BYTES) > 0)
               ? 0
               : -1;
}

/* clang-format off */
static int64_t round_trip(int64_t i)  { return (void)i, echo(bare[0], true); }
static int64_t server_noop(int64_t i) { return (void)i, tsp_bagNoop(b, -1); }
static int64_t worker_noop(int64_t i) { return (void)i, tsp_bagNoop(b, 0); }
static int64_t create_bag(int64_t i)  { return bags[i] = tsp_createBag(b, 0); }
static int64_t delete_bag(int64_t i)  { return tsp_deleteBag(b, bags[i]); }
static int64_t insert(int64_t i)      { return (void)i, tsp_insertItem(b, bag, item, ITEM_BYTES); }
static int64_t retrieve(int64_t i)    { return tsp_retrieveItem(b, bag, i, item, ITEM_BYTES); }
static int64_t modify(int64_t i)      { return tsp_modifyItem(b, bag, i, item, ITEM_BYTES); }
static int64_t delete_item(int64_t i) { return tsp_deleteItem(b, bag, i); }
/* clang-format on */

static int64_t reconnect(int64_t i) {
    (void)i;
    need(tsp_closeConnection(b));
    return tsp_openConnection(b, socket_path, 0);
}

static const struct {
    const char *name;
    int64_t (*run)(int64_t index);
} operations[] = {{"Bare socket round trip", round_trip},
                  {"Server no-op", server_noop},
                  {"Worker no-op", worker_noop},
                  {"Connect and disconnect", reconnect},
                  {"Item insertion", insert},
                  {"Item retrieval", retrieve},
                  {"Item modification", modify},
                  {"Item deletion", delete_item},
                  {"Bag creation", create_bag},
                  {"Bag deletion", delete_bag}};

static int compare(const void *left, const void *right) {
    return (*(const double *)left > *(const double *)right) -
           (*(const double *)left < *(const double *)right);
}

static double median(double *samples) {
    qsort(samples, ROUNDS, sizeof *samples, compare);
    return samples[ROUNDS / 2];
}

/* Commits a second, where all insert into the same bag. */
static double commit_rate(int clients, int64_t count) {
    const double start = cli_now();
    for (int client = 0; client < clients; client++) {
        if (fork() != 0)
            continue;
        need(reconnect(0));
        for (int64_t i = 0; i < count; i++)
            need(insert(i));
        _exit(0);
    }
    for (int client = 0, status; client < clients; client++)
        if (wait(&status) < 0 || status != 0)
            _exit(CLI_FAILURE);
    return (double)(clients * count) / (cli_now() - start);
}

/* Bags come and go in rounds of their own, since that leaves the worker busy for a while. */
static void time_operations(int64_t count) {
    const size_t bounds[] = {0, COUNT_OF(operations) - 2, COUNT_OF(operations)};
    double times[COUNT_OF(operations)][ROUNDS];
    for (int round = 0; round < 2 * ROUNDS; round++) {
        for (size_t op = bounds[round / ROUNDS]; op < bounds[round / ROUNDS + 1]; op++) {
            const double start = cli_now();
            for (int64_t i = 0; i < count; i++)
                need(operations[op].run(i));
            times[op][round % ROUNDS] = (cli_now() - start) / (double)count * 1e6;
        }
    }
    for (size_t op = 0; op < COUNT_OF(operations); op++)
        printf("%-24s %8.1f us %6.1fx\n", operations[op].name, median(times[op]),
               median(times[op]) / median(times[0]));
}

int main(int argc, char **argv) {
    const int64_t count = argc > 2 ? strtol(argv[2], NULL, 10) : 1000;
    double alone[ROUNDS], together[ROUNDS];
    if (argc < 2 || count < 1 || socketpair(AF_UNIX, SOCK_STREAM, 0, bare) != 0)
        return cli_fail("usage: bags-bench SOCKET [COUNT]");
    if (fork() == 0) {
        close(bare[0]);
        while (echo(bare[1], false) == 0)
            continue;
        _exit(0);
    }
    socket_path = argv[1];
    if (!(b = tsp_newBags()) || !(bags = calloc((size_t)count, sizeof *bags)))
        return cli_fail("out of memory");
    need(tsp_openConnection(b, socket_path, 0));
    bag = need(tsp_createBag(b, 0));
    for (int round = 0; round < ROUNDS; round++) {
        alone[round] = commit_rate(1, count);
        together[round] = commit_rate(CLIENTS, count);
    }
    need(tsp_deleteBag(b, bag));
    bag = need(tsp_createBag(b, 0));
    time_operations(count);
    printf("One client               %8.0f commits/s\nEight clients            %8.0f commits/s "
           "%.1fx\n",
           median(alone), median(together), median(together) / median(alone));
    return (int)need(tsp_deleteBag(b, bag));
}
