/* tsp-bagd: options, going into the background, and signals. */
#include "servers/bags/server.h"
#include "support/file.h"

#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <unistd.h>

static const char usage[] =
    "usage: tsp-bagd [-f] [-l] [-d DIR] [-s SOCKET]\n"
    "\n"
    "Serve bags, and the stores bags:SOCKET?store=NAME, to the programs of this machine.\n"
    "\n"
    "  -d DIR     the server's directory, which is made if need be; by default the current one\n"
    "  -s SOCKET  the socket, from that directory; by default _SOCKET_\n"
    "  -f         stay in the foreground\n"
    "  -l         write only errors to server.log, and not every operation\n"
    "\n"
    "DIR/server.cfg may list directories for the bags. SIGTERM stops the server cleanly.\n"
    "\n"
    "Example:\n"
    "  tsp-bagd -d data && tsp copy app.db 'bags:data/_SOCKET_?store=app'\n";

static int complain(const tsp_Error *error) {
    fprintf(stderr, "tsp-bagd: %s\n", error->message);
    return EXIT_FAILURE;
}

/* The parent waits to hear how the boot went. Returns, in the child, the pipe to tell it on. */
static int fork_into_background(void) {
    int ends[2];
    char byte;
    tsp_Error error;
    const pid_t child = pipe2(ends, O_CLOEXEC) == 0 ? fork() : -1;
    if (child < 0) {
        error_system(&error, errno, "cannot go into the background");
        exit(complain(&error));
    }
    close(ends[child > 0]);
    if (child > 0)
        _exit(read(ends[0], &byte, 1) == 1 ? EXIT_SUCCESS : EXIT_FAILURE);
    setsid();
    return ends[1];
}

static bool detach(int parent) {
    const int null = open("/dev/null", O_RDWR | O_CLOEXEC);
    for (int fd = 0; fd <= STDERR_FILENO; fd++)
        dup2(null, fd);
    close(null);
    return write(parent, "", 1) == 1 && close(parent) == 0;
}

static int serve(const ServerOptions *options, bool in_foreground) {
    tsp_Error error;
    sigset_t signals;
    struct rlimit files;
    const int parent = in_foreground ? -1 : fork_into_background();
    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    sigprocmask(SIG_BLOCK, &signals, NULL);
    mkdir(options->directory, 0777); /* opening it gives the error */
    umask(077);
    Server *server = server_start(options, &error);
    if (!server)
        return complain(&error);
    struct pollfd waits[] = {{signalfd(-1, &signals, SFD_CLOEXEC), POLLIN, 0},
                             {server_stop_signal(server), POLLIN, 0}};
    if (in_foreground || detach(parent))
        while (poll(waits, 2, -1) < 0 && errno == EINTR)
            continue;
    return server_stop(server) ? EXIT_SUCCESS : EXIT_FAILURE;
}

int main(int argc, char **argv) {
    static const struct option names[] = {
        {"help", no_argument, NULL, 'h'}, {"version", no_argument, NULL, 'V'}, {0}};
    ServerOptions options = {".", NULL, true, false};
    bool in_foreground = false;
    file_guard_standard_descriptors();
    for (int option; (option = getopt_long(argc, argv, "d:D:s:S:flh", names, NULL)) != -1;) {
        if (option == 'd' || option == 'D')
            options.directory = optarg;
        else if (option == 's' || option == 'S')
            options.socket = optarg;
        else if (option == 'f')
            in_foreground = true;
        else if (option == 'l')
            options.logs_operations = false;
        else if (option == '?')
            return fputs(usage, stderr), 2;
        else
            return fputs(option == 'h' ? usage : "tsp-bagd " TSP_VERSION "\n", stdout) < 0;
    }
    if (optind < argc)
        return fputs(usage, stderr), 2;
    return serve(&options, in_foreground);
}
