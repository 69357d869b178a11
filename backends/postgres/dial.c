#include "backends/postgres/dial.h"

#include "support/clock.h"
#include "support/text.h"

#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <time.h>

enum { USUAL_CONNECT_SECONDS = 10, SHORTEST_CONNECT_MS = 500 };

bool dial_wait(const PGconn *conn, short events, uint64_t milliseconds) {
    struct pollfd socket = {.fd = PQsocket(conn), .events = events};
    const uint64_t start = clock_ms();
    for (uint64_t waited = 0; socket.fd >= 0 && waited < milliseconds;
         waited = clock_ms() - start) {
        const int ready = poll(&socket, 1, (int)min64(milliseconds - waited, INT_MAX));
        if (ready > 0 || (ready < 0 && errno != EINTR))
            return true;
    }
    return socket.fd < 0; /* libpq has the reason */
}

bool dial_explain(const PGconn *conn, const char *action, tsp_Error *error) {
    static const struct {
        const char *words;
        tsp_Failure code;
    } kinds[] = {{"out of memory", tsp_Failure_OUT_OF_MEMORY},
                 {"cannot allocate memory", tsp_Failure_OUT_OF_MEMORY},
                 {"Memory allocation failure", tsp_Failure_OUT_OF_MEMORY},
                 {"authentication failed", tsp_Failure_DENIED},
                 {"no password supplied", tsp_Failure_DENIED},
                 {"pg_hba.conf", tsp_Failure_DENIED},
                 {"permission denied for", tsp_Failure_DENIED},
                 {"FATAL:  role ", tsp_Failure_DENIED},
                 {"FATAL:  database ", tsp_Failure_NOT_FOUND}};
    const char *message = conn ? PQerrorMessage(conn) : "";
    char line[sizeof error->message];
    size_t length = 0;
    tsp_Failure code = tsp_Failure_IO;
    if (!*message)
        return error_memory(error); /* there was none even for the message */
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        if (strstr(message, kinds[i].words))
            code = kinds[i].code;
    for (const char *at = message; *at && length + 1 < sizeof line; at++)
        if (!strchr(" \t\n", *at))
            line[length++] = *at;
        else if (length > 0 && line[length - 1] != ' ' && at[1])
            line[length++] = ' ';
    return error_set(error, code, "%s: %.*s", action, (int)length, line);
}

static bool is_libpq_option(const char *name, bool *is, tsp_Error *error) {
    PQconninfoOption *known = PQconninfoParse("", NULL);
    *is = strcmp(name, "ssl") == 0 || strcmp(name, "requiressl") == 0;
    for (const PQconninfoOption *option = known; option && option->keyword; option++)
        *is |= strcmp(option->keyword, name) == 0;
    PQconninfoFree(known);
    return known || error_memory(error);
}

static bool add_text(Buffer *uri, const char *text, tsp_Error *error) {
    return buffer_append(uri, text, strlen(text)) || error_memory(error);
}

/* An unknown option after a password could be a part of it. */
static bool add_options(Buffer *uri, const char *const *options, tsp_Error *error) {
    const char *separator = "?";
    for (bool is_known, is_secret = false; *options; options += 2) {
        if (strcmp(*options, "store") == 0 || strcmp(*options, "layout") == 0)
            continue;
        if (!is_libpq_option(*options, &is_known, error))
            return false;
        if (!is_known)
            return error_set(error, tsp_Failure_ERROR,
                             "unknown option \"%.40s\"; the options are mode, cache, young, "
                             "timeout, sync, layers, store, layout, and those of libpq",
                             is_secret ? "(after the password)" : *options);
        is_secret = strstr(*options, "password") != NULL;
        if (!add_text(uri, separator, error) || !add_text(uri, options[0], error) ||
            !add_text(uri, "=", error) || !add_text(uri, options[1], error))
            return false;
        separator = "&";
    }
    return true;
}

/* libpq's complaints go on to quote the URI, and one "@" too many would make a host or a port of a
 * part of the password. */
static bool check_uri(const char *uri, const char *place, tsp_Error *error) {
    const char *at = strrchr(place, '@');
    char *complaint = NULL;
    if (strncmp(place, "//", 2) != 0)
        return error_set(error, tsp_Failure_ERROR,
                         "the address has the form postgresql://USER@HOST/DATABASE?store=NAME");
    if (at && place + 2 + strcspn(place + 2, "/@") != at)
        return error_set(error, tsp_Failure_ERROR,
                         "in a name or a password, write \"@\" as %%40 and \"/\" as %%2F");
    PQconninfoOption *parsed = PQconninfoParse(uri, &complaint);
    const bool is_valid = parsed != NULL;
    if (!parsed && (!complaint || strstr(complaint, "out of memory")))
        error_memory(error);
    else if (!parsed)
        error_set(error, tsp_Failure_ERROR, "libpq refuses the address: %.*s",
                  (int)strcspn(complaint, ":\"\n"), complaint);
    PQconninfoFree(parsed);
    PQfreemem(complaint);
    return is_valid;
}

/* What the URI, a service file and the environment say together. */
typedef struct {
    uint64_t hosts;
    bool has_timeout, has_name;
} Settings;

static uint64_t count_items(const char *list) {
    uint64_t count = 1;
    for (; *list; list++)
        count += *list == ',';
    return count;
}

/* Only a connection shows those. libpq gathers them before it checks any, so one with an invalid
 * sslmode has them all and goes nowhere. The password keeps it from reading the password file. */
static bool read_settings(const char *uri, Settings *settings, tsp_Error *error) {
    const char *const keys[] = {"dbname", "sslmode", "password", NULL};
    const char *const values[] = {uri, "invalid", "unused", NULL};
    PGconn *conn = PQconnectStartParams(keys, values, true);
    PQconninfoOption *options = PQconninfo(conn);
    const bool ok = options && !strstr(PQerrorMessage(conn), "out of memory");
    *settings = (Settings){.hosts = 1};
    for (const PQconninfoOption *option = options; ok && option->keyword; option++) {
        if (!option->val || !*option->val)
            continue;
        if (strcmp(option->keyword, "host") == 0 || strcmp(option->keyword, "hostaddr") == 0)
            settings->hosts = max64(settings->hosts, count_items(option->val));
        settings->has_timeout |= strcmp(option->keyword, "connect_timeout") == 0;
        settings->has_name |= strcmp(option->keyword, "fallback_application_name") == 0;
    }
    PQconninfoFree(options);
    PQfinish(conn);
    return ok || error_memory(error);
}

static bool finish_in_time(PGconn *conn, uint64_t milliseconds) {
    const uint64_t deadline = clock_ms() + milliseconds;
    PostgresPollingStatusType status =
        PQstatus(conn) == CONNECTION_BAD ? PGRES_POLLING_FAILED : PGRES_POLLING_WRITING;
    for (; status != PGRES_POLLING_OK && status != PGRES_POLLING_FAILED;
         status = PQconnectPoll(conn))
        if (!dial_wait(conn, status == PGRES_POLLING_READING ? POLLIN : POLLOUT,
                       deadline - min64(deadline, clock_ms())))
            return false;
    return true;
}

/* Only libpq's blocking call moves on from a silent host to the next, and it counts in seconds.
 * An empty value leaves a setting as the user has it. */
static PGconn *connect_to(const char *uri, uint64_t timeout_ms, tsp_Error *error) {
    Settings settings;
    if (!read_settings(uri, &settings, error))
        return NULL;
    const uint64_t limit_ms = max64(timeout_ms, SHORTEST_CONNECT_MS);
    const bool is_exact = timeout_ms > 0 && settings.hosts == 1 && !settings.has_timeout;
    char seconds[24] = "";
    if (!settings.has_timeout)
        snprintf(seconds, sizeof seconds, "%d",
                 timeout_ms ? (int)min64(max64(timeout_ms / settings.hosts / 1000, 1), INT_MAX)
                            : USUAL_CONNECT_SECONDS);
    const char *const keys[] = {"dbname", "connect_timeout", "fallback_application_name",
                                "client_encoding", NULL};
    const char *const values[] = {uri, seconds, settings.has_name ? "" : "libtsp", "UTF8", NULL};
    PGconn *conn = (is_exact ? PQconnectStartParams : PQconnectdbParams)(keys, values, true);
    if (conn && is_exact && !finish_in_time(conn, limit_ms))
        error_set(error, tsp_Failure_IO, "cannot connect: the server did not answer in %d ms",
                  (int)min64(limit_ms, INT_MAX));
    else if (PQstatus(conn) != CONNECTION_OK)
        dial_explain(conn, "cannot connect", error);
    else
        return conn;
    PQfinish(conn);
    return NULL;
}

PGconn *dial(const tsp_Address *address, tsp_Error *error) {
    Buffer uri = {0};
    const bool is_valid = add_text(&uri, "postgresql:", error) &&
                          add_text(&uri, address->place, error) &&
                          add_options(&uri, address->options, error) &&
                          (array_push(&uri, '\0') || error_memory(error)) &&
                          check_uri((const char *)uri.items, address->place, error);
    PGconn *conn = is_valid ? connect_to((const char *)uri.items, address->timeoutMs, error) : NULL;
    array_free(&uri);
    return conn;
}
