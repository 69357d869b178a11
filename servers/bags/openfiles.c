#include "servers/bags/openfiles.h"

#include <inttypes.h>

enum { MOST_HANDLES = 65536 };

const OpenFile *openfiles_create(Use *use, bool may_write, tsp_BagLock lock, tsp_Error *error) {
    Transaction *transaction = use->transaction;
    Server *server = transaction->session->server;
    if (transaction->open_count == MOST_HANDLES) {
        bag_fail(error, HANDLE, "a transaction has at most %d handles", MOST_HANDLES);
        return NULL;
    }
    OpenFile *file = malloc(sizeof *file);
    pthread_mutex_lock(&server->mutex);
    const bool ok = file && map_put(&server->open_files, server->next_handle, (uintptr_t)file);
    if (ok) {
        *file = (OpenFile){server->next_handle++,
                           transaction->session,
                           transaction->session->user,
                           use,
                           may_write,
                           lock,
                           transaction->open_files};
        transaction->open_files = file;
        transaction->open_count++;
    }
    pthread_mutex_unlock(&server->mutex);
    if (ok)
        return file;
    free(file);
    error_memory(error);
    return NULL;
}

const OpenFile *openfiles_validate(Session *conversation, int64_t handle, tsp_Error *error) {
    Server *server = conversation->server;
    pthread_mutex_lock(&server->mutex);
    const OpenFile *file = (OpenFile *)(uintptr_t)map_get(&server->open_files, (uint64_t)handle);
    if (file && file->conversation != conversation)
        file = NULL;
    pthread_mutex_unlock(&server->mutex);
    if (!file)
        bag_fail(error, HANDLE, "%" PRId64 " is not a handle of this connection's transaction",
                 handle);
    return file;
}

void openfiles_destroy_all(Transaction *transaction) {
    Server *server = transaction->session->server;
    for (OpenFile *file; (file = transaction->open_files); transaction->open_count--) {
        transaction->open_files = file->next;
        pthread_mutex_lock(&server->mutex);
        map_put(&server->open_files, file->handle, 0);
        pthread_mutex_unlock(&server->mutex);
        free(file);
    }
}
