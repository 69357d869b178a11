/* The commands that are programs of their own. The conformance suite replaces the C library's file
 * and memory calls, and the benchmark links its baselines; no other command should suffer either.
 */
#include "support/text.h"
#include "tools/tsp/commands.h"

#include <errno.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int relay(const Invocation *call) {
    char *self = realpath("/proc/self/exe", NULL);
    char *path =
        self ? text_format("%s/" TSP_BIN_TO_LIB "/tsp/tsp-%s", dirname(self), call->command->name)
             : NULL;
    char **arguments = calloc((size_t)call->count + 3, sizeof *arguments);
    char *name = strdup(call->command->name);
    if (path && arguments && name) {
        arguments[0] = path;
        arguments[1] = name;
        memcpy(arguments + 2, call->operands, (size_t)call->count * sizeof *arguments);
        execv(path, arguments);
    }
    const int status =
        cli_fail("cannot run %s: %s", path ? path : call->command->name, strerror(errno));
    free(name);
    free(arguments);
    free(path);
    free(self);
    return status;
}

const Command conform_command = {.name = "conform",
                                 .run = relay,
                                 .summary = "Run the conformance suite on a backend",
                                 .is_relay = true};

const Command bench_command = {.name = "bench",
                               .run = relay,
                               .summary =
                                   "Compare backends with each other, and with hand-written code",
                               .is_relay = true};
