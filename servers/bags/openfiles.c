#include "servers/bags/openfiles.h"

#include <inttypes.h>

OpenFile *openfiles_create(Use *use, tsp_Error *error) {
    Transaction *transaction = use->transaction;
    Server *server = transaction->session->server;
    OpenFile *file = malloc(sizeof *file);
    if (file)
        *file = (OpenFile){.conversation = transaction->session, .use = use};
    pthread_mutex_lock(&server->mutex);
    const bool ok = file && array_push(&transaction->open_files, file);
    pthread_mutex_unlock(&server->mutex);
    if (ok)
        return file;
    free(file);
    error_memory(error);
    return NULL;
}

bool openfiles_give_number(OpenFile *file, tsp_Error *error) {
    Server *server = file->conversation->server;
    pthread_mutex_lock(&server->mutex);
    if (map_put(&server->open_files, server->next_handle, (uintptr_t)file))
        file->number = server->next_handle++;
    pthread_mutex_unlock(&server->mutex);
    return file->number || error_memory(error);
}

static OpenFile *refuse(int64_t number, tsp_Error *error) {
    bag_fail(error, HANDLE, "%" PRId64 " is not a handle of this connection's transaction", number);
    return NULL;
}

OpenFile *openfiles_validate(const Transaction *transaction, int64_t number, tsp_Error *error) {
    Server *server = transaction->session->server;
    pthread_mutex_lock(&server->mutex);
    OpenFile *file = (OpenFile *)(uintptr_t)map_get(&server->open_files, (uint64_t)number);
    const bool is_valid =
        file && file->conversation == transaction->session && file->use->transaction == transaction;
    pthread_mutex_unlock(&server->mutex);
    return is_valid ? file : refuse(number, error);
}

OpenFile *openfiles_at(const Transaction *transaction, int64_t place, tsp_Error *error) {
    return (uint64_t)place < transaction->open_files.count ? transaction->open_files.items[place]
                                                           : refuse(place, error);
}

void openfiles_destroy_all(Transaction *transaction) {
    Server *server = transaction->session->server;
    transaction->numbered_files = 0;
    if (!transaction->open_files.items)
        return;
    pthread_mutex_lock(&server->mutex);
    for (size_t i = 0; i < transaction->open_files.count; i++) {
        OpenFile *file = transaction->open_files.items[i];
        if (file->number)
            map_put(&server->open_files, file->number, 0);
        free(file);
    }
    array_free(&transaction->open_files);
    pthread_mutex_unlock(&server->mutex);
}
