#include "core/api/failure.h"

#include "core/outcome.h"

#include <stdio.h>

static void record(tsp_Store s, const tsp_Error *error) {
    if (s->compound.depth == 0) {
        s->failures.last = *error;
        s->failures.blocks_commit |= !s->handlers.failure;
    } else if (!s->compound.failed) {
        s->compound.error = *error;
        s->compound.first_cause = s->cause;
        s->compound.failed = true;
    }
}

void failure_record(tsp_Store s) {
    tsp_Error error = s->cause;
    address_blame(&s->address, &error);
    record(s, &error);
}

bool failure_signal(tsp_Store s) {
    if (s->compound.depth > 0 || s->transaction.state == STATE_CALLBACK)
        return false;
    if (!s->handlers.failure) {
        s->failures.blocks_commit = true;
        return false;
    }
    s->collection.is_automatic = false;       /* the handler may jump out of a gc handler */
    const tsp_Error error = s->failures.last; /* the handler may close the store */
    s->handlers.failure(s, error.code);
    outcome_end_process(&error);
}

bool failure_raise(tsp_Store s) {
    failure_record(s);
    return failure_signal(s);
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
    outcome_end_process(s->failures.last.code ? &s->failures.last
                                              : &(tsp_Error){failure, "failure"});
}

void tsp_setFailureHandler(tsp_Store s, tsp_FailureHandler handler) {
    s->handlers.failure = handler;
}

tsp_FailureHandler tsp_getFailureHandler(tsp_Store s) {
    return s->handlers.failure;
}

const tsp_Error *tsp_lastError(tsp_Store s) {
    if (s->compound.depth > 0)
        return s->compound.failed ? &s->compound.error : NULL;
    return s->failures.last.code ? &s->failures.last : NULL;
}

tsp_Failure tsp_lastCause(tsp_Store s) {
    const tsp_Failure code = tsp_lastError(s) ? tsp_lastError(s)->code : tsp_Failure_NONE;
    return code == tsp_Failure_COMMIT && s->failures.commit_cause ? s->failures.commit_cause : code;
}

void tsp_clearError(tsp_Store s) {
    if (s->compound.depth > 0) {
        s->compound.failed = s->compound.is_beyond_repair;
    } else {
        s->failures.last.code = tsp_Failure_NONE;
        s->failures.blocks_commit = false;
    }
}

void tsp_warn(const tsp_Address *address, const tsp_Error *warning) {
    tsp_Store s = (tsp_Store)((uintptr_t)address - offsetof(struct tsp_Handle, address.public));
    tsp_Error named = *warning;
    if (!s->handlers.warning)
        return;
    address_blame(&s->address, &named);
    const State before = handle_begin_callback(s);
    s->handlers.warning(s, &named);
    handle_end_callback(s, before);
}

void tsp_defaultWarningHandler(tsp_Store s, const tsp_Error *warning) {
    (void)s;
    fprintf(stderr, "libtsp: warning: %s\n", warning->message);
}

void tsp_setWarningHandler(tsp_Store s, tsp_WarningHandler handler) {
    s->handlers.warning = handler;
}
