/* Sockets that a forked child closes. A server ends a client's locks when the last copy of its
 * socket is closed, so an inherited one would keep a dead parent's locks alive. */
#ifndef PAGED_SOCKETS_H
#define PAGED_SOCKETS_H

#include <stdbool.h>
#include <sys/types.h>

/* It must not move while it is listed. */
typedef struct Socket Socket;
struct Socket {
    int fd;
    ino_t inode;
    bool is_inherited;    /* and so closed already */
    Socket *next, **link; /* `link` is NULL unless it is listed */
};

/* No thread forks between these two. Locking returns the number of forks so far. */
unsigned sockets_lock(void);
void sockets_unlock(void);

/* Needs the lock. */
void sockets_add(Socket *socket, int fd);

/* Call it after closing the descriptor, without the lock. It ignores one that is not listed. */
void sockets_remove(Socket *socket);

#endif
