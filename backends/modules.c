/* The backends whose Remote is in a module, so that only a program that uses one loads its
 * libraries. */
#include "backends/paged/layout.h"
#include "backends/paged/paged.h"
#include "support/text.h"

#include <dlfcn.h>
#include <libgen.h>
#include <stdatomic.h>
#include <sys/auxv.h>
#include <unistd.h>

static const char *const any_option[] = {"*", NULL};
static _Atomic(const Remote *) postgres;

/* A module is in the folder "tsp" beside the library. A program with the static library looks as
 * if it were installed beside it, and then where the library was built to be. */
static char *directory_to_try(int attempt) {
    Dl_info self;
    const char *chosen = secure_getenv("TSP_MODULE_PATH");
    if (attempt == 0 || attempt == 3)
        return attempt == 3 ? strdup(TSP_LIBDIR "/tsp") : chosen ? strdup(chosen) : NULL;
    char *file = getauxval(AT_SECURE) ? NULL
                 : attempt == 2       ? realpath("/proc/self/exe", NULL)
                 : dladdr(any_option, &self) && strstr(self.dli_fname, "libtsp")
                     ? realpath(self.dli_fname, NULL)
                     : NULL;
    char *directory =
        file ? text_format("%s/%s/tsp", dirname(file), attempt == 2 ? TSP_BIN_TO_LIB : ".") : NULL;
    free(file);
    return directory;
}

static char *find_module(const char *name) {
    for (int attempt = 0; attempt < 4; attempt++) {
        char *directory = directory_to_try(attempt);
        char *path = directory ? text_format("%s/%s.so", directory, name) : NULL;
        free(directory);
        if (path && access(path, F_OK) == 0)
            return path;
        free(path);
    }
    return NULL;
}

static const Remote *load_module(const char *name, tsp_Error *error) {
    char *path = find_module(name);
    void *module = path ? dlopen(path, RTLD_NOW | RTLD_LOCAL) : NULL;
    const Remote *remote = module ? dlsym(module, "tsp_remote") : NULL;
    const bool fits = remote && strcmp(remote->version, TSP_VERSION) == 0;
    if (!path)
        error_set(error, tsp_Failure_UNSUPPORTED,
                  "the module %s.so is not installed; TSP_MODULE_PATH can name its folder", name);
    else if (!fits)
        error_set(error, tsp_Failure_UNSUPPORTED, "cannot load %s: %s", error_short_path(path),
                  remote ? "it belongs to another version of libtsp" : dlerror());
    free(path);
    return fits ? remote : NULL;
}

static const Remote *need_postgres(tsp_Error *error) {
    if (!atomic_load(&postgres)) {
        const Remote *remote = load_module("postgres", error);
        if (!remote)
            return NULL;
        atomic_store(&postgres, remote);
    }
    return atomic_load(&postgres);
}

static void *open_postgres(const tsp_Address *address, tsp_Intent intent, tsp_Error *error) {
    const Remote *remote = need_postgres(error);
    return remote ? paged_open(remote, address, intent, error) : NULL;
}

static tsp_Bool destroy_postgres(const tsp_Address *address, tsp_Error *error) {
    const Remote *remote = need_postgres(error);
    return remote && remote->destroy(address, error);
}

static tsp_Bool upgrade_postgres(const tsp_Address *address, tsp_Error *error) {
    const Remote *remote = need_postgres(error);
    return remote && layout_upgrade(remote, address, error);
}

#define POSTGRES(name, text)                                                                       \
    {                                                                                              \
        PAGED_FUNCTIONS, .scheme = (name), .summary = (text), .options = any_option,               \
                         .open = open_postgres, .destroy = destroy_postgres,                       \
                         .compact = paged_compact, .upgrade = upgrade_postgres                     \
    }

const tsp_Backend postgresql_backend = POSTGRES(
    "postgresql", "postgresql://...?store=NAME, any libpq URI; many writers, on many machines");
const tsp_Backend postgres_backend = POSTGRES("postgres", "another name for postgresql");
