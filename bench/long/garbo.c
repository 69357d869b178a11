/* Times `cpoms garbo -a` on stores of growing size: garbo-bench [DIRECTORY].
 *
 * Each object takes 96 bytes and an index entry of 4. A third are garbage. The live ones form a
 * chain, and each also points at two older ones: nearby nine times in ten, and otherwise anywhere.
 */
#include "support/array.h"
#include "support/random.h"
#include "support/text.h"
#include "tools/common/cli.h"
#include "tools/common/scratch.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

enum { SLOTS = 10, OBJECT_BYTES = 100, OBJECTS_PER_COMMIT = 300000 };

static void build(const char *uri, uint64_t objects) {
    tsp_Store s = tsp_createStore(uri, tsp_NIL, NULL);
    Words live = {0};
    uint64_t random = 1;
    tsp_Tagged garbage = tsp_NIL;
    const tsp_OID root = tsp_newArray(s, tsp_Format_TAGGED, 2);
    tsp_setRoot(s, root);
    for (uint64_t i = 1; i <= objects; i++) {
        const tsp_OID oid = tsp_newArrayInit(s, tsp_Format_TAGGED, SLOTS, 2 * i);
        for (tsp_Word slot = 0; i % 3 != 0 && live.count > 0 && slot < 3; slot++) {
            const uint64_t reach = slot == 0                       ? 1
                                   : random_below(&random, 10) > 0 ? live.count / 100
                                                                   : live.count;
            tsp_setWord(s, oid, slot, live.items[live.count - 1 - random_below(&random, reach)]);
        }
        if (i % 3 == 0) {
            tsp_setWord(s, oid, 0, garbage);
            garbage = oid;
        } else if (!array_push(&live, oid)) {
            abort();
        }
        tsp_setWord(s, root, i % 3 == 0, oid);
        if (i % OBJECTS_PER_COMMIT == 0 || i == objects)
            tsp_prepareAndCommit(s);
    }
    tsp_setWord(s, root, 1, tsp_NIL);
    tsp_prepareAndCommit(s);
    tsp_closeStore(s);
}

static bool succeeds(pid_t child, struct rusage *usage) {
    int status;
    return wait4(child, &status, 0, usage) == child && status == 0;
}

/* The store is built in a child, so that garbo is forked from a small process. */
static bool measure(const Scratch *scratch, uint64_t objects) {
    char *uri = scratch_uri(scratch, "store", ""),
         *directory = text_format("%s/store", scratch->directory);
    struct rusage usage;
    fflush(stdout);
    pid_t child = fork();
    if (child == 0) {
        build(uri, objects);
        _exit(0);
    }
    bool ok = succeeds(child, &usage);
    const double start = cli_now();
    if (ok && (child = fork()) == 0) {
        dup2(open("/dev/null", O_WRONLY), STDOUT_FILENO);
        execl(CPOMS_PROGRAM, "cpoms", "-d", directory, "garbo", "-a", (char *)NULL);
        _exit(1);
    }
    ok = ok && succeeds(child, &usage);
    const double seconds = cli_now() - start, megabytes = (double)objects * OBJECT_BYTES / 1e6;
    if (ok)
        printf("%10.0f %8.0f %8.2f %7.0f %10.0f %11.1f %12.1f\n", (double)objects, megabytes,
               seconds, megabytes / seconds, megabytes * 2 / 3 / seconds,
               (double)usage.ru_maxrss / 1e3, (double)usage.ru_maxrss * 1024 / (double)objects);
    ok = ok && tsp_deleteStore(uri, NULL);
    free(uri);
    free(directory);
    return ok;
}

int main(int argc, char **argv) {
    char *place = text_format("cpoms:%s", argc > 1 ? argv[1] : ".");
    Scratch scratch;
    tsp_Error error = {tsp_Failure_ERROR, "a step failed"};
    bool ok = scratch_open(&scratch, place, &error);
    puts("   objects       MB  seconds    MB/s  live MB/s   memory MB  bytes/object");
    for (uint64_t objects = 100000; ok && objects <= 10000000; objects *= 10)
        ok = measure(&scratch, objects);
    scratch_close(&scratch);
    free(place);
    return ok ? CLI_SUCCESS : cli_fail("%s", error.message);
}
