/* Time and anonymous memory at scale, with the default cache of 64 MiB: scale-bench URI [OBJECTS].
 *
 * An object has 12 slots. All hang from a list, and each also points at three older ones: within
 * the latest 1% nine times in ten, and otherwise anywhere. The traversal reads every slot of every
 * object, in the list's order. The churn replaces a tenth of 100,000 objects in each round, and
 * collects.
 */
#include "support/array.h"
#include "support/random.h"
#include "support/text.h"
#include "tools/common/cli.h"
#include "tools/common/scratch.h"

#include <fcntl.h>
#include <string.h>
#include <sys/wait.h>
#include <tsp/value.h>
#include <unistd.h>

enum { SLOTS = 12, LINKS = 3, OBJECTS_PER_COMMIT = 200000, POLL_MICROSECONDS = 2000 };
enum { CHURN_OBJECTS = 100000, CHURN_ROUNDS = 60, GIGABYTE = 1000000000 };

typedef struct {
    char *uri, *second_uri, *stream;
    uint64_t objects;
} Setup;

static void build(const Setup *setup) {
    tsp_Store s = tsp_createStore(setup->uri, tsp_NIL, NULL);
    Words all = {0};
    uint64_t random = 1;
    tsp_setRoot(s, tsp_newList(s));
    for (uint64_t i = 0; i < setup->objects; i++) {
        const tsp_OID oid = tsp_newArrayInit(s, tsp_Format_TAGGED, SLOTS, 2 * i);
        for (tsp_Word slot = 0; i > 0 && slot < LINKS; slot++) {
            const uint64_t reach =
                random_below(&random, 10) > 0 ? min64(i, setup->objects / 100) : i;
            tsp_setWord(s, oid, slot, all.items[i - 1 - random_below(&random, reach)]);
        }
        tsp_listAppend(s, tsp_getRoot(s), oid);
        if (!array_push(&all, oid))
            abort();
        if ((i + 1) % OBJECTS_PER_COMMIT == 0 || i + 1 == setup->objects)
            tsp_prepareAndCommit(s);
    }
    tsp_closeStore(s);
}

static void open_only(const Setup *setup) {
    tsp_closeStore(tsp_openStore(setup->uri, NULL));
}

static void traverse(const Setup *setup) {
    tsp_Store s = tsp_openStore(setup->uri, NULL);
    for (uint64_t i = 0; i < setup->objects; i++) {
        tsp_Word slots[SLOTS];
        tsp_getWords(s, SLOTS, tsp_listGet(s, tsp_getRoot(s), i), 0, slots);
        if (slots[LINKS] != 2 * i)
            _exit(1);
    }
    tsp_closeStore(s);
}

static void run_tsp(const char *output, const char *command, const char *first,
                    const char *second) {
    dup2(open(output, O_WRONLY | O_CREAT | O_TRUNC, 0600), STDOUT_FILENO);
    execl(TSP_PROGRAM, "tsp", command, first, second, (char *)NULL);
    _exit(1);
}

static void check(const Setup *setup) {
    run_tsp("/dev/null", "check", setup->uri, NULL);
}

static void dump(const Setup *setup) {
    run_tsp(setup->stream, "dump", setup->uri, NULL);
}

static void load(const Setup *setup) {
    run_tsp("/dev/null", "load", setup->stream, setup->second_uri);
}

static void copy(const Setup *setup) {
    run_tsp("/dev/null", "copy", setup->uri, setup->second_uri);
}

static void collect(const Setup *setup) {
    run_tsp("/dev/null", "gc", setup->uri, NULL);
}

static void gigabyte_array(const Setup *setup) {
    tsp_Store s = tsp_createStore(setup->second_uri, tsp_NIL, NULL);
    tsp_setRoot(s, tsp_newByteArrayInit(s, tsp_Format_BYTE, GIGABYTE, 1));
    tsp_setByte(s, tsp_getRoot(s), GIGABYTE - 1, 2);
    tsp_prepareAndCommit(s);
    tsp_closeStore(s);
    s = tsp_openStore(setup->second_uri, NULL);
    if (tsp_getByte(s, tsp_getRoot(s), 0) != 1 || tsp_getByte(s, tsp_getRoot(s), GIGABYTE - 1) != 2)
        _exit(1);
    tsp_closeStore(s);
}

static double megabytes_on_disk(tsp_Store s) {
    return (double)tsp_statistic(s, tsp_Statistic_DISK_BYTES) / 1e6;
}

static void churn(const Setup *setup) {
    uint64_t random = 1;
    tsp_Store s = tsp_createStore(setup->second_uri, tsp_NIL, NULL);
    tsp_setRoot(s, tsp_newList(s));
    for (uint64_t i = 0; i < CHURN_OBJECTS; i++)
        tsp_listAppend(s, tsp_getRoot(s), tsp_newArray(s, tsp_Format_TAGGED, SLOTS));
    tsp_prepareAndCommit(s);
    printf("churn, MB on disk: fresh %.1f", megabytes_on_disk(s));
    for (int round = 1; round <= CHURN_ROUNDS; round++) {
        for (uint64_t i = 0; i < CHURN_OBJECTS / 10; i++)
            tsp_listSet(s, tsp_getRoot(s), random_below(&random, CHURN_OBJECTS),
                        tsp_newArray(s, tsp_Format_TAGGED, SLOTS));
        tsp_prepareAndCommit(s);
        tsp_gc(s);
        if (round % (CHURN_ROUNDS / 3) == 0)
            printf(", round %d %.1f", round, megabytes_on_disk(s));
    }
    tsp_compact(s);
    printf(", compacted %.1f\n", megabytes_on_disk(s));
    fflush(stdout);
    tsp_closeStore(s);
}

static uint64_t anonymous_kilobytes(pid_t child) {
    char path[64], line[128];
    uint64_t kilobytes = 0;
    snprintf(path, sizeof path, "/proc/%d/status", (int)child);
    FILE *status = fopen(path, "r");
    while (status && fgets(line, sizeof line, status))
        if (strncmp(line, "RssAnon:", strlen("RssAnon:")) == 0)
            kilobytes = strtoull(line + strlen("RssAnon:"), NULL, 10);
    if (status)
        fclose(status);
    return kilobytes;
}

static bool measure(const Setup *setup, const char *name, void (*work)(const Setup *setup)) {
    uint64_t peak = 0;
    int status = 1;
    const double start = cli_now();
    const pid_t child = fork();
    if (child == 0) {
        work(setup);
        _exit(0);
    }
    while (child > 0 && waitpid(child, &status, WNOHANG) == 0) {
        peak = max64(peak, anonymous_kilobytes(child));
        usleep(POLL_MICROSECONDS);
    }
    printf("%-12s %8.3f s %6.0f MB\n", name, cli_now() - start, (double)peak * 1024 / 1e6);
    fflush(stdout);
    tsp_deleteStore(setup->second_uri, &(tsp_Error){0});
    return status == 0;
}

int main(int argc, char **argv) {
    static const struct {
        const char *name;
        void (*work)(const Setup *setup);
    } steps[] = {{"build", build}, {"open", open_only}, {"traverse", traverse},
                 {"check", check}, {"dump", dump},      {"load", load},
                 {"copy", copy},   {"gc", collect},     {"1 GB array", gigabyte_array},
                 {"churn", churn}};
    Setup setup = {.objects = 10000000};
    Scratch scratch;
    tsp_Error error = {tsp_Failure_ERROR, "a step failed"};
    if (argc < 2 || (argc > 2 && !text_to_number(argv[2], false, &setup.objects)))
        return cli_fail("usage: scale-bench URI [OBJECTS]");
    bool ok = scratch_open(&scratch, argv[1], &error);
    if (ok)
        setup = (Setup){scratch_uri(&scratch, "store", ""), scratch_uri(&scratch, "second", ""),
                        text_format("%s/stream", scratch.directory), setup.objects};
    /* The last two do not depend on the number of objects. */
    for (size_t i = 0; ok && i < COUNT_OF(steps) - (argc > 2 ? 2 : 0); i++)
        ok = measure(&setup, steps[i].name, steps[i].work);
    scratch_close(&scratch);
    free(setup.uri);
    free(setup.second_uri);
    free(setup.stream);
    return ok ? CLI_SUCCESS : cli_fail("%s", error.message);
}
