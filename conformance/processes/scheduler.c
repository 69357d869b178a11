/* Every worker but one is stopped at a call that it has announced. The exception is a worker that
 * blocks where no call is intercepted, as on a mutex in shared memory: the others go on meanwhile.
 */
#include "conformance/processes/scheduler.h"

#include "conformance/faults/intercept.h"
#include "conformance/processes/views.h"
#include "conformance/processes/worker.h"
#include "support/text.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    WORKER_SECONDS = 120,
    PATIENCE_MS = 50,
    MOST_MISHAPS_IN_A_RUN = 16,
    LONGEST_PAUSE = 600, /* in calls of the others */
    LONGEST_NAP = 60,
    LONGEST_DELAY_NS = 200000
};

typedef struct {
    enum { GONE, STOPPED, RUNNING } state;
    pid_t pid;
    int socket;
    Call call;
    bool is_doomed;
    uint64_t paused_until;
} Process;

typedef struct {
    Trial *t;
    Assignment assignment;
    History history;
    Process processes[MOST_PROCESSES];
    unsigned count, current;
    unsigned kinds, mishaps;
    uint64_t random, steps;
    uint64_t rarity, stickiness; /* one call in so many has a mishap, or a change of process */
    CallKind focus;              /* the kind of call that gets far more of them */
} Run;

static uint64_t roll(Run *run, uint64_t limit) {
    return random_below(&run->random, limit);
}

static void obey(const Process *process, Order order) {
    send(process->socket, &order, sizeof order, MSG_NOSIGNAL); /* it may have just been killed */
}

static void start(Run *run, Process *process, void (*body)(Trial *t)) {
    int ends[2];
    CHECK(socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) == 0);
    run->assignment.socket = ends[1];
    run->assignment.seed = random_next(&run->random);
    run->assignment.first_number += MOST_COMMITS_OF_A_WORKER;
    run->t->data = &run->assignment;
    *process = (Process){RUNNING, trial_spawn(run->t, body, WORKER_SECONDS), .socket = ends[0]};
    close(ends[1]);
}

/* Another takes the place of a worker that was doomed, even if it just had time to finish. */
static void bury(Run *run, Process *process) {
    const Ending ending = trial_wait(process->pid);
    close(process->socket);
    process->state = GONE;
    if (ending.status != 0 ||
        (ending.signal != 0 && !(process->is_doomed && ending.signal == SIGKILL)))
        FAIL("%s", ending.description);
    history_note(&run->history, (unsigned)(process - run->processes),
                 &(Event){.kind = EVENT_UNKNOWN});
    if (process->is_doomed)
        start(run, process, worker_run);
}

static void receive(Run *run, Process *process) {
    union {
        Call call;
        Event event;
    } message;
    _Static_assert(sizeof message.call != sizeof message.event, "messages are told apart by size");
    const ssize_t size = recv(process->socket, &message, sizeof message, 0);
    if (size == sizeof message.call) {
        process->call = message.call;
        process->state = STOPPED;
        if (message.call.kind ==
            CALL_YIELD) /* or readers, who make few calls, would soon be gone */
            process->paused_until = run->steps + roll(run, LONGEST_NAP);
    } else if (size == sizeof message.event) {
        history_note(&run->history, (unsigned)(process - run->processes), &message.event);
        obey(process, (Order){0});
    } else {
        bury(run, process);
    }
}

static bool is_asleep(pid_t pid) {
    char text[256];
    snprintf(text, sizeof text, "/proc/%d/stat", (int)pid);
    FILE *file = fopen(text, "re");
    const char *end = file && fgets(text, sizeof text, file) ? strrchr(text, ')') : NULL;
    if (file)
        fclose(file);
    return !end || end[2] == 'S';
}

static bool has_message(const Process *process, int timeout_ms) {
    return poll(&(struct pollfd){process->socket, POLLIN, 0}, 1, timeout_ms) > 0;
}

/* Follows the process until it stops, ends or is blocked. */
static void follow(Run *run, Process *process, int patience_ms) {
    while (process->state == RUNNING) {
        if (has_message(process, patience_ms))
            receive(run, process);
        else if (!process->is_doomed && is_asleep(process->pid) && !has_message(process, 0))
            return;
    }
}

static int error_for(Run *run, CallKind kind) {
    if (kind == CALL_LOCK || kind == CALL_MAP)
        return kind == CALL_LOCK ? ENOLCK : ENOMEM;
    if (kind > CALL_UNLINK)
        return 0;
    const bool takes_room =
        kind != CALL_OPEN && kind != CALL_READ && kind != CALL_EXAMINE && kind != CALL_UNLINK;
    return takes_room && roll(run, 2) ? ENOSPC : EIO;
}

static uint64_t rarity_at(const Run *run, const Call *call) {
    if ((call->kind == CALL_WRITE && call->is_synchronous ? CALL_SYNC : call->kind) == run->focus)
        return 3;
    return run->rarity * (call->kind == CALL_READ || call->kind == CALL_EXAMINE ? 4 : 1);
}

static unsigned draw_mishap(Run *run, const Call *call) {
    if (run->mishaps == MOST_MISHAPS_IN_A_RUN || call->kind == CALL_WAIT ||
        roll(run, rarity_at(run, call)) != 0)
        return 0;
    unsigned mishap = 0;
    while (!(mishap & run->kinds))
        mishap = 1U << roll(run, 5);
    return mishap;
}

static void let_pass(Run *run, Process *process) {
    unsigned mishap = draw_mishap(run, &process->call);
    Order order = {.bytes = UINT64_MAX, .dies_after = mishap == KILL_AFTER};
    if (mishap == GIVE_ERROR && !(order.error = error_for(run, process->call.kind)))
        mishap = 0;
    if (mishap == KILL_LATER)
        order.dies_in_ns = 1 + (uint32_t)roll(run, LONGEST_DELAY_NS);
    run->mishaps += mishap != 0;
    if (mishap == PAUSE) {
        process->paused_until = run->steps + roll(run, LONGEST_PAUSE);
        return;
    }
    process->is_doomed = mishap & (KILL_BEFORE | KILL_AFTER | KILL_LATER);
    process->state = RUNNING;
    if (mishap == KILL_BEFORE)
        kill(process->pid, SIGKILL);
    else
        obey(process, order);
    follow(run, process, PATIENCE_MS);
}

static bool is_eager(const Run *run, const Process *process) {
    return process->state == STOPPED && process->paused_until <= run->steps &&
           process->call.kind != CALL_WAIT;
}

/* One that waits gets an occasional try. If none is eager, pauses end. */
static Process *choose(Run *run) {
    bool any_is_eager = false;
    Process *stopped[MOST_PROCESSES];
    size_t count = 0;
    if (is_eager(run, &run->processes[run->current]) && roll(run, run->stickiness) != 0)
        return &run->processes[run->current];
    for (unsigned i = 0; i < run->count; i++)
        any_is_eager |= is_eager(run, &run->processes[i]);
    for (unsigned i = 0; i < run->count; i++) {
        Process *process = &run->processes[i];
        if (!any_is_eager)
            process->paused_until = 0;
        if (process->state == STOPPED && process->paused_until <= run->steps &&
            (process->call.kind != CALL_WAIT || !any_is_eager || roll(run, 8) == 0))
            stopped[count++] = process;
    }
    if (count == 0)
        return NULL;
    run->current = (unsigned)(stopped[roll(run, count)] - run->processes);
    return &run->processes[run->current];
}

static void run_until_all_are_gone(Run *run) {
    for (bool any_is_left = true; any_is_left; run->steps++) {
        Process *next = choose(run);
        if (next)
            let_pass(run, next);
        any_is_left = false;
        for (unsigned i = 0; i < run->count; i++) {
            follow(run, &run->processes[i], next ? 0 : PATIENCE_MS);
            any_is_left |= run->processes[i].state != GONE;
        }
    }
}

static void run_once(Trial *t, const Assignment *assignment, unsigned kinds, uint64_t seed) {
    static const CallKind foci[] = {CALL_SYNC,   CALL_SYNC, CALL_SYNC,  CALL_WRITE,    CALL_LINK,
                                    CALL_UNLINK, CALL_MAP,  CALL_CLOSE, CALL_TRUNCATE, CALL_LOCK};
    Run run = {t, *assignment, .kinds = kinds, .random = seed};
    trial_set_context(t, "replay with --seed %" PRIu64, seed);
    history_init(&run.history);
    run.count = 2 + (unsigned)roll(&run, MOST_PROCESSES - 1);
    run.rarity = 30 << roll(&run, 4);
    run.focus = foci[roll(&run, COUNT_OF(foci))];
    run.stickiness = 2 << roll(&run, 6);
    for (unsigned i = 0; i < run.count; i++) {
        start(&run, &run.processes[i], worker_run);
        follow(&run, &run.processes[i], PATIENCE_MS);
    }
    run_until_all_are_gone(&run);
    start(&run, &run.processes[0], worker_conclude);
    run_until_all_are_gone(&run);
    history_free(&run.history);
    t->verdict->fault_points += run.mishaps;
    if (t->verdict->fault_points == 0 && seed - t->setting->seed == 100)
        FAIL("no call was intercepted, so no fault can be tried");
}

void scheduler_explore(Trial *t, unsigned mishaps, uint64_t points) {
    char *directory = text_format("%s/shared", t->scratch.directory);
    const bool has_views = mishaps & AMONG_VIEWS;
    const Assignment assignment = {
        trial_uri(t, "shared/store",
                  has_views ? "gc=auto&young=32K&layers=savepoint" : "gc=auto&young=32K"),
        trial_uri(t, "shared/store",
                  has_views ? "layers=savepoint&cache=0&at=" VIEWED_SAVEPOINT : "mode=ro&cache=0"),
        trial_uri(t, "shared/replica", "young=32K"),
        trial_uri(t, "shared/replica", "mode=ro"),
        .directory = directory,
        .has_views = has_views};
    CHECK(directory);
    trial_close(t);
    intercept_skip_syncs();
    for (uint64_t seed = t->setting->seed; t->verdict->fault_points < points; seed++) {
        CHECK(mkdir(directory, 0777) == 0);
        run_once(t, &assignment, mishaps, seed);
        scratch_remove_tree(directory); /* an empty folder that is left would alter the next run */
    }
    free(directory);
    t->data = NULL;
    t->context[0] = '\0';
}
