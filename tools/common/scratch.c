#include "tools/common/scratch.h"

#include "support/error.h"
#include "support/text.h"

#include <errno.h>
#include <ftw.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define PREFIX "tsp-scratch-"

static bool make_directory(Scratch *scratch, tsp_Error *error) {
    struct stat status;
    const char *temporary = getenv("TMPDIR");
    const bool wants_place = (scratch->capabilities & tsp_Capability_FILES) && *scratch->place;
    char *place = strdup(wants_place ? scratch->place : temporary ? temporary : "/tmp");
    if (!place)
        return error_memory(error);
    const char *parent =
        stat(place, &status) == 0 && S_ISDIR(status.st_mode) ? place : dirname(place);
    char *pattern = text_format("%s/" PREFIX "XXXXXX", parent);
    if (pattern && mkdtemp(pattern))
        scratch->directory = realpath(pattern, NULL);
    if (!scratch->directory)
        error_system(error, errno, "cannot make a scratch directory in %s",
                     error_short_path(parent));
    free(pattern);
    free(place);
    return scratch->directory != NULL;
}

bool scratch_open(Scratch *scratch, const char *uri, tsp_Error *error) {
    *scratch = (Scratch){0};
    if (!tsp_uriCapabilities(uri, &scratch->capabilities, error))
        return false;
    const char *query = strrchr(uri, '?') ? strrchr(uri, '?') : uri + strlen(uri);
    size_t scheme_length = 0;
    for (tsp_Word i = 0; tsp_backendScheme(i); i++) {
        const size_t length = strlen(tsp_backendScheme(i));
        if (strncmp(uri, tsp_backendScheme(i), length) == 0 && uri[length] == ':')
            scheme_length = length + 1;
    }
    scratch->scheme = strndup(uri, scheme_length);
    scratch->place = strndup(uri + scheme_length, (size_t)(query - uri) - scheme_length);
    scratch->options = strdup(*query ? query + 1 : "");
    return ((scratch->scheme && scratch->place && scratch->options) || error_memory(error)) &&
           make_directory(scratch, error);
}

char *scratch_uri(const Scratch *scratch, const char *name, const char *options) {
    if (scratch->capabilities & tsp_Capability_FILES)
        return text_format("%s%s/%s?%s&%s", scratch->scheme, scratch->directory, name,
                           scratch->options, options);
    if (scratch->capabilities & tsp_Capability_DURABLE)
        return text_format("%s%s?%s&%s&store=scratch_%s_%s", scratch->scheme, scratch->place,
                           scratch->options, options, strrchr(scratch->directory, '-') + 1, name);
    return text_format("%s%s?%s&%s", scratch->scheme, scratch->place, scratch->options, options);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk) {
    (void)status, (void)type, (void)walk;
    remove(path);
    return 0;
}

void scratch_remove_tree(const char *path) {
    nftw(path, remove_entry, 16, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
}

void scratch_close(Scratch *scratch) {
    if (scratch->directory)
        scratch_remove_tree(scratch->directory);
    free(scratch->scheme);
    free(scratch->place);
    free(scratch->options);
    free(scratch->directory);
}
