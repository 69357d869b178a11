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
        if (poll(waits, COUNT_OF(waits), FLUSH_EVERY_MS) > 0 && waits[0].revents)
            welcome(server, &attributes);
        events_flush(&server->events);
    }
    pthread_attr_destroy(&attributes);
    return NULL;
}

/* A killed server leaves its socket behind. Anything else there is not ours to remove. */
static bool clear_the_way(const Server *server, const struct sockaddr_un *address, const char *name,
                          tsp_Error *error) {
    struct stat status;
    if (fstatat(server->socket_directory.fd, name, &status, AT_SYMLINK_NOFOLLOW) != 0)
        return errno == ENOENT || error_system(error, errno, "cannot examine it");
    const int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    const bool is_abandoned =
        S_ISSOCK(status.st_mode) &&
        connect(probe, (const struct sockaddr *)address, sizeof *address) != 0 &&
        errno == ECONNREFUSED;
    close(probe);
    return is_abandoned ? file_remove(server->socket_directory.fd, name, error)
                        : error_set(error, tsp_Failure_EXISTS, "it is in use, or is not a socket");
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
            listen(server->socket, SOMAXCONN) == 0) ||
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

void listener_stop(Server *server) {
    if (server->has_listener) {
        eventfd_write(server->stop_signal, 1);
        pthread_join(server->listener, NULL);
    }
    if (server->socket_name)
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
