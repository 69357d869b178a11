#include "servers/bags/listener.h"

#include "backends/bags/wire.h"
#include "servers/bags/session.h"

#include <errno.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

enum { STACK_BYTES = 512 << 10, FLUSH_EVERY_MS = 1000, PAUSE_MICROSECONDS = 10000 };

static void welcome(Server *server, const pthread_attr_t *attributes) {
    const int socket = accept4(server->socket, NULL, NULL, SOCK_CLOEXEC);
    Session *session = socket >= 0 ? session_new(server, socket) : NULL;
    pthread_t thread;
    if (socket < 0)
        usleep(PAUSE_MICROSECONDS); /* for want of descriptors, say */
    if (session && pthread_create(&thread, attributes, session_run, session) != 0)
        session_free(session);
}

static void *listen_for_clients(void *context) {
    Server *server = context;
    struct pollfd waits[] = {{server->socket, POLLIN, 0}, {server->stop_signal, POLLIN, 0}};
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    while (!waits[1].revents) {
        const int ready = poll(waits, COUNT_OF(waits), FLUSH_EVERY_MS);
        if (ready > 0 && waits[0].revents)
            welcome(server, &attributes);
        if (ready == 0)
            log_watch(&server->log);
        events_flush(&server->events);
    }
    pthread_attr_destroy(&attributes);
    return NULL;
}

/* No other server can be running there. */
static bool is_in_home(const Server *server) {
    bool is_same;
    return file_is_named(&server->home, server->socket_directory.fd, ".", &is_same,
                         &(tsp_Error){0}) &&
           is_same;
}

/* A killed server leaves its socket behind, which may be another user's. Anything else there is not
 * ours to remove. */
static bool clear_the_way(const Server *server, const struct sockaddr_un *address, const char *name,
                          tsp_Error *error) {
    struct stat status;
    if (fstatat(server->socket_directory.fd, name, &status, AT_SYMLINK_NOFOLLOW) != 0)
        return errno == ENOENT || error_system(error, errno, "cannot examine it");
    const int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    const bool is_abandoned =
        S_ISSOCK(status.st_mode) &&
        connect(probe, (const struct sockaddr *)address, sizeof *address) != 0 &&
        (errno == ECONNREFUSED || (errno == EACCES && is_in_home(server)));
    close(probe);
    return is_abandoned ? file_remove(server->socket_directory.fd, name, error)
                        : error_set(error, tsp_Failure_EXISTS, "it is in use, or is not a socket");
}

/* A server that another user runs still serves the owner of its files, as far as it may. */
static bool adopt_socket(Server *server, const char *name) {
    const int directory = server->socket_directory.fd;
    struct stat made, model;
    if (fstatat(directory, name, &made, AT_SYMLINK_NOFOLLOW) != 0)
        return false;
    server->socket_inode = made.st_ino;
    if (fstatat(server->home.fd, STATE_NAME, &model, 0) != 0 ||
        (model.st_uid == made.st_uid && !(model.st_mode & S_IWGRP)))
        return true;
    return fchownat(directory, name, model.st_uid, model.st_gid, AT_SYMLINK_NOFOLLOW) == 0 ||
           fchownat(directory, name, (uid_t)-1, model.st_gid, AT_SYMLINK_NOFOLLOW) == 0 ||
           errno == EPERM || errno == EINVAL;
}

/* Nobody can connect before listen, so its mode is set in time. */
static bool bind_socket(Server *server, const char *name, uint64_t mode, tsp_Error *error) {
    struct sockaddr_un address;
    if (!wire_address(&address, server->socket_directory.fd, name))
        return error_set(error, tsp_Failure_ERROR, "its name is too long");
    if (!clear_the_way(server, &address, name, error))
        return false;
    server->socket = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (server->socket < 0 ||
        bind(server->socket, (const struct sockaddr *)&address, sizeof address) != 0)
        return error_system(error, errno, "cannot create it");
    server->socket_name = strdup(name);
    return (fchmodat(server->socket_directory.fd, name, (mode_t)mode, 0) == 0 &&
            adopt_socket(server, name) && listen(server->socket, SOMAXCONN) == 0) ||
           error_system(error, errno, "cannot listen on it");
}

bool listener_start(Server *server, const char *path, uint64_t mode, tsp_Error *error) {
    const char *name = strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
    char parent[4096];
    snprintf(parent, sizeof parent, "%.*s.", (int)(name - path), path);
    if (!file_open(&server->socket_directory, server->home.fd, parent, O_PATH | O_DIRECTORY,
                   error) ||
        !bind_socket(server, name, mode, error))
        return error_prefix(error, "the socket %s", error_short_path(path));
    const int failure = pthread_create(&server->listener, NULL, listen_for_clients, server);
    server->has_listener = failure == 0;
    return failure == 0 || error_system(error, failure, "cannot start a thread");
}

/* If it was removed, another server may have taken the name. */
static bool still_has_socket(const Server *server) {
    struct stat status;
    return server->socket_name &&
           fstatat(server->socket_directory.fd, server->socket_name, &status,
                   AT_SYMLINK_NOFOLLOW) == 0 &&
           status.st_ino == server->socket_inode;
}

void listener_stop(Server *server) {
    if (server->has_listener) {
        eventfd_write(server->stop_signal, 1);
        pthread_join(server->listener, NULL);
    }
    if (still_has_socket(server))
        unlinkat(server->socket_directory.fd, server->socket_name, 0);
    if (server->socket >= 0)
        close(server->socket);
    free(server->socket_name);
    file_close(&server->socket_directory);
    pthread_mutex_lock(&server->mutex);
    for (const Session *session = server->sessions; session; session = session->next)
        shutdown(session->socket, SHUT_RDWR);
    while (server->session_count > 0)
        pthread_cond_wait(&server->changed, &server->mutex);
    pthread_mutex_unlock(&server->mutex);
}
