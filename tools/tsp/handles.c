/* Opening and closing stores for a command. */
#include "tools/tsp/commands.h"

#include "support/text.h"

#include <stdlib.h>
#include <string.h>
#include <tsp/acl.h>

static tsp_Bool show_progress(tsp_Store s, const char *task, tsp_Word done) {
    (void)s;
    return cli_progress(task, done);
}

static tsp_Store adopt(tsp_Store s) {
    if (s) {
        tsp_setFailureHandler(s, NULL);
        tsp_setProgressHandler(s, show_progress);
    }
    return s;
}

static tsp_Store prepare(tsp_Store s, const tsp_Error *error, const char *advice) {
    if (!s)
        cli_fail("%s%s", error->message, advice);
    return adopt(s);
}

static tsp_Store open_as(const Invocation *call, const char *uri, tsp_Error *error) {
    tsp_Store s = adopt(tsp_openStore(uri, error));
    if (s && cli_option(call, "--as"))
        tsp_setPrincipal(s, cli_option(call, "--as"));
    if (!s || !tsp_lastError(s))
        return s;
    *error = *tsp_lastError(s);
    tsp_closeStore(s);
    return NULL;
}

tsp_Store handle_try_read(const Invocation *call, const char *uri, const char *mode,
                          tsp_Error *error) {
    char *read_only = text_format("%s%cmode=%s", uri, strchr(uri, '?') ? '&' : '?', mode);
    *error = (tsp_Error){tsp_Failure_OUT_OF_MEMORY, "out of memory"};
    tsp_Store s = read_only ? open_as(call, read_only, error) : NULL;
    free(read_only);
    return s;
}

tsp_Store handle_read(const Invocation *call, const char *uri) {
    tsp_Error error;
    return prepare(handle_try_read(call, uri, "ro", &error), &error, "");
}

tsp_Store handle_read_once(const Invocation *call, const char *uri) {
    tsp_Error error;
    return prepare(handle_try_read(call, uri, "ro&cache=2M", &error), &error, "");
}

tsp_Store handle_write(const Invocation *call, const char *uri) {
    tsp_Error error;
    tsp_Store s = open_as(call, uri, &error);
    cli_catch_interrupts();
    return prepare(s, &error, "");
}

tsp_Store handle_draft(const Invocation *call, const char *uri) {
    tsp_Error error;
    if (strcmp(uri, "-") == 0) {
        cli_fail("a store cannot be standard output; use `tsp dump`, or the name ./-");
        return NULL;
    }
    cli_catch_interrupts();
    tsp_Store s = tsp_draftStore(uri, cli_option(call, "--force") != NULL, &error);
    const bool force_would_help =
        !s && strstr(error.message, "a store already exists") && !cli_option(call, "--force");
    return prepare(s, &error, force_would_help ? "; --force replaces it" : "");
}

int handle_close(tsp_Store s, int status) {
    if (s && tsp_lastError(s) && status == CLI_SUCCESS)
        status = cli_fail("%s", tsp_lastError(s)->message);
    tsp_closeStore(s);
    return s ? status : CLI_FAILURE;
}

int handle_commit(tsp_Store s, int status) {
    if (cli_interrupted())
        status = CLI_FAILURE;
    if (s && status == CLI_SUCCESS && !tsp_lastError(s))
        tsp_prepareAndCommit(s);
    return handle_close(s, status);
}

int handle_publish(tsp_Store s, int status) {
    if (cli_interrupted())
        status = CLI_FAILURE;
    if (s && status == CLI_SUCCESS && !tsp_lastError(s) && tsp_prepareAndCommit(s) &&
        tsp_publishStore(s) && !(tsp_capabilities(s) & tsp_Capability_DURABLE))
        cli_warn("%s is volatile, so nothing has been kept", tsp_storeName(s));
    return handle_close(s, status);
}
