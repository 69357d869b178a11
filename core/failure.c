#include "core/failure.h"

#include <stdio.h>

static _Noreturn void end_process(const tsp_Error *error) {
    fprintf(stderr, "libtsp: %s (%s)\n", error->message, tsp_failureName(error->code));
    exit(EXIT_FAILURE);
}

static void record(tsp_Store s, const tsp_Error *error) {
    if (s->journal.depth == 0) {
        s->error = *error;
        s->error_blocks_commit |= !s->on_failure;
    } else if (!s->journal.failed) {
        s->journal.error = *error;
        s->journal.first_cause = s->cause;
        s->journal.failed = true;
    }
}

void failure_record(tsp_Store s) {
    tsp_Error error = s->cause;
    address_blame(&s->address, &error);
    record(s, &error);
}

bool failure_signal(tsp_Store s) {
    if (s->journal.depth > 0 || s->state == STATE_CALLBACK)
        return false;
    if (!s->on_failure) {
        s->error_blocks_commit = true;
        return false;
    }
    s->gc_is_automatic = false;       /* the handler may jump out of a gc handler */
    const tsp_Error error = s->error; /* the handler may close the store */
    s->on_failure(s, error.code);
    end_process(&error);
}

bool failure_raise(tsp_Store s) {
    failure_record(s);
    return failure_signal(s);
}

bool failure_deliver(bool succeeded, const tsp_Error *cause, tsp_Error *error) {
    if (error)
        *error = succeeded ? (tsp_Error){tsp_Failure_NONE, ""} : *cause;
    else if (!succeeded)
        end_process(cause);
    return succeeded;
}

void tsp_fail(tsp_Store s, tsp_Failure failure, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    error_vformat(&s->cause, failure ? failure : tsp_Failure_ERROR, format, arguments);
    va_end(arguments);
    failure_raise(s);
}

void tsp_raise(tsp_Store s, const tsp_Error *error) {
    tsp_Error copy = *error;
    copy.code = copy.code ? copy.code : tsp_Failure_ERROR;
    record(s, &copy);
    failure_signal(s);
}

void tsp_defaultFailureHandler(tsp_Store s, tsp_Failure failure) {
    end_process(s->error.code ? &s->error : &(tsp_Error){failure, "failure"});
}

void tsp_setFailureHandler(tsp_Store s, tsp_FailureHandler handler) {
    s->on_failure = handler;
}

tsp_FailureHandler tsp_getFailureHandler(tsp_Store s) {
    return s->on_failure;
}

const tsp_Error *tsp_lastError(tsp_Store s) {
    if (s->journal.depth > 0)
        return s->journal.failed ? &s->journal.error : NULL;
    return s->error.code ? &s->error : NULL;
}

tsp_Failure tsp_lastCause(tsp_Store s) {
    const tsp_Failure code = tsp_lastError(s) ? tsp_lastError(s)->code : tsp_Failure_NONE;
    return code == tsp_Failure_COMMIT && s->commit_cause ? s->commit_cause : code;
}

void tsp_clearError(tsp_Store s) {
    if (s->journal.depth > 0) {
        s->journal.failed = s->journal.is_beyond_repair;
    } else {
        s->error.code = tsp_Failure_NONE;
        s->error_blocks_commit = false;
    }
}

void tsp_warn(const tsp_Address *address, const tsp_Error *warning) {
    tsp_Store s = (tsp_Store)((uintptr_t)address - offsetof(struct tsp_Handle, address.public));
    tsp_Error named = *warning;
    if (!s->on_warning)
        return;
    address_blame(&s->address, &named);
    const State before = store_begin_callback(s);
    s->on_warning(s, &named);
    store_end_callback(s, before);
}

void tsp_defaultWarningHandler(tsp_Store s, const tsp_Error *warning) {
    (void)s;
    fprintf(stderr, "libtsp: warning: %s\n", warning->message);
}

void tsp_setWarningHandler(tsp_Store s, tsp_WarningHandler handler) {
    s->on_warning = handler;
}

const char *tsp_failureName(tsp_Failure failure) {
    static const char *const names[] = {
        "NONE",      "ERROR",  "DEADLOCK",    "STORE_FULL",     "OUT_OF_MEMORY", "COMMIT",
        "NOT_FOUND", "EXISTS", "LOCKED",      "READ_ONLY",      "CORRUPT",       "IO",
        "CONFLICT",  "DENIED", "UNSUPPORTED", "COMMIT_UNKNOWN", "CANCELLED"};
    return (size_t)failure < COUNT_OF(names) ? names[failure] : "UNKNOWN";
}
