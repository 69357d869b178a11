/* The work runs in a child process, which announces each call and waits for an order. Meanwhile the
 * supervisor updates its model of the disk, and may verify what a power cut would leave. The model
 * outlives a killed child, as the kernel's cache does. */
#include "conformance/faults/supervisor.h"

#include "conformance/faults/disk.h"
#include "conformance/faults/intercept.h"
#include "support/text.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

enum { CHILD_SECONDS = 600, SAMPLED_CALLS = 12, SAMPLED_DEATHS = 1, FULL_DEATHS = 6 };
enum { IMAGES_AFTER_AN_ERROR = 17 };

typedef struct {
    const char *name;
    bool kills, is_short, lasts;
    int error;
} Fault;

static const Fault no_fault = {.name = "no fault"}, power_cut = {.name = "power cut"};
static const Fault kill_at_sync = {"kill", .kills = true};
static const Fault kills[] = {{"kill", .kills = true},
                              {"short write, then kill", .kills = true, .is_short = true}};
static const Fault errors[] = {
    {"EIO once", .error = EIO},
    {"EIO from then on", .error = EIO, .lasts = true},
    {"ENOSPC once", .error = ENOSPC},
    {"ENOSPC from then on", .error = ENOSPC, .lasts = true},
    {"short write", .is_short = true},
    {"short write, then ENOSPC", .is_short = true, .error = ENOSPC, .lasts = true}};

typedef struct {
    char *directory;
    const char *uri, *reader_uri;
} Stage;

typedef ARRAY_OF(Call) Calls;

typedef struct {
    Trial *t;
    const Plot *plot;
    Stage live, image;
    Disk *base, *disk;
    uint64_t base_possible;
    uint64_t *possible; /* shared with the child */
    size_t victim_dies_at;
    bool victim_loses_power;
    Words chosen; /* the calls at which to cut the power */
    /* For the child. */
    Work *work;
    int socket;
    bool must_succeed;
    const Stage *to_verify;
} Supervisor;

static bool only_looks(CallKind kind) {
    return kind == CALL_OPEN || kind == CALL_READ || kind == CALL_EXAMINE;
}

static bool suffers(const Fault *fault, CallKind kind) {
    return fault->error != ENOSPC || (!only_looks(kind) && kind != CALL_UNLINK);
}

static bool can_start_at(const Fault *fault, const Call *call) {
    if (fault->is_short)
        return call->kind == CALL_WRITE && call->size > 1;
    if (fault == &kill_at_sync)
        return call->kind == CALL_SYNC;
    /* To stop at a stat leaves what stopping at the next call leaves. */
    return suffers(fault, call->kind) && (fault->error || call->kind != CALL_EXAMINE);
}

static void act(Trial *t) {
    const Supervisor *self = t->data;
    Actor actor = {
        .uri = self->live.uri, .possible = self->possible, .meets_faults = !self->must_succeed};
    intercept_files(self->socket);
    self->work(&actor);
    actor_close(&actor);
    intercept_files(-1);
    if (self->must_succeed && actor.has_failed)
        FAIL("%s", actor.first_failure.message);
}

static void verify_in_child(Trial *t) {
    const Supervisor *self = t->data;
    const Stage *stage = self->to_verify;
    (self->plot->verify ? self->plot->verify : actor_verify)(
        t, stage->uri, t->verdict->fault_points % 2 ? stage->reader_uri : stage->uri,
        *self->possible, stage->directory);
}

static void verify(Supervisor *self, const Stage *stage) {
    self->to_verify = stage;
    trial_join(trial_spawn(self->t, verify_in_child, CHILD_SECONDS));
}

static void describe(const Supervisor *self, const Fault *fault, size_t number, const Call *call,
                     const char *more) {
    char before[64] = "";
    if (self->plot->victim)
        snprintf(before, sizeof before, "after a %s at call %zu, ",
                 self->victim_loses_power ? "power cut" : "kill", self->victim_dies_at);
    trial_set_context(self->t, "seed %" PRIu64 ", %s%s at call %zu (%s)%s", self->t->setting->seed,
                      before, fault->name, number, call ? call->function : "the end", more);
}

static void cut_power(Supervisor *self, size_t number, const Call *call) {
    static const Survival survivals[] = {KEEP_NOTHING, KEEP_SOME, KEEP_NAMES,
                                         KEEP_DATA,    KEEP_SOME, KEEP_SOME};
    for (size_t i = 0; i < (self->t->setting->full ? COUNT_OF(survivals) : 3); i++) {
        char survivor[32];
        snprintf(survivor, sizeof survivor, ", image %zu", i);
        describe(self, &power_cut, number, call, survivor);
        disk_image(self->disk, self->image.directory, survivals[i], &self->t->random);
        verify(self, &self->image);
        self->t->verdict->fault_points++;
    }
}

static bool is_chosen(const Supervisor *self, size_t number) {
    for (size_t i = 0; i < self->chosen.count; i++)
        if (self->chosen.items[i] == number)
            return true;
    return false;
}

static Order decide(Supervisor *self, const Fault *fault, size_t at, size_t number,
                    const Call *call) {
    Order order = {.bytes = UINT64_MAX};
    if (number == at && fault->is_short)
        order.bytes = max64(call->size / 2, 1);
    else if ((number == at || (number > at && fault->lasts)) && suffers(fault, call->kind))
        order.error = fault->error;
    if (call->kind == CALL_SYNC)
        disk_sync(self->disk, call->inode, !order.error);
    else if (call->kind == CALL_WRITE && !order.error)
        disk_write(self->disk, call->inode, call->offset, min64(call->size, order.bytes),
                   call->is_synchronous);
    else if (call->kind == CALL_TRUNCATE && !order.error)
        disk_truncate(self->disk, call->inode, call->offset);
    return order;
}

/* Runs the work once, with the fault starting at call number `at`. */
static Calls run(Supervisor *self, Work *work, const Fault *fault, size_t at) {
    Calls calls = {0};
    int ends[2];
    bool is_killed = false;
    CHECK(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends) == 0);
    self->work = work;
    self->socket = ends[1];
    self->must_succeed = fault == &no_fault || fault == &power_cut;
    const pid_t child = trial_spawn(self->t, act, CHILD_SECONDS);
    close(ends[1]);
    for (Call call; !is_killed && recv(ends[0], &call, sizeof call, 0) == sizeof call;) {
        const size_t number = calls.count;
        const CallKind last = number > 0 ? calls.items[number - 1].kind : CALL_READ;
        CHECK(array_push(&calls, call));
        disk_settle(self->disk);
        if (call.unnamed && call.kind == CALL_SYNC)
            disk_adopt(self->disk, child, call.unnamed);
        if (fault == &power_cut || last == CALL_CREATE || last == CALL_LINK || last == CALL_UNLINK)
            disk_observe(self->disk);
        if (fault == &power_cut && is_chosen(self, number))
            cut_power(self, number, &call);
        is_killed = fault->kills && number == at + fault->is_short;
        if (is_killed)
            kill(child, SIGKILL);
        else
            CHECK(send(ends[0], (Order[]){decide(self, fault, at, number, &call)}, sizeof(Order),
                       MSG_NOSIGNAL) > 0);
    }
    if (is_killed) {
        CHECK_EQUAL(trial_wait(child).signal, SIGKILL);
    } else {
        trial_join(child);
        disk_settle(self->disk);
    }
    close(ends[0]);
    disk_observe(self->disk);
    return calls;
}

static void run_and_forget(Supervisor *self, Work *work, const Fault *fault, size_t at) {
    Calls calls = run(self, work, fault, at);
    array_free(&calls);
}

static void reset(Supervisor *self, bool with_victim) {
    if (self->disk)
        disk_free(self->disk);
    disk_image(self->base, self->live.directory, KEEP_ALL, NULL);
    self->disk = disk_new(self->live.directory);
    *self->possible = self->base_possible;
    if (!with_victim || !self->plot->victim)
        return;
    run_and_forget(self, self->plot->victim, &kills[0], self->victim_dies_at);
    if (self->victim_loses_power) {
        uint64_t same_each_time = self->t->setting->seed + self->victim_dies_at;
        disk_image(self->disk, self->image.directory, KEEP_SOME, &same_each_time);
        Disk *torn = disk_new(self->image.directory);
        disk_free(self->disk);
        disk_image(torn, self->live.directory, KEEP_ALL, NULL);
        disk_free(torn);
        self->disk = disk_new(self->live.directory);
    }
}

/* Up to `most` of the calls at which the fault can start, spread evenly from a random first one. */
static Words choose(Supervisor *self, const Calls *calls, const Fault *fault, size_t most,
                    bool only_after_changes) {
    Words all = {0}, chosen = {0};
    for (size_t i = 0; i < calls->count; i++)
        if (can_start_at(fault, &calls->items[i]) &&
            !(only_after_changes && i > 0 && only_looks(calls->items[i - 1].kind) &&
              calls->items[i - 1].kind != CALL_EXAMINE))
            CHECK(array_push(&all, i));
    most = min64(most, all.count);
    const size_t first = random_below(&self->t->random, all.count);
    for (size_t i = 0; i < most; i++)
        CHECK(array_push(&chosen, all.items[(first + i * all.count / most) % all.count]));
    array_free(&all);
    return chosen;
}

/* A failed call can leave a bad order of writes that only a few images show. */
static void cut_power_afterwards(Supervisor *self, const Fault *fault, size_t at,
                                 const Call *call) {
    static const Survival first[] = {KEEP_NOTHING, KEEP_NAMES, KEEP_DATA};
    const bool draws_many = self->t->setting->full && fault->error;
    uint64_t seen[IMAGES_AFTER_AN_ERROR];
    for (size_t i = 0; i < (draws_many ? COUNT_OF(seen) : 1); i++) {
        const Survival survival =
            i < COUNT_OF(first) && (draws_many || at % 2) ? first[i] : KEEP_SOME;
        char image[48];
        size_t same = 0;
        seen[i] = disk_image(self->disk, self->image.directory, survival, &self->t->random);
        while (seen[same] != seen[i])
            same++;
        snprintf(image, sizeof image, ", then a power cut, image %zu", i);
        describe(self, fault, at, call, image);
        if (same == i)
            verify(self, &self->image);
    }
}

/* Checks both the files as they are, and what a power cut would now leave of them. */
static void try_fault(Supervisor *self, const Fault *fault, size_t at, const Call *call) {
    reset(self, true);
    describe(self, fault, at, call, "");
    run_and_forget(self, self->plot->work, fault, at);
    verify(self, &self->live);
    cut_power_afterwards(self, fault, at, call);
    self->t->verdict->fault_points++;
}

static void explore_work(Supervisor *self, FaultFamily family) {
    const size_t count = family == KILLS ? COUNT_OF(kills) : COUNT_OF(errors);
    const size_t most = self->t->setting->full ? SIZE_MAX
                        : self->plot->victim   ? SAMPLED_CALLS / 2
                                               : SAMPLED_CALLS;
    reset(self, true);
    describe(self, &no_fault, 0, NULL, "");
    Calls calls = run(self, self->plot->work, &no_fault, 0);
    if (calls.count == 0)
        FAIL("no file system call was intercepted, so no fault can be tried");
    if (family == POWER_CUTS) {
        self->chosen = choose(self, &calls, &power_cut, most, !self->t->setting->full);
        reset(self, true);
        run_and_forget(self, self->plot->work, &power_cut, 0);
        cut_power(self, calls.count, NULL);
        array_free(&self->chosen);
    }
    for (size_t i = 0; family != POWER_CUTS && i < count; i++) {
        const Fault *fault = family == KILLS ? &kills[i] : &errors[i];
        Words points =
            choose(self, &calls, fault, most == SIZE_MAX ? most : most * 2 / (count + 1), false);
        for (size_t j = 0; j < points.count; j++)
            try_fault(self, fault, points.items[j], &calls.items[points.items[j]]);
        array_free(&points);
    }
    array_free(&calls);
}

/* Kills fall anywhere. Power cuts fall just before a sync, when there is most to tear. */
static void explore_deaths(Supervisor *self, FaultFamily family) {
    reset(self, false);
    Calls calls = run(self, self->plot->victim, &no_fault, 0);
    for (int loses_power = 0; loses_power < 2; loses_power++) {
        Words deaths = choose(self, &calls, loses_power ? &kill_at_sync : &kills[0],
                              self->t->setting->full ? FULL_DEATHS : SAMPLED_DEATHS, !loses_power);
        self->victim_loses_power = loses_power;
        for (size_t i = 0; i < deaths.count; i++) {
            self->victim_dies_at = deaths.items[i];
            explore_work(self, family);
        }
        array_free(&deaths);
    }
    array_free(&calls);
}

static Stage stage_named(Trial *t, const char *name, const char *options) {
    char store[32], reading[64];
    snprintf(store, sizeof store, "%s/store", name);
    snprintf(reading, sizeof reading, "%s&mode=ro", options);
    const Stage stage = {text_format("%s/%s", t->scratch.directory, name),
                         trial_uri(t, store, options), trial_uri(t, store, reading)};
    CHECK(stage.directory && mkdir(stage.directory, 0777) == 0);
    return stage;
}

static void set_up(Supervisor *self) {
    self->disk = disk_new(self->live.directory);
    *self->possible = ABSENT;
    if (self->plot->setup)
        run_and_forget(self, self->plot->setup, &no_fault, 0);
    self->base = disk_new(self->live.directory);
    self->base_possible = *self->possible;
}

void supervisor_explore(Trial *t, const Plot *plot, FaultFamily family) {
    const char *options = plot->layer ? trial_layer_option(t, plot->layer) : "";
    Supervisor self = {.t = t,
                       .plot = plot,
                       .live = stage_named(t, "live", options),
                       .image = stage_named(t, "image", options)};
    self.possible = mmap(NULL, sizeof *self.possible, PROT_READ | PROT_WRITE,
                         MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(self.possible != MAP_FAILED);
    trial_close(t);
    intercept_skip_syncs();
    t->data = &self;
    set_up(&self);
    if (plot->victim)
        explore_deaths(&self, family);
    else
        explore_work(&self, family);
    disk_free(self.base);
    disk_free(self.disk);
    free(self.live.directory);
    free(self.image.directory);
    munmap(self.possible, sizeof *self.possible);
    t->data = NULL;
    t->context[0] = '\0';
}
