#include "backends/paged/sockets.h"

#include <pthread.h>
#include <sys/stat.h>
#include <unistd.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_once_t once = PTHREAD_ONCE_INIT;
static Socket *all_sockets;
static unsigned forks;

static ino_t inode_of(int fd) {
    struct stat status;
    return fstat(fd, &status) == 0 && S_ISSOCK(status.st_mode) ? status.st_ino : 0;
}

static void before_fork(void) {
    pthread_mutex_lock(&mutex);
    forks++;
}

/* A listed socket may be closed already, and its number in other use. */
static void in_child(void) {
    for (Socket *socket = all_sockets; socket; socket = socket->next) {
        if (socket->inode != 0 && inode_of(socket->fd) == socket->inode)
            close(socket->fd);
        socket->is_inherited = true;
        socket->link = NULL;
    }
    all_sockets = NULL;
    sockets_unlock();
}

static void watch_forks(void) {
    pthread_atfork(before_fork, sockets_unlock, in_child);
}

unsigned sockets_lock(void) {
    pthread_once(&once, watch_forks);
    pthread_mutex_lock(&mutex);
    return forks;
}

void sockets_unlock(void) {
    pthread_mutex_unlock(&mutex);
}

void sockets_add(Socket *socket, int fd) {
    *socket = (Socket){fd, inode_of(fd), false, all_sockets, &all_sockets};
    if (all_sockets)
        all_sockets->link = &socket->next;
    all_sockets = socket;
}

void sockets_remove(Socket *socket) {
    sockets_lock();
    if (socket->link) {
        *socket->link = socket->next;
        if (socket->next)
            socket->next->link = socket->link;
    }
    *socket = (Socket){0};
    sockets_unlock();
}
