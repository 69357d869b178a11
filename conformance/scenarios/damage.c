/* Flipped bytes, cut files and missing files give an error or a state that was really committed. */
#include "conformance/faults/disk.h"
#include "conformance/faults/intercept.h"
#include "conformance/ledger.h"
#include "support/file.h"
#include "support/text.h"

#include <ftw.h>
#include <inttypes.h>
#include <signal.h>
#include <unistd.h>

enum {
    LAST_VERSION = 4,
    CHILD_SECONDS = 60,
    SAMPLED_PLACES = 30,
    FULL_PLACES = 1500,
    DETECTED = 77
};

typedef struct {
    Trial *t;
    char *directory;
    const char *uri, *reader_uri, *salvage_uri;
    Disk *original;
    ARRAY_OF(char *) files;
    bool ends_with_kill;
    uint64_t detected;
} Vandal;

static Vandal vandal;

/* After a kill, the version that was only prepared counts as in flight. */
static void build(Trial *t) {
    tsp_Store s = trial_create(t, vandal.uri);
    for (unsigned version = 1; version <= LAST_VERSION; version++) {
        CHECK(ledger_write(s, version) && tsp_prepareAndCommit(s));
        if (version == 2)
            tsp_gc(s);
    }
    if (vandal.ends_with_kill && ledger_write(s, LAST_VERSION + 1) && tsp_prepareCommit(s))
        trial_exit(0);
    tsp_closeStore(s);
}

static int note_file(const char *path, const struct stat *status, int type, struct FTW *walk) {
    (void)status, (void)walk;
    CHECK(type != FTW_F || array_push(&vandal.files, strdup(path)));
    return 0;
}

static void check_reason(const tsp_Error *error) {
    if (error->code != tsp_Failure_CORRUPT && error->code != tsp_Failure_NOT_FOUND)
        FAIL("damage is reported as %s: %s", tsp_failureName(error->code), error->message);
}

static void count_loss(tsp_Store s, const char *loss) {
    (void)loss;
    ++*(uint64_t *)tsp_getClientData(s);
}

/* Whatever is rescued must be a sound stream. From a store that opens in the normal way, it is a
 * whole version unless a loss is reported. */
static void salvage(Trial *t, const char *uri) {
    tsp_Error error;
    tsp_Store s = tsp_openStore(uri, &error);
    Tape tape = {0};
    uint64_t losses = 0;
    if (!s)
        return;
    tsp_setFailureHandler(s, NULL);
    tsp_setClientData(s, &losses);
    tsp_findOrphans(s);
    CHECK(tsp_salvage(s, tsp_getRoot(s), &tape, tape_write, count_loss) > 0);
    tsp_closeStore(s);
    s = trial_create(t, "mem:");
    tsp_setRoot(s, tape_intern(&tape, s));
    if (losses == 0 && uri == vandal.reader_uri)
        CHECK(ledger_read(s) > 0);

    tsp_closeStore(s);
    tape_free(&tape);
}

/* Returns whether the damage was noticed. What cannot be read, tsp_check must find too. */
static bool read_all(const char *uri, bool then_write, int *oldest) {
    tsp_Error error;
    tsp_Store s = tsp_openStore(uri, &error);
    if (!s) {
        check_reason(&error);
        return true;
    }
    tsp_setFailureHandler(s, NULL);
    const bool is_sound = tsp_check(s, NULL) == 0 && !tsp_lastError(s);
    const int version = ledger_read(s);
    CHECK(version <= LAST_VERSION + vandal.ends_with_kill && (version >= 0 || !is_sound));
    if (version >= 0 && version < *oldest)
        FAIL("the store has silently gone back to version %d", version);
    if (tsp_lastError(s))
        check_reason(tsp_lastError(s));
    tsp_clearError(s);
    if (then_write && ledger_write(s, LAST_VERSION) && tsp_prepareAndCommit(s)) {
        *oldest = LAST_VERSION;
        tsp_gc(s);
    }
    tsp_closeStore(s);
    return !is_sound;
}

static void examine(Trial *t) {
    if (trial_has(t, tsp_Capability_MAPPED))
        close(STDERR_FILENO); /* its assertions print */
    /* After a crash, a log that has lost its end looks like one that never had it. */
    int oldest = vandal.ends_with_kill ? 0 : LAST_VERSION;
    bool is_noticed = read_all(vandal.reader_uri, false, &oldest);
    if (is_noticed) {
        salvage(t, vandal.reader_uri);
        salvage(t, vandal.salvage_uri);
    }
    is_noticed |= read_all(vandal.uri, true, &oldest);
    read_all(vandal.reader_uri, false, &oldest);
    trial_exit(is_noticed ? DETECTED : 0);
}

static void judge(bool may_crash) {
    Trial *t = vandal.t;
    const Ending ending = trial_wait(trial_spawn(t, examine, CHILD_SECONDS));
    const bool has_crashed = ending.signal != 0
                                 ? ending.signal != SIGALRM
                                 : ending.status == 1 && t->verdict->outcome != FAILED;
    if (!(has_crashed && may_crash) &&
        (ending.signal != 0 || (ending.status != 0 && ending.status != DETECTED)))
        FAIL("%s", ending.description);
    vandal.detected += ending.status == DETECTED;

    t->verdict->fault_points++;
    disk_image(vandal.original, vandal.directory, KEEP_ALL, NULL);
}

static void flip(const char *path, uint64_t offset) {
    File file;
    tsp_Error error;
    uint8_t byte, mask = (uint8_t)(random_below(&vandal.t->random, 2) ? 0xff : 1U << offset % 8);
    trial_set_context(vandal.t, "seed %" PRIu64 ", byte %" PRIu64 " of %s XOR %#x",
                      vandal.t->setting->seed, offset, strrchr(path, '/') + 1, mask);
    CHECK(file_open(&file, AT_FDCWD, path, O_RDWR, &error) &&
          file_read(&file, &byte, 1, offset, &error));
    byte ^= mask;
    CHECK(file_write(&file, &byte, 1, offset, &error));
    file_close(&file);
    judge(trial_has(vandal.t, tsp_Capability_MAPPED));
}

static void cut(const char *path, uint64_t size) {
    trial_set_context(vandal.t, "%s cut to %" PRIu64 " bytes", strrchr(path, '/') + 1, size);
    CHECK(truncate(path, (off_t)size) == 0);
    judge(false);
}

/* Half the places are near the start or the end of a page, where structures are. */
static uint64_t pick_place(uint64_t size) {
    uint64_t *random = &vandal.t->random;
    const uint64_t anywhere = random_below(random, size),
                   near_edge = anywhere / 4096 * 4096 + random_below(random, 192) - 64;
    return random_below(random, 2) && near_edge < size ? near_edge : anywhere;
}

static void damage_file(const char *path) {
    const uint64_t size = file_size_of(AT_FDCWD, path);
    const uint64_t places = vandal.t->setting->full ? FULL_PLACES : SAMPLED_PLACES;
    for (uint64_t i = 0; i < min64(size, places); i++)
        flip(path, size <= places ? i : pick_place(size));
    for (uint64_t i = 0; i < min64(size, places / 5); i++)
        cut(path, i == 0   ? 0
                  : i == 1 ? size - 1
                           : pick_place(size) / (i % 2 ? 1 : 512) * (i % 2 ? 1 : 512));
    trial_set_context(vandal.t, "%s removed", strrchr(path, '/') + 1);
    CHECK(unlink(path) == 0);
    judge(false);
}

static void damage_every_file(Trial *t, bool ends_with_kill) {
    vandal = (Vandal){t,
                      text_format("%s/harmed", t->scratch.directory),
                      trial_uri(t, "harmed/store", ""),
                      trial_uri(t, "harmed/store", "mode=ro"),
                      trial_uri(t, "harmed/store", "mode=salvage"),
                      .ends_with_kill = ends_with_kill};
    trial_close(t);
    intercept_skip_syncs();
    CHECK(vandal.directory && mkdir(vandal.directory, 0777) == 0);
    trial_join(trial_spawn(t, build, CHILD_SECONDS));
    vandal.original = disk_new(vandal.directory);
    disk_image(vandal.original, vandal.directory, KEEP_ALL, NULL);
    CHECK(nftw(vandal.directory, note_file, 16, FTW_PHYS) == 0);
    for (size_t i = 0; i < vandal.files.count; i++) {
        damage_file(vandal.files.items[i]);
        free(vandal.files.items[i]);
    }
    t->context[0] = '\0';
    CHECK(vandal.detected > 0);

    array_free(&vandal.files);
    disk_free(vandal.original);
    free(vandal.directory);
}

static void damage_to_a_closed_store_is_never_silent(Trial *t) {
    damage_every_file(t, false);
}

static void damage_after_a_crash_is_never_silent(Trial *t) {
    damage_every_file(t, true);
}

const Scenario damage_scenarios[] = {SCENARIO(damage_to_a_closed_store_is_never_silent, FILES),
                                     SCENARIO(damage_after_a_crash_is_never_silent, FILES),
                                     END_OF_SCENARIOS};
