/* tsp-nfs: options and signals. */
#include "servers/nfs/transport.h"
#include "support/file.h"

#include <getopt.h>
#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>
#include <unistd.h>

enum { EXIT_USAGE = 2, HIGHEST_PORT = 65535, KEPT_BYTES = 64 << 20 };

static const char usage[] =
    "usage: tsp-nfs STORE [--port N] [--listen ADDRESS] [--read-only] [--key NAME]\n"
    "\n"
    "Serve the file tree in a store over NFS version 3. The store and the tree are made if need "
    "be.\n"
    "\n"
    "  --port N          for both MOUNT and NFS; 2049 by default, and 0 for any free one\n"
    "  --listen ADDRESS  127.0.0.1 by default. Whoever can connect can claim to be any user\n"
    "  --read-only       refuse all changes, and open the store with mode=ro\n"
    "  --key NAME        the tree's key in the root map; \"files\" by default\n"
    "\n"
    "Example:\n"
    "  tsp-nfs lmdb:files.db --port 20490\n";

static void print_how_to_mount(const char *address, unsigned port, bool is_read_only) {
    const bool is_v6 = strchr(address, ':');
    const char *shown =
        strcmp(address, "0.0.0.0") == 0 || strcmp(address, "::") == 0 ? "HOST" : address;
    printf("Serving / on %s port %u. Mount it, or list it with libnfs:\n"
           "  mount -t nfs -o vers=3,tcp,port=%u,mountport=%u,nolock,nosuid,nodev%s"
           " %s%s%s:/ DIRECTORY\n"
           "  nfs-ls 'nfs://%s/?nfsport=%u&mountport=%u'\n",
           address, port, port, port, is_read_only ? ",ro" : "", is_v6 ? "[" : "", shown,
           is_v6 ? "]" : "", shown, port, port);
    fflush(stdout);
}

static int serve(Gateway *g, const char *uri, const char *address, const char *port) {
    sigset_t signals;
    unsigned actual_port;
    Service service;
    mallopt(M_TRIM_THRESHOLD, KEPT_BYTES); /* or each batch of writes faults its memory in anew */
    signal(SIGPIPE, SIG_IGN);
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    const int listener = transport_listen(address, port, &actual_port);
    if (listener < 0 || !gateway_open(g, uri))
        return EXIT_FAILURE;
    sigprocmask(SIG_BLOCK, &signals, NULL);
    const bool is_ready = service_open(&service, g);
    if (is_ready) {
        print_how_to_mount(address, actual_port, g->is_read_only);
        transport_serve(&service, listener, signalfd(-1, &signals, SFD_CLOEXEC));
    } else {
        fputs("tsp-nfs: out of memory\n", stderr);
    }
    close(listener);
    service_close(&service);
    return gateway_close(g) && is_ready ? EXIT_SUCCESS : EXIT_FAILURE;
}

static bool is_port(const char *text) {
    return *text && !text[strspn(text, "0123456789")] && strtoul(text, NULL, 10) <= HIGHEST_PORT;
}

int main(int argc, char **argv) {
    static const struct option options[] = {{"port", required_argument, NULL, 'p'},
                                            {"listen", required_argument, NULL, 'l'},
                                            {"key", required_argument, NULL, 'k'},
                                            {"read-only", no_argument, NULL, 'r'},
                                            {"help", no_argument, NULL, 'h'},
                                            {"version", no_argument, NULL, 'V'},
                                            {0}};
    const char *address = "127.0.0.1", *port = "2049";
    Gateway g = {0};
    int option;
    file_guard_standard_descriptors();
    while ((option = getopt_long(argc, argv, "h", options, NULL)) != -1 && option != '?') {
        if (option == 'h' || option == 'V')
            return fputs(option == 'h' ? usage : "tsp-nfs " TSP_VERSION "\n", stdout) < 0;
        if (option == 'r')
            g.is_read_only = true;
        else
            *(option == 'p' ? &port : option == 'l' ? &address : &g.key) = optarg;
    }
    if (option == '?' || optind != argc - 1 || !is_port(port)) {
        fputs(is_port(port) ? usage : "tsp-nfs: a port is a number from 0 to 65535\n", stderr);
        return EXIT_USAGE;
    }
    return serve(&g, argv[optind], address, port);
}
