#include "conformance/trial.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

/* Present only in builds for coverage and with AddressSanitizer. */
/* NOLINTBEGIN(bugprone-reserved-identifier) */
extern void __gcov_dump(void) __attribute__((weak));
extern int __lsan_do_recoverable_leak_check(void) __attribute__((weak));
/* NOLINTEND(bugprone-reserved-identifier) */

static Trial *current;

void trial_exit(int status) {
    if (__gcov_dump)
        __gcov_dump();
    _exit(status);
}

void trial_fail(const char *file, int line, const char *format, ...) {
    Verdict *verdict = current->verdict;
    char reason[sizeof verdict->message / 3 * 2];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(reason, sizeof reason, format, arguments);
    va_end(arguments);
    if (verdict->outcome != FAILED)
        snprintf(verdict->message, sizeof verdict->message, "%.40s:%d: %s%s%s", file, line,
                 current->context, *current->context ? ": " : "", reason);
    verdict->outcome = FAILED;
    _exit(EXIT_FAILURE);
}

void trial_skip(const char *reason) {
    Verdict *verdict = current->verdict;
    if (verdict->outcome != FAILED) {
        snprintf(verdict->message, sizeof verdict->message, "%s", reason);
        verdict->outcome = SKIPPED;
    }
    trial_exit(EXIT_SUCCESS);
}

void trial_set_context(Trial *t, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(t->context, sizeof t->context, format, arguments);
    va_end(arguments);
}

void trial_check_equal(const char *file, int line, const char *text, uint64_t actual,
                       uint64_t expected) {
    if (actual != expected)
        trial_fail(file, line, "%s is %" PRId64 ", not %" PRId64, text, (int64_t)actual,
                   (int64_t)expected);
}

void trial_check_error(const char *file, int line, bool succeeded, const tsp_Error *error,
                       tsp_Failure expected) {
    if (succeeded)
        trial_fail(file, line, "the call succeeded, but should fail with %s",
                   tsp_failureName(expected));
    if (error->code != expected || !error->message[0])
        trial_fail(file, line, "the call failed with %s, not %s: %s", tsp_failureName(error->code),
                   tsp_failureName(expected), error->message);
}

static void unexpected_failure(tsp_Store s, tsp_Failure failure) {
    FAIL("unexpected failure %s: %s", tsp_failureName(failure), tsp_lastError(s)->message);
}

void trial_check_failure(const char *file, int line, tsp_Store s, tsp_Failure expected,
                         const char *cause) {
    const tsp_Error *error = tsp_lastError(s);
    trial_check_error(file, line, !error, error, expected);
    if (!strstr(error->message, cause))
        trial_fail(file, line, "the message does not say \"%s\": %s", cause, error->message);
    tsp_clearError(s);
    tsp_setFailureHandler(s, unexpected_failure);
}

const char *trial_uri(Trial *t, const char *name, const char *options) {
    char *uri = scratch_uri(&t->scratch, name, options);
    CHECK(uri && array_push(&t->uris, uri));
    return uri;
}

const char *trial_layer_option(const Trial *t, const char *layer) {
    const bool is_savepoint = strcmp(layer, "savepoint") == 0;
    const char *layers = strstr(t->scratch.options, "layers=");
    return layers && strstr(layers, is_savepoint ? "acl" : "savepoint") ? "layers=savepoint,acl"
           : is_savepoint                                               ? "layers=savepoint"
                                                                        : "layers=acl";
}

tsp_Store trial_adopt(Trial *t, tsp_Store s) {
    tsp_setFailureHandler(s, unexpected_failure);
    tsp_setWarningHandler(s, NULL);
    tsp_setClientData(s, t);
    return s;
}

tsp_Store trial_create(Trial *t, const char *uri) {
    tsp_Error error;
    tsp_Store s = tsp_createStore(uri, tsp_NIL, &error);
    if (!s)
        FAIL("cannot create: %s", error.message);
    return trial_adopt(t, s);
}

tsp_Store trial_open(Trial *t, const char *uri) {
    tsp_Error error;
    tsp_Store s = tsp_openStore(uri, &error);
    if (!s)
        FAIL("cannot open: %s", error.message);
    return trial_adopt(t, s);
}

void trial_close(Trial *t) {
    tsp_closeStore(t->s);
    t->s = NULL;
}

tsp_Store trial_reopen(Trial *t, const char *options) {
    if (!trial_has(t, DURABLE)) {
        tsp_rollback(t->s);
        tsp_setEnumerator(t->s, NULL);
        return t->s;
    }
    trial_close(t);
    return t->s = trial_open(t, trial_uri(t, "store", options));
}

tsp_Store trial_recreate(Trial *t, const char *options) {
    const char *uri = trial_uri(t, "store", options);
    tsp_Error error;
    trial_close(t);
    if (!tsp_deleteStore(uri, &error) && error.code != tsp_Failure_NOT_FOUND)
        FAIL("cannot delete: %s", error.message);
    return t->s = trial_create(t, uri);
}

void trial_release(Trial *t) {
    tsp_Error ignored;
    for (size_t i = 0; i < t->uris.count; i++) {
        if (!trial_has(t, FILES)) /* files go with their directory */
            tsp_deleteStore(t->uris.items[i], &ignored);
        free(t->uris.items[i]);
    }
    array_free(&t->uris);
    if (__lsan_do_recoverable_leak_check && __lsan_do_recoverable_leak_check() != 0)
        FAIL("memory has leaked");
}

pid_t trial_spawn(Trial *t, void (*body)(Trial *t), unsigned seconds) {
    static const int signals[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGSYS, SIGINT, SIGTERM, SIGHUP};
    fflush(NULL);
    const pid_t child = fork();
    if (child != 0)
        return child;
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        signal(signals[i], SIG_DFL);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    alarm(seconds);
    current = t;
    body(t);
    trial_exit(EXIT_SUCCESS);
}

Ending trial_wait(pid_t child) {
    Ending ending = {.status = -1, .description = "cannot start a process"};
    int status;
    if (child < 0)
        return ending;
    while (waitpid(child, &status, 0) < 0)
        if (errno != EINTR)
            return ending;
        else
            kill(child, SIGKILL); /* we have been interrupted */
    ending.signal = WIFSIGNALED(status) ? WTERMSIG(status) : 0;
    ending.status = WIFEXITED(status) ? WEXITSTATUS(status) : 0;
    if (ending.signal)
        snprintf(ending.description, sizeof ending.description, "the process %s (%s)",
                 ending.signal == SIGALRM ? "hung" : "crashed", strsignal(ending.signal));
    else
        snprintf(ending.description, sizeof ending.description, "the process ended with status %d",
                 ending.status);
    return ending;
}

void trial_join(pid_t child) {
    const Ending ending = trial_wait(child);
    if (ending.signal != 0 || ending.status != 0)
        FAIL("%s", ending.description);
}
