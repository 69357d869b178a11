/* The command copy --follow. */
#include "support/clock.h"
#include "tools/tsp/blank.h"
#include "tools/tsp/commands.h"

#include <inttypes.h>
#include <signal.h>
#include <string.h>
#include <tsp/follow.h>
#include <unistd.h>

enum { SLICE_MS = 200, MS_BETWEEN_REPORTS = 1000, LONGEST_RETRY_MS = 4000, LAST_TRIES = 5 };

static volatile sig_atomic_t is_stopping;

static void note_signal(int number) {
    (void)number;
    is_stopping = true;
}

/* These are how the command is meant to end, so they count even where a shell has set them to be
 * ignored. A second one kills it, which is safe too. */
static void catch_signals(void) {
    const struct sigaction action = {.sa_handler = note_signal,
                                     .sa_flags = (int)(SA_RESETHAND | SA_RESTART)};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
}

typedef struct {
    tsp_Follower f;
    bool json;
    uint64_t reported_at, behind_since;
    uint64_t lag_ms; /* the longest since the last report */
} Session;

static void report(Session *session, const char *state, uint64_t lag_ms) {
    const tsp_Word written = tsp_followerStatistic(session->f, tsp_Following_WRITTEN_OBJECTS);
    session->reported_at = clock_ms();
    session->lag_ms = 0;
    if (!session->json) {
        cli_status("%s: lag %.1f s, %" PRIu64 " objects written", state, (double)lag_ms / 1000,
                   written);
        return;
    }
    printf("{\"state\":\"%s\",\"lag_seconds\":%.3f,\"updates\":%" PRIu64 ",\"written\":%" PRIu64
           ",\"compared\":%" PRIu64 "}\n",
           state, (double)lag_ms / 1000, tsp_followerStatistic(session->f, tsp_Following_UPDATES),
           written, tsp_followerStatistic(session->f, tsp_Following_COMPARED_OBJECTS));
    fflush(stdout);
}

static bool is_time_to_report(const Session *session) {
    return clock_ms() - session->reported_at >= MS_BETWEEN_REPORTS;
}

static tsp_Bool report_long_work(void *context, const char *task, tsp_Word done) {
    Session *session = context;
    (void)task, (void)done;
    if (is_time_to_report(session))
        report(session, "copying", clock_ms() - session->behind_since);
    return tsp_TRUE;
}

static bool may_pass(const tsp_Error *error) {
    return error->code == tsp_Failure_LOCKED || error->code == tsp_Failure_IO ||
           error->code == tsp_Failure_CONFLICT || error->code == tsp_Failure_DEADLOCK ||
           error->code == tsp_Failure_COMMIT_UNKNOWN;
}

static void pause_for(Session *session, uint64_t ms) {
    for (const uint64_t end = clock_ms() + ms; clock_ms() < end;) {
        clock_sleep_ms(SLICE_MS / 4);
        if (is_time_to_report(session))
            report(session, "retrying", clock_ms() - session->behind_since);
    }
}

/* A replica must outlast its stores' restarts, so only a signal ends the tries. */
static bool catch_up_surely(Session *session, tsp_Error *error) {
    tsp_Error last = {0};
    uint64_t pause_ms = SLICE_MS / 2;
    session->behind_since = clock_ms();
    for (int tries_left = LAST_TRIES; !tsp_catchUp(session->f, error); last = *error) {
        tries_left -= is_stopping;
        if (!may_pass(error) || tries_left == 0)
            return false;
        if (strcmp(error->message, last.message) != 0)
            cli_warn("%s; trying again", error->message);
        pause_for(session, is_stopping ? SLICE_MS : pause_ms);
        pause_ms = pause_ms < LONGEST_RETRY_MS / 2 ? 2 * pause_ms : LONGEST_RETRY_MS;
    }
    return true;
}

static bool follow_until_stopped(Session *session, tsp_Error *error) {
    report(session, "following", tsp_followerStatistic(session->f, tsp_Following_LAG_MS));
    while (!is_stopping) {
        if (tsp_waitForSource(session->f, SLICE_MS) && !catch_up_surely(session, error))
            return false;
        const uint64_t lag_ms = tsp_followerStatistic(session->f, tsp_Following_LAG_MS);
        session->lag_ms = lag_ms > session->lag_ms ? lag_ms : session->lag_ms;
        if (is_time_to_report(session))
            report(session, "following", session->lag_ms);
    }
    const bool has_news = tsp_waitForSource(session->f, 0);
    return catch_up_surely(session, error) && (!has_news || catch_up_surely(session, error));
}

static int finish(Session *session, const Invocation *call) {
    const bool has_moved_on = tsp_waitForSource(session->f, 0);
    if (session->json)
        report(session, "finished", tsp_followerStatistic(session->f, tsp_Following_LAG_MS));
    if (has_moved_on)
        cli_warn(
            "the replica is verified, but %s has moved on again; stop its writer before a move",
            call->operands[0]);
    else if (isatty(STDERR_FILENO))
        cli_warn("the replica is up to date, and verified");
    return CLI_SUCCESS;
}

int follow_store(const Invocation *call) {
    const bool forces = cli_option(call, "--force") || blank_is_at(call->operands[1]);
    tsp_Error error;
    if (cli_option(call, "--as"))
        return cli_misuse(call, "a replica has all of its source, so --follow takes no --as");
    if (strcmp(call->operands[1], "-") == 0)
        return cli_fail("a store cannot be standard output; use the name ./-");
    catch_signals();
    Session session = {tsp_newFollower(call->operands[0], call->operands[1], forces, &error),
                       cli_option(call, "--json") != NULL, clock_ms(), .behind_since = clock_ms()};
    if (!session.f)
        return cli_fail("%s", error.message);
    tsp_setFollowerProgress(session.f, report_long_work, &session);
    const int status =
        tsp_catchUp(session.f, &error) && follow_until_stopped(&session, &error)
            ? finish(&session, call)
            : cli_fail("%s%s", error.message,
                       error.code == tsp_Failure_EXISTS && !forces ? "; --force starts afresh"
                                                                   : "");
    tsp_closeFollower(session.f);
    return status;
}
