#include "servers/bags/directories.h"

#include "backends/bags/wire.h"
#include "servers/bags/routing.h"
#include "support/checksum.h"
#include "support/random.h"

#include <errno.h>

#define DRAFT_NAME "id.new"
#define DRAINED_NAME "directory.drained"

/* Both files are words: a checksum, the magic, the format, the server's id, and directories' ids.
 */
enum { AT_MAGIC = 1, AT_FORMAT, AT_SERVER, AT_IDS, MOST_WORDS = AT_IDS + MOST_DIRECTORIES };

/* The second differs only in that there may be striped stores. */
enum { FIRST_FORMAT = 1, STRIPED_FORMAT };

typedef struct {
    uint64_t server;
    uint64_t ids[MOST_WORDS - AT_IDS];
    uint64_t count, format;
} Ids;

static bool read_ids(const File *file, Ids *ids, tsp_Error *error) {
    uint8_t bytes[8 * MOST_WORDS];
    size_t size;
    if (!file_read_some(file, bytes, sizeof bytes, 0, &size, error))
        return false;
    if (size < 8 * AT_IDS || bytes_get64(bytes) != checksum_of(bytes + 8, size - 8, 0) ||
        bytes_get64(bytes + 8 * AT_MAGIC) != WIRE_MAGIC)
        return error_set(error, tsp_Failure_CORRUPT, "%s is damaged", file->name);
    ids->format = bytes_get64(bytes + 8 * AT_FORMAT);
    if (ids->format > STRIPED_FORMAT)
        return error_set(error, tsp_Failure_UNSUPPORTED, "%s has a newer format", file->name);
    ids->server = bytes_get64(bytes + 8 * AT_SERVER);
    ids->count = size / 8 - AT_IDS;
    for (size_t i = 0; i < ids->count; i++)
        ids->ids[i] = bytes_get64(bytes + 8 * (AT_IDS + i));
    return true;
}

/* It is always a new file, so that nothing else is given away by a link in its place. */
static bool make_draft(const Server *server, const File *directory, File *file, tsp_Error *error) {
    bool has_model;
    return file_probe(server->home.fd, STATE_NAME, &has_model, error) &&
           file_remove(directory->fd, DRAFT_NAME, error) &&
           file_open(file, directory->fd, DRAFT_NAME, O_WRONLY | O_CREAT | O_EXCL, error) &&
           (!has_model || file_copy_access(file, server->home.fd, STATE_NAME, error));
}

static bool write_ids(const Server *server, const File *directory, const char *name, const Ids *ids,
                      tsp_Error *error) {
    uint8_t bytes[8 * MOST_WORDS];
    const size_t size = 8 * (AT_IDS + ids->count);
    File file = FILE_CLOSED;
    bytes_put64(bytes + 8 * AT_MAGIC, WIRE_MAGIC);
    bytes_put64(bytes + 8 * AT_FORMAT, ids->format);
    bytes_put64(bytes + 8 * AT_SERVER, ids->server);
    for (size_t i = 0; i < ids->count; i++)
        bytes_put64(bytes + 8 * (AT_IDS + i), ids->ids[i]);
    bytes_put64(bytes, checksum_of(bytes + 8, size - 8, 0));
    const bool ok = make_draft(server, directory, &file, error) &&
                    file_write(&file, bytes, size, 0, error) && file_sync(&file, error) &&
                    file_rename(directory->fd, DRAFT_NAME, name, error) &&
                    file_sync_directory(directory, error);
    file_close(&file);
    return ok;
}

static bool read_state(const Server *server, Ids *known, tsp_Error *error) {
    File file;
    const bool ok = file_open(&file, server->home.fd, STATE_NAME, O_RDONLY, error)
                        ? read_ids(&file, known, error)
                        : error->code == tsp_Failure_NOT_FOUND &&
                              random_from_system(&known->server, error) &&
                              write_ids(server, &server->home, STATE_NAME, known, error);
    file_close(&file);
    return ok;
}

static bool is_home(const Directory *directory) {
    bool is_same;
    return file_is_named(&directory->server->home, directory->file.fd, ".", &is_same,
                         &(tsp_Error){0}) &&
           is_same;
}

static bool mark(Directory *directory, tsp_Error *error) {
    Ids ids = {directory->server->id, .count = 1, .format = FIRST_FORMAT};
    bool exists;
    if (!file_probe(directory->file.fd, MARKER_NAME, &exists, error) ||
        (!exists && !(random_from_system(ids.ids, error) &&
                      write_ids(directory->server, &directory->file, MARKER_NAME, &ids, error))) ||
        !(directory->marker = lock_open(directory->file.fd, MARKER_NAME, O_RDWR, error)) ||
        !read_ids(&directory->marker->file, &ids, error))
        return false;
    directory->id = ids.ids[0];
    if (!file_probe(directory->file.fd, DRAINED_NAME, &exists, error))
        return false;
    directory->is_drained = exists;
    if (ids.server != directory->server->id || ids.count != 1)
        return error_set(error, tsp_Failure_EXISTS, "it belongs to another server");
    return (((is_home(directory) || directory_claim(&directory->file)) &&
             lock_set(directory->marker, 0, LOCK_EXCLUSIVE, error)) ||
            error_set(error, tsp_Failure_LOCKED,
                      "it is listed twice, or another server is using it")) &&
           file_sync_directory(&directory->file, error);
}

static bool open_one(Server *server, const char *path, tsp_Error *error) {
    Directory *directory = &server->directories.items[server->directories.count];
    *directory = (Directory){server,
                             strdup(path),
                             FILE_CLOSED,
                             .number = (int64_t)server->directories.count++,
                             .mutex = PTHREAD_MUTEX_INITIALIZER,
                             .changed = PTHREAD_COND_INITIALIZER};
    return (directory->path || error_memory(error)) &&
           file_open(&directory->file, server->home.fd, directory->path, O_RDONLY | O_DIRECTORY,
                     error) &&
           ((mark(directory, error) && scratch_sweep(directory->file.fd, error)) ||
            error_prefix(error, "%s", error_short_path(path)));
}

static bool has_all(const Server *server, const Ids *known, tsp_Error *error) {
    for (size_t k = 0; k < known->count; k++) {
        size_t matches = 0;
        for (size_t i = 0; i < server->directories.count; i++)
            matches += server->directories.items[i].id == known->ids[k];
        if (matches != 1)
            return error_set(error, tsp_Failure_NOT_FOUND, "%s",
                             matches
                                 ? "two directories are copies of each other"
                                 : "a directory that may hold bags is not in server.cfg, or its "
                                   "disk is not mounted (without that file, it is \"bags\")");
    }
    return true;
}

/* On a full disk the old one will do, unless it lacks a directory. */
static bool write_state(Server *server, uint64_t format, bool with_empty, tsp_Error *error) {
    Ids ids = {.server = server->id, .format = format}, known = {0};
    for (size_t i = 0; i < server->directories.count; i++)
        if (with_empty || routing_next_in(server, &server->directories.items[i], 0))
            ids.ids[ids.count++] = server->directories.items[i].id;
    if (write_ids(server, &server->home, STATE_NAME, &ids, error))
        return true;
    return error->code == tsp_Failure_STORE_FULL && read_state(server, &known, &(tsp_Error){0}) &&
           (!with_empty || memcmp(&known, &ids, sizeof ids) == 0);
}

bool directories_open(Server *server, const Config *config, tsp_Error *error) {
    Ids known = {.format = FIRST_FORMAT};
    if (!read_state(server, &known, error) ||
        !(array_reserve(&server->directories, config->directories.count) || error_memory(error)))
        return false;
    server->id = known.server;
    server->format = known.format;
    if (config->is_implied && mkdirat(server->home.fd, config->directories.items[0], 0700) != 0 &&
        errno != EEXIST)
        return error_system(error, errno, "cannot create %s", config->directories.items[0]);
    bool ok = file_sync_directory(&server->home, error);
    for (size_t i = 0; ok && i < config->directories.count; i++)
        ok = open_one(server, config->directories.items[i], error);
    return ok && has_all(server, &known, error) && write_state(server, server->format, true, error);
}

bool directories_release_empty(Server *server, tsp_Error *error) {
    return write_state(server, server->format, false, error);
}

bool directories_admit_stripes(Server *server, tsp_Error *error) {
    if (server->format == STRIPED_FORMAT)
        return true;
    pthread_mutex_lock(&server->checkpointing);
    const bool ok = write_state(server, STRIPED_FORMAT, true, error);
    if (ok)
        server->format = STRIPED_FORMAT;
    pthread_mutex_unlock(&server->checkpointing);
    return ok;
}

static bool set_drained(Directory *directory, bool is_drained, tsp_Error *error) {
    const Server *server = directory->server;
    const int fd = directory->file.fd;
    File file = FILE_CLOSED;
    size_t others = 0;
    for (size_t i = 0; i < server->directories.count; i++)
        others += &server->directories.items[i] != directory &&
                  directory_takes_bags(&server->directories.items[i]);
    if (is_drained && others == 0)
        return bag_fail(error, NO_SUCH_CHILD, "no other directory could take the bags");
    const bool ok = (is_drained ? open_or_make(&file, fd, DRAINED_NAME, O_RDWR, MARKER_NAME, error)
                                : file_remove(fd, DRAINED_NAME, error)) &&
                    file_sync_directory(&directory->file, error);
    file_close(&file);
    if (ok)
        directory->is_drained = is_drained;
    return ok;
}

bool directories_set_drained(Server *server, int64_t number, bool is_drained, tsp_Error *error) {
    Directory *directory = routing_choose_directory(server, number < 0 ? INT64_MAX : number, error);
    pthread_mutex_lock(&server->checkpointing);
    const bool ok = directory && set_drained(directory, is_drained, error);
    pthread_mutex_unlock(&server->checkpointing);
    return ok;
}

void directories_close(Server *server) {
    for (size_t i = 0; i < server->directories.count; i++) {
        Directory *directory = &server->directories.items[i];
        lock_close(directory->marker);
        directory_close(&directory->file);
        free(directory->path);
    }
    array_free(&server->directories);
}
