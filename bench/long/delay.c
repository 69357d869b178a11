/* Makes a server distant:  delay-bench LISTEN TARGET MICROSECONDS
 * It relays one Unix socket to another, and holds each piece of a request back for that long. */
#include "tools/common/cli.h"

#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

enum { CLIENT, SERVER, RELAYED_BYTES = 1 << 20 };

static struct sockaddr_un target = {.sun_family = AF_UNIX};
static useconds_t delay;

static void *relay(void *client) {
    struct pollfd ends[] = {[CLIENT] = {(int)(intptr_t)client, POLLIN, 0},
                            [SERVER] = {socket(AF_UNIX, SOCK_STREAM, 0), POLLIN, 0}};
    char *bytes = malloc(RELAYED_BYTES);
    bool ok = bytes && connect(ends[SERVER].fd, (struct sockaddr *)&target, sizeof target) == 0;
    while (ok && poll(ends, 2, -1) > 0) {
        const int from = ends[SERVER].revents ? SERVER : CLIENT;
        if (from == CLIENT)
            usleep(delay);
        const ssize_t size = read(ends[from].fd, bytes, RELAYED_BYTES);
        ok = size > 0 && send(ends[!from].fd, bytes, (size_t)size, MSG_NOSIGNAL) == size;
    }
    close(ends[CLIENT].fd);
    close(ends[SERVER].fd);
    free(bytes);
    return NULL;
}

int main(int argc, char **argv) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (argc != 4 || strlen(argv[1]) >= sizeof address.sun_path ||
        strlen(argv[2]) >= sizeof target.sun_path)
        return cli_fail("usage: delay-bench LISTEN TARGET MICROSECONDS");
    snprintf(address.sun_path, sizeof address.sun_path, "%s", argv[1]);
    snprintf(target.sun_path, sizeof target.sun_path, "%s", argv[2]);
    delay = (useconds_t)strtoul(argv[3], NULL, 10);
    prctl(PR_SET_TIMERSLACK, 1000);
    const int listener = socket(AF_UNIX, SOCK_STREAM, 0);
    if (bind(listener, (struct sockaddr *)&address, sizeof address) != 0 ||
        listen(listener, SOMAXCONN) != 0)
        return cli_fail("cannot listen at %s", argv[1]);
    pthread_t thread;
    for (intptr_t client; (client = accept(listener, NULL, NULL)) >= 0;)
        if (pthread_create(&thread, NULL, relay, (void *)client) != 0 ||
            pthread_detach(thread) != 0)
            break;
    return cli_fail("cannot take another client");
}
