/* Writers of one container:  containers-bench URI [SECONDS]
 *
 * Each transaction adds one key to a table or map of 10,000, or appends to a list. Last, a slow one
 * looks up a key, works for 20 ms and writes its own object, beside a writer that adds other keys.
 */
#include "support/array.h"
#include "tools/common/cli.h"
#include "tools/common/scratch.h"

#include <stdatomic.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <tsp/value.h>
#include <unistd.h>

enum { WRITERS = 8, FIRST_KEYS = 10000, WORK_MICROSECONDS = 20000 };
typedef enum { TABLE, MAP, LIST, SLOW } Kind;

typedef struct {
    atomic_long commits, conflicts;
} Tally;

typedef struct {
    const char *uri;
    double seconds, start;
    Tally *tallies; /* by kind, and shared with the writers */
} Run;

static void add(tsp_Store s, Kind kind, long writer, long number) {
    char key[48];
    const tsp_OID oid = tsp_getWord(s, tsp_getRoot(s), kind);
    snprintf(key, sizeof key, "%lx %ld", (unsigned long)number * 2654435761U % 1000003, writer);
    if (kind == LIST)
        tsp_listAppend(s, oid, tsp_newInteger(s, number));
    else
        (kind == TABLE ? tsp_tablePut : tsp_mapPut)(s, oid, tsp_stringKey(key),
                                                    tsp_newInteger(s, number));
}

static void work_slowly(tsp_Store s, long number) {
    const tsp_OID root = tsp_getRoot(s);
    tsp_tableGet(s, tsp_getWord(s, root, TABLE), tsp_stringKey("0 0"), NULL);
    usleep(WORK_MICROSECONDS);
    tsp_setWord(s, tsp_getWord(s, root, SLOW), 0, (tsp_Word)number);
}

/* A conflict is only counted: tsp_retry would hide it behind the lock. */
static _Noreturn void write_for_a_while(const Run *run, Kind kind, long writer) {
    tsp_Store s = tsp_openStore(run->uri, NULL);
    tsp_setFailureHandler(s, NULL);
    tsp_prepareAndCommit(s);
    while (cli_now() < run->start)
        usleep(1000);
    for (long number = 0; cli_now() < run->start + run->seconds; number++) {
        if (kind == SLOW)
            work_slowly(s, number);
        else
            add(s, kind, writer, number);
        if (tsp_prepareAndCommit(s))
            run->tallies[kind].commits++;
        else if (tsp_lastError(s)->code == tsp_Failure_CONFLICT)
            run->tallies[kind].conflicts++;
        else
            _exit(cli_fail("%s", tsp_lastError(s)->message));
        tsp_clearError(s);
    }
    tsp_closeStore(s);
    _exit(0);
}

static void create(const char *uri, Kind kind) {
    tsp_Store s = tsp_createStore(uri, tsp_NIL, NULL);
    const tsp_Word slots[] = {tsp_newTable(s), tsp_newMap(s), tsp_newList(s),
                              tsp_newArray(s, tsp_Format_WORD, 1)};
    tsp_setRoot(s, tsp_newArray(s, tsp_Format_TAGGED, COUNT_OF(slots)));
    tsp_setWords(s, COUNT_OF(slots), tsp_getRoot(s), 0, slots);
    for (long number = 0; number < FIRST_KEYS; number++)
        add(s, kind, 0, number);
    tsp_prepareAndCommit(s);
    tsp_closeStore(s);
}

static bool adds_up(const Run *run, Kind kind) {
    tsp_Store s = tsp_openStore(run->uri, NULL);
    const tsp_Word count =
        (kind == TABLE ? tsp_tableCount
         : kind == MAP ? tsp_mapCount
                       : tsp_listLength)(s, tsp_getWord(s, tsp_getRoot(s), kind));
    tsp_closeStore(s);
    return (long)count == FIRST_KEYS + run->tallies[kind].commits ||
           !cli_fail("the count does not match the commits");
}

static bool measure(Run *run, Kind kind, long writers, bool has_slow_one) {
    bool ok = true;
    for (Kind each = TABLE; each <= SLOW; each++)
        run->tallies[each].commits = run->tallies[each].conflicts = 0;
    create(run->uri, kind);
    fflush(stdout);
    run->start = cli_now() + run->seconds / 4;
    for (long writer = has_slow_one ? 0 : 1; writer <= writers; writer++)
        if (fork() == 0)
            write_for_a_while(run, writer == 0 ? SLOW : kind, writer);
    for (int status; wait(&status) > 0;)
        ok &= status == 0;
    const Tally *tally = &run->tallies[has_slow_one ? SLOW : kind];
    printf(" %10.0f %9.1f%%", (double)tally->commits / run->seconds,
           100 * (double)tally->conflicts /
               (double)max64(1, (uint64_t)(tally->commits + tally->conflicts)));
    return ok && adds_up(run, kind) && tsp_deleteStore(run->uri, NULL);
}

int main(int argc, char **argv) {
    static const char *const names[] = {"table", "map", "list", "slow"};
    Scratch scratch;
    tsp_Error error;
    Run run = {.seconds = argc > 2 ? strtod(argv[2], NULL) : 2,
               .tallies = mmap(NULL, (SLOW + 1) * sizeof(Tally), PROT_READ | PROT_WRITE,
                               MAP_SHARED | MAP_ANONYMOUS, -1, 0)};
    if (argc < 2 || !(run.seconds > 0) || run.tallies == MAP_FAILED)
        return cli_fail("usage: containers-bench URI [SECONDS]");
    bool ok = scratch_open(&scratch, argv[1], &error) || !cli_fail("%s", error.message);
    char *uri = ok ? scratch_uri(&scratch, "containers", "") : NULL;
    run.uri = uri;
    printf("%5s %21s %21s\n%5s %10s %10s %10s %10s\n", "", "one writer", "eight writers", "",
           "commits/s", "conflicts", "commits/s", "conflicts");
    for (Kind kind = TABLE; uri && ok && kind <= SLOW; kind++) {
        printf("%5s", names[kind]);
        ok = kind == SLOW ? measure(&run, TABLE, 1, true)
                          : measure(&run, kind, 1, false) && measure(&run, kind, WRITERS, false);
        putchar('\n');
    }
    free(uri);
    scratch_close(&scratch);
    return !ok;
}
