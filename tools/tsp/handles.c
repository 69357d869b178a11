/* Opening and closing stores for a command. */
#include "tools/tsp/commands.h"

#include "support/text.h"
#include "tools/tsp/blank.h"

#include <stdlib.h>
#include <string.h>
#include <tsp/acl.h>

static tsp_Bool show_progress(tsp_Store s, const char *task, tsp_Word done) {
    (void)s;
    return cli_progress(task, done);
}

bool uri_has_option(const char *uri, const char *name) {
    for (const char *at = strrchr(uri, '?'); at; at = strchr(at + 1, '&'))
        if (strncmp(at + 1, name, strlen(name)) == 0 && at[1 + strlen(name)] == '=')
            return true;
    return false;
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

/* The default goes first, so that the URI's own option overrides it. */
tsp_Store handle_write_in_turn(const Invocation *call, const char *uri) {
    tsp_Word capabilities;
    const char *query = strrchr(uri, '?');
    const bool has_one_writer = tsp_uriCapabilities(uri, &capabilities, &(tsp_Error){0}) &&
                                !(capabilities & tsp_Capability_MANY_WRITERS);
    char *patient = has_one_writer ? text_format("%.*s?timeout=3000&%s",
                                                 (int)(query ? (size_t)(query - uri) : strlen(uri)),
                                                 uri, query ? query + 1 : "")
                                   : NULL;
    tsp_Store s = handle_write(call, patient ? patient : uri);
    free(patient);
    return s;
}

/* Whether a store of the URI's own backend is there, and not something else. */
static bool is_store(const Invocation *call, const char *uri) {
    tsp_Error error;
    char *place = text_format("%s", uri), *options = place ? strrchr(place, '?') : NULL;
    char *layers = options ? strstr(options, "layers=") : NULL;
    if (layers) /* which the store that is there need not have */
        memmove(layers, layers + strcspn(layers, "&"), strlen(layers + strcspn(layers, "&")) + 1);
    tsp_Store s = place ? handle_try_read(call, place, "ro", &error) : NULL;
    const bool is_there =
        s || (place && (error.code == tsp_Failure_LOCKED || error.code == tsp_Failure_UNSUPPORTED));
    tsp_closeStore(s);
    free(place);
    return is_there;
}

tsp_Store handle_draft(const Invocation *call, const char *uri) {
    tsp_Error error;
    if (strcmp(uri, "-") == 0) {
        cli_fail("a store cannot be standard output; use `tsp dump`, or the name ./-");
        return NULL;
    }
    cli_catch_interrupts();
    blank_make_room(uri);
    const bool is_blank = blank_is_at(uri);
    tsp_Store s = tsp_draftStore(uri, is_blank || cli_option(call, "--force"), &error);
    if (s && is_blank && !cli_option(call, "--force") && !blank_is_at(uri)) {
        tsp_closeStore(s);
        cli_fail("another process has just made a store there");
        return NULL;
    }
    const bool force_would_help = !s && error.code == tsp_Failure_EXISTS &&
                                  !cli_option(call, "--force") && is_store(call, uri);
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
    status = handle_close(s, status);
    blank_restore();
    return status;
}
