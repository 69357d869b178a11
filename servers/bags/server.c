#include "servers/bags/server.h"

#include "backends/bags/wire.h"
#include "servers/bags/checkpoint.h"
#include "servers/bags/directories.h"
#include "servers/bags/items.h"
#include "servers/bags/listener.h"
#include "servers/bags/logmap.h"
#include "servers/bags/openfiles.h"
#include "servers/bags/recovery.h"
#include "servers/bags/routing.h"
#include "servers/bags/transaction.h"
#include "servers/bags/workers.h"

#include <errno.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define LOCK_NAME "server.lock"

static bool is_taken(const char *path, tsp_Error *error) {
    return error_set(error, tsp_Failure_LOCKED, "another server is running in %s",
                     error_short_path(path));
}

/* The kernel's locks die with the process, so a file that is left means nothing. The process id in
 * it is only for people. */
static bool lock_home(Server *server, const char *path, tsp_Error *error) {
    char pid[24];
    const size_t size = (size_t)snprintf(pid, sizeof pid, "%d\n", (int)getpid());
    File made;
    if (!file_open(&server->home, AT_FDCWD, path, O_RDONLY | O_DIRECTORY, error))
        return false;
    if (!directory_claim(&server->home))
        return is_taken(path, error);
    const bool exists = open_or_make(&made, server->home.fd, LOCK_NAME, O_RDWR, STATE_NAME, error);
    file_close(&made);
    if (!exists || !(server->lock = lock_open(server->home.fd, LOCK_NAME, O_RDWR, error)))
        return false;
    if (!lock_set(server->lock, 0, LOCK_EXCLUSIVE, error))
        return is_taken(path, error);
    return file_write(&server->lock->file, pid, size, 0, error) &&
           file_truncate(&server->lock->file, size, error);
}

static bool make_catalog(Server *server, tsp_Error *error) {
    Session session = {server, .socket = -1};
    if (server->bags.count > 0 && server->bags.items[CATALOG_BAG] &&
        server->bags.items[CATALOG_BAG]->is_taken)
        return true;
    transaction_start(&session.single, &session, LOCKING);
    const bool ok = transaction_create_bag(&session.single, 0, 0, error) &&
                    transaction_conclude(&session.single, true, error);
    transaction_abort(&session.single);
    return ok;
}

static bool start_threads(Server *server, tsp_Error *error) {
    if (!workers_start(server, error) || !make_catalog(server, error))
        return false;
    const int failure = pthread_create(&server->checkpointer, NULL, checkpoint_work, server);
    server->has_checkpointer = failure == 0;
    return failure == 0 || error_system(error, failure, "cannot start a thread");
}

static bool boot(Server *server, const ServerOptions *options, Config *config, tsp_Error *error) {
    if (server->stop_signal < 0)
        return error_system(error, errno, "cannot start");
    if (!lock_home(server, options->directory, error))
        return false;
    events_open(&server->events, server->home.fd);
    if (!config_read(config, server->home.fd, error))
        return false;
    server->log.segment_bytes = config->segment_bytes;
    server->budget.limit = config->memory_bytes;
    server->writers = config->writers;
    config->writers = (Writers){0};
    if (!scratch_sweep(server->home.fd, error) || !directories_open(server, config, error) ||
        !recovery_run(server, error))
        return false;
    server->next_transaction = server->next_handle = server->log.first_segment << HANDLE_RUN_SHIFT;
    events_note(&server->events, "booted, with %zu directories", server->directories.count);
    return start_threads(server, error) &&
           listener_start(server, options->socket ? options->socket : USUAL_SOCKET,
                          config->socket_mode, error);
}

Server *server_start(const ServerOptions *options, tsp_Error *error) {
    Server *server = malloc(sizeof *server);
    Config config = {0};
    file_guard_standard_descriptors();
    if (!server) {
        error_memory(error);
        return NULL;
    }
    *server =
        (Server){.home = FILE_CLOSED,
                 .events = {PTHREAD_MUTEX_INITIALIZER, -1, NULL, options->logs_operations,
                            options->is_quiet},
                 .log = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, &server->home,
                         .notify = checkpoint_notify, .context = server},
                 .budget = {.mutex = PTHREAD_MUTEX_INITIALIZER, .repaid = PTHREAD_COND_INITIALIZER},
                 .checkpointing = PTHREAD_MUTEX_INITIALIZER,
                 .socket = -1,
                 .stop_signal = eventfd(0, EFD_CLOEXEC),
                 .socket_directory = FILE_CLOSED,
                 .mutex = PTHREAD_MUTEX_INITIALIZER,
                 .changed = PTHREAD_COND_INITIALIZER};
    const bool is_up = boot(server, options, &config, error);
    config_free(&config);
    if (is_up)
        return server;
    server_stop(server);
    return NULL;
}

int server_stop_signal(const Server *server) {
    return server->stop_signal;
}

/* The log is left with one empty segment, so that the next boot has nothing to redo. */
static void finish_log(Server *server) {
    tsp_Error error;
    pthread_mutex_lock(&server->mutex);
    server->is_stopping = true;
    pthread_cond_broadcast(&server->changed);
    pthread_mutex_unlock(&server->mutex);
    pthread_join(server->checkpointer, NULL);
    if (log_is_broken(&server->log, &error))
        return;
    const bool is_rotated = log_rotate(&server->log, &error);
    if (is_rotated && !checkpoint_run(server))
        server->has_failed = true;
    else if (!is_rotated || !directories_release_empty(server, &error)) {
        events_error(&server->events, "%s", error.message);
        server->has_failed = true;
    }
}

static void free_bags(Server *server) {
    for (size_t i = 0; i < server->bags.count; i++) {
        Bag *bag = server->bags.items[i];
        if (!bag)
            continue;
        while (bag->oldest)
            logmap_remove(bag, bag->oldest);
        items_forget_space(bag);
        base_close(&bag->base);
    }
    routing_free(server);
}

bool server_stop(Server *server) {
    listener_stop(server);
    if (server->has_checkpointer)
        finish_log(server);
    workers_stop(server);
    const bool is_clean = !server->has_failed;
    events_note(&server->events, "stopped");
    free_bags(server);
    map_free(&server->open_files);
    rights_free(&server->writers);
    log_close(&server->log);
    directories_close(server);
    events_close(&server->events);
    lock_close(server->lock);
    directory_close(&server->home);
    if (server->stop_signal >= 0)
        close(server->stop_signal);
    free(server);
    return is_clean;
}
