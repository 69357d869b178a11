#include "core/address.h"

#include "core/registry.h"
#include "support/error.h"
#include "support/text.h"

#include <stdio.h>
#include <string.h>

enum { LONGEST_URI = 16384, DEFAULT_CACHE_BYTES = 64 << 20, DEFAULT_YOUNG_BYTES = 8 << 20 };
enum { DEFAULT_GRACE_MS = 5 * 60 * 1000, LONGEST_SAVEPOINT_SHOWN = 48 };

#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"

static bool parse_choice(const char *text, const char *yes, const char *no, tsp_Bool *choice) {
    *choice = strcmp(text, yes) == 0;
    return *choice || strcmp(text, no) == 0;
}

static bool add_backend_option(Address *address, const char *name, const char *value,
                               tsp_Error *error) {
    char known[256] = "mode, cache, young, gc, grace, timeout, sync, layers, at";
    for (const char *const *own = address->backend->options; own && *own; own++) {
        if (strcmp(*own, name) == 0 || strcmp(*own, "*") == 0)
            return (array_push(&address->options, name) && array_push(&address->options, value)) ||
                   error_memory(error);
        snprintf(known + strlen(known), sizeof known - strlen(known), ", %s", *own);
    }
    return error_set(error, tsp_Failure_ERROR,
                     "unknown option \"%.40s\"; the options are %s (if \"?\" is part of the path, "
                     "add another at the end)",
                     name, known);
}

/* A savepoint's name may hold the two characters that would end it in a URI. */
static const char *unescape(char *name) {
    static const char *const escapes[] = {"%26&", "%3F?", "%3f?", "%25%"};
    enum { LENGTH = 3 };
    for (char *at = name; (at = strchr(at, '%')) != NULL; at++)
        for (size_t i = 0; i < COUNT_OF(escapes); i++)
            if (strncmp(at, escapes[i], LENGTH) == 0) {
                *at = escapes[i][LENGTH];
                memmove(at + 1, at + LENGTH, strlen(at + LENGTH) + 1);
                break;
            }
    return name;
}

static bool apply_option(Address *address, const char *name, char *value, tsp_Error *error) {
    tsp_Address *public = &address->public;
    const char *wanted = "a size such as 64M";
    bool valid;
    if (strcmp(name, "mode") == 0) {
        wanted = "ro, rw or salvage";
        address->has_mode = true;
        public->salvage = strcmp(value, "salvage") == 0;
        valid = parse_choice(public->salvage ? "ro" : value, "ro", "rw", &public->readOnly);
    } else if (strcmp(name, "sync") == 0) {
        wanted = "on or off";
        valid = parse_choice(value, "on", "off", &public->sync);
    } else if (strcmp(name, "timeout") == 0) {
        wanted = "a number of milliseconds";
        valid = text_to_number(value, false, &public->timeoutMs);
    } else if (strcmp(name, "cache") == 0) {
        valid = text_to_number(value, true, &public->cacheBytes);
    } else if (strcmp(name, "young") == 0) {
        valid = text_to_number(value, true, &address->young_bytes);
    } else if (strcmp(name, "gc") == 0) {
        wanted = "auto or off";
        valid = parse_choice(value, "auto", "off", &address->reclaims);
    } else if (strcmp(name, "grace") == 0) {
        wanted = "a number of milliseconds";
        valid = text_to_number(value, false, &address->grace_ms);
    } else if (strcmp(name, "at") == 0) {
        wanted = "the name of a savepoint";
        address->savepoint = unescape(value);
        valid = *value != '\0';
    } else if (strcmp(name, "layers") == 0) {
        address->layers = value;
        valid = true;
    } else {
        return add_backend_option(address, name, value, error);
    }
    return valid || error_set(error, tsp_Failure_ERROR, "the option %s must be %s, not \"%.40s\"",
                              name, wanted, value);
}

static bool parse_options(Address *address, char *query, tsp_Error *error) {
    for (char *option; (option = strsep(&query, "&")) != NULL;) {
        char *name = strsep(&option, "=");
        if ((*name || option) &&
            !apply_option(address, name, option ? option : strchr(name, '\0'), error))
            return false;
    }
    if (!array_push(&address->options, NULL))
        return error_memory(error);
    address->public.options = address->options.items;
    return true;
}

static bool choose_backend(Address *address, tsp_Error *error) {
    char *text = address->text;
    const size_t length = strspn(text, LETTERS "0123456789+-.");
    if (text[length] == ':' && strchr(LETTERS, text[0])) {
        text[length] = '\0';
        address->public.place = text + length + 1;
        address->backend = registry_find(text, error);
    } else {
        address->public.place = text;
        address->backend = registry_recognize(text);
        if (!address->backend)
            address->backend = builtin_backends[0];
    }
    return address->backend != NULL;
}

/* In scheme://user:password@host, the "@"; or NULL. */
static char *end_of_user(char *uri) {
    char *user = strstr(uri, "://");
    if (!user || user[3] == '/')
        return NULL;
    char *at = memrchr(user + 3, '@', strcspn(user + 3, "/"));
    return at && memchr(user + 3, ':', (size_t)(at - user - 3)) ? at : NULL;
}

static char *find_query(char *uri) {
    return strrchr(end_of_user(uri) ? end_of_user(uri) : uri, '?');
}

/* A path after "scheme://" would be an absolute one, which is seldom meant. */
static bool check_place(const Address *address, tsp_Error *error) {
    const char *place = address->public.place;
    return place == address->text || strspn(place, "/") != 2 ||
           !(address->backend->capabilities(&address->public) & tsp_Capability_FILES) ||
           error_set(error, tsp_Failure_ERROR, "a path follows the colon at once, with no \"//\"");
}

static bool name_the_store(Address *address, tsp_Error *error) {
    const char *store = tsp_addressOption(&address->public, "store");
    char *name = store ? text_format("%s?store=%s", address->name, store) : NULL;
    if (name) {
        text_hide_secrets(name);
        free(address->name);
        address->name = name;
    }
    return name || !store || error_memory(error);
}

static bool make_a_view(Address *address, tsp_Error *error) {
    char shown[LONGEST_SAVEPOINT_SHOWN + 1];
    if (!address->savepoint)
        return true;
    text_excerpt(shown, sizeof shown, address->savepoint);
    char *name = text_format("%s%cat=%s", address->name,
                             tsp_addressOption(&address->public, "store") ? '&' : '?', shown);
    if (!name)
        return error_memory(error);
    text_hide_secrets(name);
    free(address->name);
    address->name = name;
    if (address->has_mode && !address->public.readOnly)
        return error_set(error, tsp_Failure_READ_ONLY,
                         "the past can only be read; leave out mode=rw, or at=");
    address->public.readOnly = tsp_TRUE;
    return true;
}

bool address_parse(Address *address, const char *uri, tsp_Error *error) {
    *address = (Address){.public = {.sync = tsp_TRUE, .cacheBytes = DEFAULT_CACHE_BYTES},
                         .young_bytes = DEFAULT_YOUNG_BYTES,
                         .grace_ms = DEFAULT_GRACE_MS};
    if (!uri || !*uri || uri == strrchr(uri, '?'))
        return error_set(error, tsp_Failure_ERROR, "the store's address is empty");
    if (strnlen(uri, LONGEST_URI + 1) > LONGEST_URI)
        return error_set(error, tsp_Failure_ERROR, "the store's address is longer than %d bytes",
                         LONGEST_URI);
    address->text = strdup(uri);
    address->name = strdup(uri);
    if (!address->text || !address->name)
        return error_memory(error);
    text_hide_secrets(address->name);
    if (strrchr(address->name, '?'))
        *strrchr(address->name, '?') = '\0';
    char *query = find_query(address->text);
    const char *password = strstr(address->text, "password=");
    if (query && password && password < query && strchr(address->text, '?') < password)
        return error_set(error, tsp_Failure_ERROR, "a \"?\" follows a password; write it as %%3F");
    if (query)
        *query++ = '\0';
    return choose_backend(address, error) && parse_options(address, query, error) &&
           check_place(address, error) && name_the_store(address, error) &&
           make_a_view(address, error);
}

void address_free(Address *address) {
    free(address->name);
    free(address->text);
    array_free(&address->options);
}

void address_blame(const Address *address, tsp_Error *error) {
    if (address->name)
        error_prefix(error, "%s", error_short_path(address->name));
}

const char *tsp_addressOption(const tsp_Address *address, const char *name) {
    const char *value = NULL;
    for (const char *const *option = address->options; *option; option += 2)
        if (strcmp(*option, name) == 0)
            value = option[1];
    return value;
}
