/* Loading plug-ins. */
#include "core/outcome.h"
#include "core/registry.h"
#include "support/error.h"
#include "support/text.h"

#include <dlfcn.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static bool start(const char *path, tsp_Error *error) {
    tsp_Bool (*entry)(tsp_Error *);
    if (access(path, R_OK) != 0)
        return error_system(error, errno, "cannot load the plug-in %s", error_short_path(path));
    const tsp_Word known = registry_count();
    void *library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    const void *symbol = library ? dlsym(library, "tsp_plugin") : NULL;
    if (!symbol) /* but it may have registered itself in a constructor */
        return registry_count() > known ||
               error_set(error, tsp_Failure_UNSUPPORTED, "cannot load the plug-in: %s", dlerror());
    memcpy(&entry, &symbol, sizeof entry);
    *error = (tsp_Error){tsp_Failure_ERROR, "the plug-in failed to start"};
    return entry(error);
}

tsp_Bool tsp_loadPlugin(const char *path, tsp_Error *error) {
    tsp_Error cause;
    char *anchored = text_format("%s%s", strchr(path, '/') ? "" : "./", path);
    const bool started = anchored ? start(anchored, &cause) : error_memory(&cause);
    free(anchored);
    return outcome_deliver(started, &cause, error);
}
