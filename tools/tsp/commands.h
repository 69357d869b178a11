/* The commands of `tsp`, and how they open stores. Their handles have no failure handler. */
#ifndef TOOLS_TSP_COMMANDS_H
#define TOOLS_TSP_COMMANDS_H

#include "tools/common/cli.h"

extern const Command create_command, delete_command, upgrade_command, backends_command;
extern const Command conform_command, bench_command, savepoint_command, acl_command, server_command;
extern const Command import_command, export_command, get_command, set_command, unset_command;
extern const Command ls_command, du_command;
extern const Command dump_command, load_command, copy_command, diff_command;
extern const Command check_command, stat_command, gc_command, show_command, graph_command;

#define FORCE_OPTION                                                                               \
    { "--force", NULL, "replace a store that is there, once the new one is whole" }
#define AS_OPTION                                                                                  \
    { "--as", "PRINCIPAL", "act with this principal's rights, in a store with the layer acl" }
#define JSON_OPTION                                                                                \
    { "--json", NULL, "print the report as JSON" }

#define PATH_HELP "PATH is such as /orders/17, with ~1 for a slash in a key, and ~0 for a tilde."

/* The operand after the store, or NULL. */
static inline const char *path_operand(const Invocation *call) {
    return call->count > 1 ? call->operands[1] : NULL;
}

bool uri_has_option(const char *uri, const char *name);

/* The client data of a callback that prints items. */
typedef struct {
    bool json;
    uint64_t count;
} Listing;

/* follow.c: copy --follow. */
int follow_store(const Invocation *call);

/* `mode` is "ro" or "salvage", and may go on with other options. */
tsp_Store handle_try_read(const Invocation *call, const char *uri, const char *mode,
                          tsp_Error *error);

/* Each says why if it returns NULL. */
tsp_Store handle_read(const Invocation *call, const char *uri);
tsp_Store handle_read_once(const Invocation *call, const char *uri); /* with a small cache */
tsp_Store handle_write(const Invocation *call, const char *uri);
tsp_Store handle_write_in_turn(const Invocation *call, const char *uri); /* waits a little */
tsp_Store handle_draft(const Invocation *call, const char *uri);

/* Closes the store. If an error is pending it says so, and returns CLI_FAILURE. */
int handle_close(tsp_Store s, int status);

/* Commits if all has gone well, and closes the store. */
int handle_commit(tsp_Store s, int status);

/* Publishes the draft if all has gone well, and closes it. */
int handle_publish(tsp_Store s, int status);

#endif
