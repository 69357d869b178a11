/* The command savepoint. */
#include "tools/common/print.h"
#include "tools/tsp/commands.h"

#include <string.h>
#include <tsp/savepoint.h>

static void print_savepoint(tsp_Store s, const char *name) {
    Listing *listing = tsp_getClientData(s);
    if (listing->json) {
        fputs(listing->count > 0 ? ",{\"name\":" : "{\"savepoints\":[{\"name\":", stdout);
        print_json_text(stdout, name);
        putchar('}');
    } else {
        print_name(stdout, name);
        putchar('\n');
    }
    listing->count++;
}

static int list(const Invocation *call) {
    Listing listing = {.json = cli_option(call, "--json")};
    tsp_Store s = handle_read(call, call->operands[0]);
    if (!s)
        return CLI_FAILURE;
    tsp_setClientData(s, &listing);
    tsp_listSavepoints(s, print_savepoint);
    if (listing.json && !tsp_lastError(s))
        puts(listing.count > 0 ? "]}" : "{\"savepoints\":[]}");
    return handle_close(s, CLI_SUCCESS);
}

static int run_savepoint(const Invocation *call) {
    const char *action = call->operands[1];
    void (*const change)(tsp_Store, const char *) =
        strcmp(action, "set") == 0        ? tsp_setSavepoint
        : strcmp(action, "rollback") == 0 ? tsp_rollbackToSavepoint
        : strcmp(action, "release") == 0  ? tsp_releaseSavepoint
                                          : NULL;
    if (!change && strcmp(action, "list") != 0)
        return cli_misuse(call, "the action is list, set, rollback or release, not \"%s\"", action);
    if (call->count != (change ? 3 : 2))
        return cli_misuse(call, "%s %s", action, change ? "needs a name" : "takes no name");
    if (!change)
        return list(call);
    tsp_Store s = handle_write(call, call->operands[0]);
    if (s)
        change(s, call->operands[2]);
    return handle_commit(s, CLI_SUCCESS);
}

const Command savepoint_command = {
    .name = "savepoint",
    .operands = "STORE list|set|rollback|release [NAME]",
    .fewest = 2,
    .most = 3,
    .run = run_savepoint,
    .summary = "List, set, roll back to or release savepoints",
    .details = "The store needs the layer: create it, or copy it, with ?layers=savepoint.\n"
               "A rollback keeps its savepoint and drops the later ones. The list is oldest first.",
    .example = "tsp savepoint app.db set before-upgrade",
    .options = {AS_OPTION, JSON_OPTION}};
