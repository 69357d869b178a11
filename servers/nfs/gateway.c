/* Invariants:
 * 1. Between requests, the only uncommitted changes are the unstable writes that are listed.
 * 2. If another writer conflicts with those, they are done again. If they are lost, the verifier
 *    changes, and the next COMMIT of each file fails too: not every client looks at the verifier.
 */
#include "servers/nfs/gateway.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { BATCH_BYTES = 16 << 20, LONGEST_UNSTABLE_MS = 1000 };
enum { MOST_ATTEMPTS = 100, IDLE_MS = 1000 };
enum { FEWEST_BYTES_TO_COLLECT = 4 << 20, FULL_MS = 600000, REST_MS = 10000 };

/* The bytes are kept only where there are other writers. */
struct Unstable {
    Unstable *next;
    tsp_FileId file;
    int64_t birth;
    uint64_t offset;
    size_t size;
    char bytes[];
};

struct Loss {
    Loss *next;
    tsp_FileId file;
    int cause;
    bool is_reported;
};

static int64_t nanoseconds(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

static int64_t now_ms(void) {
    return nanoseconds(CLOCK_MONOTONIC) / 1000000;
}

static bool has_concurrent_writers(const Gateway *g) {
    return !g->is_read_only && (tsp_capabilities(g->s) & tsp_Capability_MANY_WRITERS);
}

static void report(const tsp_Error *error) {
    fprintf(stderr, "tsp-nfs: %s\n", error->message);
}

static Loss *find_loss(const Gateway *g, tsp_FileId file) {
    Loss *loss = g->losses;
    while (loss && loss->file != file)
        loss = loss->next;
    return loss;
}

/* `cause` is 0 if they are stored. */
static void forget_unstable(Gateway *g, int cause) {
    g->verifier += cause && g->first_unstable;
    for (Unstable *write; (write = g->first_unstable); free(write)) {
        Loss *loss = cause && !find_loss(g, write->file) ? malloc(sizeof *loss) : NULL;
        if (loss) {
            *loss = (Loss){g->losses, write->file, cause, false};
            g->losses = loss;
        }
        g->first_unstable = write->next;
    }
    g->unstable_bytes = 0;
}

int gateway_report_loss(Gateway *g, tsp_FileId file) {
    Loss *loss = find_loss(g, file);
    if (loss)
        loss->is_reported = true;
    return loss ? loss->cause : 0;
}

static void forget_losses(Gateway *g, bool only_reported) {
    for (Loss **link = &g->losses, *loss; (loss = *link);) {
        if (only_reported && !loss->is_reported) {
            link = &loss->next;
        } else {
            *link = loss->next;
            free(loss);
        }
    }
}

static int run(Gateway *g, Work work, void *context) {
    tsp_enter(g->s);
    g->tree = tsp_fileTree(g->s, g->key, tsp_FALSE);
    const int result = g->tree ? work(context) : ESTALE;
    return tsp_leave(g->s) ? result : EIO;
}

static int write_again(void *context) {
    const Gateway *g = context;
    tsp_FileInfo info;
    for (const Unstable *write = g->first_unstable; write; write = write->next)
        if (tsp_getFileInfo(g->s, g->tree, write->file, &info) == 0 && info.birth == write->birth)
            tsp_writeFile(g->s, g->tree, write->file, write->offset, write->bytes, write->size);
    return 0;
}

/* Gives the transaction up after a failure of the store. */
static int start_afresh(Gateway *g) {
    const bool is_full = tsp_lastCause(g->s) == tsp_Failure_STORE_FULL;
    report(tsp_lastError(g->s));
    if (is_full)
        g->full_until_ms = now_ms() + FULL_MS;
    forget_unstable(g, is_full ? ENOSPC : EIO);
    tsp_rollback(g->s);
    g->is_broken = tsp_lastError(g->s) && tsp_lastError(g->s)->code == tsp_Failure_ERROR;
    tsp_clearError(g->s);
    return is_full ? ENOSPC : EIO;
}

int gateway_run_stably(Gateway *g, Work work, void *context) {
    for (int attempt = 1;; attempt++) {
        const int result = work ? run(g, work, context) : 0;
        if (!tsp_lastError(g->s) && tsp_prepareAndCommit(g->s)) {
            forget_unstable(g, 0);
            return result;
        }
        if (attempt == MOST_ATTEMPTS || !tsp_retry(g->s))
            return start_afresh(g);
        if (g->first_unstable && run(g, write_again, g) == EIO)
            return start_afresh(g);
    }
}

int gateway_run_unstably(Gateway *g, Work work, void *context) {
    const int result = tsp_lastError(g->s) ? EIO : run(g, work, context);
    if (tsp_lastError(g->s) && tsp_lastError(g->s)->code == tsp_Failure_CORRUPT) {
        report(tsp_lastError(g->s));
        tsp_clearError(g->s);
    } else if (tsp_lastError(g->s)) {
        return start_afresh(g);
    }
    if (has_concurrent_writers(g) && !g->first_unstable)
        gateway_run_stably(g, NULL, NULL);
    return result;
}

int gateway_run(Gateway *g, Work work, void *context) {
    if (g->is_read_only)
        tsp_rollback(g->s);
    else if (has_concurrent_writers(g) && g->first_unstable)
        gateway_run_stably(g, NULL, NULL);
    return gateway_run_unstably(g, work, context);
}

int gateway_write_unstably(Gateway *g, const tsp_FileInfo *file, uint64_t offset, const void *bytes,
                           size_t size) {
    const size_t kept = has_concurrent_writers(g) ? size : 0;
    Unstable *write = malloc(sizeof *write + kept);
    const int result = write ? tsp_writeFile(g->s, g->tree, file->id, offset, bytes, size) : ENOMEM;
    if (result != 0) {
        free(write);
        return result;
    }
    *write = (Unstable){NULL, file->id, file->birth, offset, kept};
    if (kept > 0)
        memcpy(write->bytes, bytes, kept);
    if (!g->first_unstable)
        g->unstable_since_ms = now_ms();
    *(g->first_unstable ? &g->last_unstable->next : &g->first_unstable) = write;
    g->last_unstable = write;
    g->unstable_bytes += size > CHUNK_BYTES ? size : CHUNK_BYTES;
    return 0;
}

/* A collection takes time in proportion to the store, so the server waits for garbage in
 * proportion: less when it is idle, and any when the disk was lately full. What earlier runs left
 * is not known. */
static bool should_collect(const Gateway *g, bool is_idle) {
    const bool is_cramped = now_ms() < g->full_until_ms;
    if (g->is_read_only || now_ms() < g->resting_until_ms)
        return false;
    if (g->discarded_bytes < FEWEST_BYTES_TO_COLLECT)
        return is_idle && (!g->has_collected || (is_cramped && g->discarded_bytes > 0));
    return is_cramped || (is_idle && !g->has_collected) ||
           g->discarded_bytes >= g->disk_bytes / (is_idle ? 16 : 2);
}

static void collect(Gateway *g) {
    if (gateway_run_stably(g, NULL, NULL) != 0)
        return;
    tsp_gc(g->s);
    g->has_collected = true;
    if (tsp_lastError(g->s)) {
        start_afresh(g);
        g->resting_until_ms = now_ms() + REST_MS;
    } else {
        g->discarded_bytes = 0;
        g->disk_bytes = tsp_statistic(g->s, tsp_Statistic_DISK_BYTES);
    }
    gateway_run_stably(g, NULL, NULL);
}

/* Brings chunks into the cache while the client is busy with the last reply. */
static int read_ahead(void *context) {
    const Gateway *g = context;
    for (uint64_t at = g->ahead.offset; at < g->ahead.end; at += CHUNK_BYTES)
        tsp_readFile(g->s, g->tree, g->ahead.file, at, &(char){0}, &(tsp_Word){1});
    return 0;
}

int gateway_tend(Gateway *g, bool is_idle) {
    if (g->ahead.file)
        gateway_run_unstably(g, read_ahead, g);
    g->ahead.file = 0;
    if (g->is_read_only && is_idle) { /* an old snapshot costs the writer space */
        tsp_rollback(g->s);
        tsp_clearError(g->s);
    }
    if (g->first_unstable && (g->unstable_bytes >= BATCH_BYTES ||
                              now_ms() - g->unstable_since_ms >= LONGEST_UNSTABLE_MS))
        gateway_run_stably(g, NULL, NULL);
    if (should_collect(g, is_idle))
        collect(g);
    forget_losses(g, true);
    return g->first_unstable ? LONGEST_UNSTABLE_MS / 4 : IDLE_MS;
}

/* No OID is kept from one piece of work to the next. */
static void enumerate_nothing(tsp_Store s, tsp_VisitFunction visit) {
    (void)s, (void)visit;
}

static tsp_Store open_store(const Gateway *g, const char *uri, tsp_Error *error) {
    char *read_only;
    if (!g->is_read_only) {
        tsp_Store s = tsp_openStore(uri, error);
        return s || error->code != tsp_Failure_NOT_FOUND ? s : tsp_createStore(uri, tsp_NIL, error);
    }
    if (asprintf(&read_only, "%s%cmode=ro", uri, strchr(uri, '?') ? '&' : '?') < 0)
        return NULL;
    tsp_Store s = tsp_openStore(read_only, error);
    free(read_only);
    return s;
}

bool gateway_open(Gateway *g, const char *uri) {
    tsp_Error error = {tsp_Failure_OUT_OF_MEMORY, "out of memory"};
    g->is_read_only |= strstr(uri, "?mode=ro") || strstr(uri, "&mode=ro") || strstr(uri, "?at=") ||
                       strstr(uri, "&at=");
    g->verifier = (uint64_t)nanoseconds(CLOCK_REALTIME);
    if (!(g->s = open_store(g, uri, &error))) {
        report(&error);
        return false;
    }
    tsp_setFailureHandler(g->s, NULL);
    tsp_setEnumerator(g->s, enumerate_nothing);
    g->disk_bytes = tsp_statistic(g->s, tsp_Statistic_DISK_BYTES);
    do {
        tsp_clearError(g->s);
        if (!tsp_fileTree(g->s, g->key, !g->is_read_only) && !tsp_lastError(g->s))
            tsp_fail(g->s, tsp_Failure_NOT_FOUND,
                     "there is no file tree yet, and a reader cannot make one");
    } while (!tsp_prepareAndCommit(g->s) && tsp_retry(g->s));
    if (!tsp_lastError(g->s))
        return true;
    report(tsp_lastError(g->s));
    tsp_closeStore(g->s);
    return false;
}

bool gateway_close(Gateway *g) {
    const bool is_whole = !g->is_broken && gateway_run_stably(g, NULL, NULL) == 0;
    g->has_collected = true; /* stopping waits only for garbage that is known */
    if (is_whole && should_collect(g, true))
        collect(g);
    forget_unstable(g, 0);
    forget_losses(g, false);
    tsp_closeStore(g->s);
    return is_whole;
}
