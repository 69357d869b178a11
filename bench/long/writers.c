/* Commits a second, from 1 to 16 writers or from so many:  writers-bench URI [SECONDS [WRITERS]]
 * Each transaction changes one object: the writer's own, or one that all share. */
#include "support/array.h"
#include "tools/common/cli.h"
#include "tools/common/scratch.h"

#include <stdatomic.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum { USUAL_WRITERS = 16, MOST_WRITERS = 256 };

typedef struct {
    atomic_long commits, conflicts, ready;
    _Atomic double end; /* 0 until all are ready */
} Tally;

static void write_for_a_while(const char *uri, tsp_Word index, Tally *tally) {
    tsp_Store s = tsp_openStore(uri, NULL);
    const tsp_OID counter = tsp_getWord(s, tsp_getRoot(s), index);
    tsp_setFailureHandler(s, NULL);
    tsp_prepareAndCommit(s);
    tally->ready++;
    while (tally->end == 0)
        usleep(5000);
    while (cli_now() < tally->end) {
        tsp_setWord(s, counter, 0, tsp_getWord(s, counter, 0) + 1);
        if (tsp_prepareAndCommit(s))
            tally->commits++;
        else if (tsp_lastError(s)->code == tsp_Failure_CONFLICT)
            tally->conflicts++;
        else
            _exit(cli_fail("%s", tsp_lastError(s)->message));
        tsp_clearError(s);
    }
    tsp_closeStore(s);
    _exit(0);
}

static void create(const char *uri) {
    tsp_Store s = tsp_createStore(uri, tsp_NIL, NULL);
    tsp_setRoot(s, tsp_newArray(s, tsp_Format_TAGGED, MOST_WRITERS));
    for (tsp_Word i = 0; i < MOST_WRITERS; i++)
        tsp_setWord(s, tsp_getRoot(s), i, tsp_newArray(s, tsp_Format_WORD, 1));
    tsp_prepareAndCommit(s);
    tsp_closeStore(s);
}

static bool adds_up(const char *uri, long commits) {
    tsp_Store s = tsp_openStore(uri, NULL);
    for (tsp_Word i = 0; i < MOST_WRITERS; i++)
        commits -= (long)tsp_getWord(s, tsp_getWord(s, tsp_getRoot(s), i), 0);
    tsp_closeStore(s);
    return commits == 0 || !cli_fail("the counters do not match the commits");
}

static bool measure(const char *uri, tsp_Word writers, bool shares, double seconds, Tally *tally) {
    bool ok = true;
    tally->commits = tally->conflicts = tally->ready = 0;
    tally->end = 0;
    create(uri);
    fflush(stdout);
    for (tsp_Word i = 0; i < writers; i++)
        if (fork() == 0)
            write_for_a_while(uri, shares ? 0 : i, tally);
    while (ok && tally->ready < (long)writers)
        ok = usleep(1000) == 0 && waitpid(-1, NULL, WNOHANG) == 0;
    tally->end = cli_now() + seconds;
    for (int status; wait(&status) > 0;)
        ok &= status == 0;
    printf(" %10.0f %10.0f", (double)tally->commits / seconds, (double)tally->conflicts / seconds);
    return ok && adds_up(uri, tally->commits) && tsp_deleteStore(uri, NULL);
}

int main(int argc, char **argv) {
    Scratch scratch;
    tsp_Error error;
    const double seconds = argc > 2 ? strtod(argv[2], NULL) : 2;
    const tsp_Word most = argc > 3 ? strtoul(argv[3], NULL, 10) : USUAL_WRITERS;
    Tally *tally =
        mmap(NULL, sizeof *tally, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (argc < 2 || !(seconds > 0) || most < 1 || most > MOST_WRITERS || tally == MAP_FAILED)
        return cli_fail("usage: writers-bench URI [SECONDS [WRITERS]]");
    bool ok = scratch_open(&scratch, argv[1], &error) || !cli_fail("%s", error.message);
    char *uri = ok ? scratch_uri(&scratch, "writers", "") : NULL;
    printf("%7s %21s %21s\n%7s %10s %10s %10s %10s\n", "", "own objects", "one object", "writers",
           "commits/s", "conflicts", "commits/s", "conflicts");
    for (tsp_Word writers = argc > 3 ? most : 1; uri && ok && writers <= most; writers *= 2) {
        printf("%7d", (int)writers);
        ok = measure(uri, writers, false, seconds, tally) &&
             measure(uri, writers, true, seconds, tally);
        putchar('\n');
    }
    free(uri);
    scratch_close(&scratch);
    return !ok;
}
