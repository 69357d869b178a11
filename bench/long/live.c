/* A store in use, of a million records or so many:
 *   live-bench follow FROM TO [RECORDS]   beside tsp copy --follow
 *   live-bench gc URI [RECORDS]           with gc=auto
 * Each commit changes one record, and replaces another with a new one. */
#include "support/array.h"
#include "support/random.h"
#include "support/text.h"
#include "tools/common/cli.h"
#include "tools/common/scratch.h"

#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { FANOUT = 250, RECORD_SLOTS = 6, COMMITS_A_SECOND = 200, SPELLS = 6, SPELL_SECONDS = 2 };
enum { AT_TIME, AT_SHELVES, AT_SPARE, ROOT_SLOTS };
enum { STRING_BYTES = 100000, STRING_COMMITS = 2000 };

static uint64_t records, seed = 1;

static tsp_OID shelf_of(tsp_Store s, uint64_t index) {
    return tsp_getWord(s, tsp_getWord(s, tsp_getRoot(s), AT_SHELVES), index / FANOUT);
}

/* It refers to one of the first records, which are never replaced. */
static void put_record(tsp_Store s, uint64_t index) {
    const tsp_OID record = tsp_newArrayInit(s, tsp_Format_TAGGED, RECORD_SLOTS, index * 2);
    const uint64_t other = random_below(&seed, min64(index, records / 2));
    tsp_setWord(s, shelf_of(s, index), index % FANOUT, record);
    tsp_setWord(s, record, 0, tsp_getWord(s, shelf_of(s, other), other % FANOUT));
}

static void create(const char *uri) {
    tsp_Store s = tsp_createStore(uri, tsp_NIL, NULL);
    const tsp_OID shelves = tsp_newArray(s, tsp_Format_TAGGED, records / FANOUT + 1);
    tsp_setRoot(s, tsp_newArray(s, tsp_Format_TAGGED, ROOT_SLOTS));
    tsp_setWord(s, tsp_getRoot(s), AT_SHELVES, shelves);
    for (uint64_t i = 0; i < records; i++) {
        if (i % FANOUT == 0)
            tsp_setWord(s, shelves, i / FANOUT, tsp_newArray(s, tsp_Format_TAGGED, FANOUT));
        put_record(s, i);
    }
    tsp_prepareAndCommit(s);
    tsp_closeStore(s);
}

static tsp_Tagged now_as_word(void) {
    return TSP_IMMEDIATE(cli_now() * 1e6);
}

typedef struct {
    double prepare, whole;
} Times;

static Times commit(tsp_Store s) {
    const double start = cli_now();
    tsp_prepareCommit(s);
    const double prepared = cli_now();
    tsp_commit(s);
    return (Times){prepared - start, cli_now() - start};
}

static Times change(tsp_Store s) {
    const uint64_t index = random_below(&seed, records);
    tsp_setWord(s, tsp_getWord(s, shelf_of(s, index), index % FANOUT), 1, now_as_word());
    put_record(s, records - 1 - random_below(&seed, records / 2));
    tsp_setWord(s, tsp_getRoot(s), AT_TIME, now_as_word());
    return commit(s);
}

/* ---- Following ---- */

typedef struct {
    pid_t pid;
    FILE *reports;
} Follower;

static void await_state(const Follower *follower, const char *state) {
    char line[256];
    while (fgets(line, sizeof line, follower->reports))
        if (strstr(line, state))
            return;
    exit(cli_fail("the follower has ended"));
}

static Follower start_follower(const char *from, const char *to) {
    int ends[2];
    const pid_t pid = pipe(ends) == 0 ? fork() : -1;
    if (pid == 0 && prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && dup2(ends[1], STDOUT_FILENO) >= 0)
        execl(TSP_PROGRAM, "tsp", "copy", "--follow", "--json", from, to, (char *)NULL);
    if (pid <= 0)
        exit(cli_fail("cannot start the follower"));
    close(ends[1]);
    const Follower follower = {pid, fdopen(ends[0], "r")};
    await_state(&follower, "\"following\"");
    return follower;
}

static double peak_mb(pid_t pid) {
    char line[128];
    double kb = 0;
    snprintf(line, sizeof line, "/proc/%d/status", (int)pid);
    FILE *status = fopen(line, "re");
    while (status && fgets(line, sizeof line, status))
        kb = strncmp(line, "VmHWM:", 6) == 0 ? strtod(line + 6, NULL) : kb;
    if (status)
        fclose(status);
    return kb / 1024;
}

static void stop_follower(const Follower *follower) {
    int status;
    kill(follower->pid, SIGINT);
    await_state(follower, "\"finished\"");
    if (waitpid(follower->pid, &status, 0) < 0 || status != 0)
        exit(cli_fail("the follower has failed"));
    fclose(follower->reports);
}

/* Gives the mean time of a commit. The lag is the age of the newest commit that the replica has. */
static double write_at_pace(tsp_Store s, tsp_Store replica, double *lag) {
    const int count = SPELL_SECONDS * COMMITS_A_SECOND;
    const double start = cli_now();
    double total = 0;
    for (int i = 1; i <= count; i++) {
        total += change(s).whole;
        if (replica && i % 4 == 0) {
            tsp_rollback(replica);
            const double seen = (double)tsp_getWord(replica, tsp_getRoot(replica), AT_TIME) / 2e6,
                         age = cli_now() - (seen > start ? seen : start);
            *lag = age > *lag ? age : *lag;
        }
        const double rest = start + (double)i / COMMITS_A_SECOND - cli_now();
        usleep(rest > 0 ? (unsigned)(rest * 1e6) : 0);
    }
    return total / count;
}

static double measure_lag(tsp_Store s, const char *to) {
    char *reading = text_format("%s&mode=ro", to);
    tsp_Store replica = reading ? tsp_openStore(reading, &(tsp_Error){0}) : NULL;
    double lag = replica ? 0 : -1;
    for (int i = 0; replica && i < SPELLS / 2; i++)
        write_at_pace(s, replica, &lag);
    tsp_closeStore(replica);
    free(reading);
    return lag;
}

/* Spells with and without the follower take turns, as a disk's speed drifts. */
static void measure_following(const char *from, const char *to) {
    create(from);
    tsp_Store s = tsp_openStore(from, NULL);
    double start = cli_now(), alone = 0, beside = 0, resuming = 0, pause = 0;
    Follower follower = start_follower(from, to);
    printf("first copy          %7.2f s\n", cli_now() - start);
    const double lag = measure_lag(s, to);
    printf("follower's peak     %7.0f MB\n", peak_mb(follower.pid));
    for (int i = 0; i < SPELLS; i++) {
        beside += write_at_pace(s, NULL, NULL);
        start = cli_now();
        stop_follower(&follower);
        pause += cli_now() - start;
        alone += write_at_pace(s, NULL, NULL);
        start = cli_now();
        follower = start_follower(from, to);
        resuming += cli_now() - start;
    }
    stop_follower(&follower);
    tsp_closeStore(s);
    printf(lag < 0 ? "longest lag         (the replica cannot be read meanwhile)\n"
                   : "longest lag         %7.2f s\n",
           lag);
    printf("commit alone        %7.3f ms\ncommit beside it    %7.3f ms\n", alone / SPELLS * 1e3,
           beside / SPELLS * 1e3);
    printf("interrupt to exit   %7.2f s\nresuming            %7.2f s\n", pause / SPELLS,
           resuming / SPELLS);
}

/* ---- Collecting ---- */

static void hold_nothing(tsp_Store s, tsp_VisitFunction visit) {
    (void)s, (void)visit;
}

static tsp_Store open_collecting(const char *uri) {
    char *collecting = text_format("%s&gc=auto&grace=1000", uri);
    tsp_Store s = tsp_openStore(collecting, NULL);
    tsp_setEnumerator(s, hold_nothing);
    free(collecting);
    return s;
}

static Times replace_string(tsp_Store s) {
    tsp_setWord(s, tsp_getRoot(s), AT_SPARE, tsp_newByteArray(s, tsp_Format_BYTE, STRING_BYTES));
    return commit(s);
}

static double megabytes_of(tsp_Store s) {
    return (double)tsp_statistic(s, tsp_Statistic_DISK_BYTES) / 1e6;
}

/* The collector works in the prepare. */
static void measure_pauses(tsp_Store s, const char *name, Times (*work)(tsp_Store s), int count) {
    Times longest = {0}, total = {0};
    double megabytes = 0, next_look = 0;
    for (int i = 0; i < count; i++) {
        const Times times = work(s);
        total = (Times){total.prepare + times.prepare, total.whole + times.whole};
        longest.prepare = times.prepare > longest.prepare ? times.prepare : longest.prepare;
        longest.whole = times.whole > longest.whole ? times.whole : longest.whole;
        const double start = cli_now();
        if (start < next_look)
            continue;
        const double size = megabytes_of(s); /* which takes a server long */
        megabytes = size > megabytes ? size : megabytes;
        next_look = start + 10 * (cli_now() - start);
    }
    tsp_check(s, NULL);
    printf("%-28s %8.2f %8.1f %8.2f %8.1f %8.1f %8.0f\n", name, total.prepare / count * 1e3,
           longest.prepare * 1e3, total.whole / count * 1e3, longest.whole * 1e3, megabytes,
           (double)(tsp_statistic(s, tsp_Statistic_STORED_OBJECTS) -
                    tsp_statistic(s, tsp_Statistic_REACHABLE_OBJECTS)));
}

static void measure_collecting(const char *uri) {
    printf("%-28s %17s %17s %8s %8s\n%-28s %8s %8s %8s %8s %8s %8s\n", "", "prepare (ms)",
           "commit (ms)", "files", "garbage", "", "mean", "longest", "mean", "longest", "MB",
           "left");
    create(uri);
    tsp_Store s = open_collecting(uri);
    measure_pauses(s, "small commits", change, (int)(records / 50));
    measure_pauses(s, "100 KB strings", replace_string, STRING_COMMITS);
    tsp_setWord(s, tsp_getRoot(s), AT_SHELVES, tsp_NIL);
    measure_pauses(s, "the same, records dropped", replace_string, STRING_COMMITS);
    tsp_closeStore(s);
    tsp_deleteStore(uri, NULL);
    records = 0;
    create(uri);
    s = open_collecting(uri);
    measure_pauses(s, "the same, in an empty store", replace_string, STRING_COMMITS);
    tsp_closeStore(s);
}

int main(int argc, char **argv) {
    const int stores = argc > 1 && strcmp(argv[1], "follow") == 0 ? 2 : 1;
    Scratch scratches[2] = {{0}};
    char *uris[2] = {0};
    tsp_Error error;
    records = argc > 2 + stores ? strtoull(argv[2 + stores], NULL, 10) : 1000000;
    if (argc < 2 + stores || records < FANOUT || (stores == 1 && strcmp(argv[1], "gc") != 0))
        return cli_fail("usage: live-bench follow FROM TO [RECORDS], or gc URI [RECORDS]");
    bool ok = true;
    for (int i = 0; ok && i < stores; i++)
        ok = (scratch_open(&scratches[i], argv[2 + i], &error) || !cli_fail("%s", error.message)) &&
             (uris[i] = scratch_uri(&scratches[i], i ? "replica" : "live", "sync=on"));
    setvbuf(stdout, NULL, _IOLBF, 0);
    if (ok && stores == 2)
        measure_following(uris[0], uris[1]);
    else if (ok)
        measure_collecting(uris[0]);
    for (int i = 0; i < stores; i++) {
        if (uris[i])
            tsp_deleteStore(uris[i], &error);
        free(uris[i]);
        scratch_close(&scratches[i]);
    }
    return !ok;
}
