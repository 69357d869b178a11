/* The tools that administer one database: createdb, rename, passwd, chown and remove. */
#include "backends/cpoms/admin.h"
#include "support/text.h"
#include "tools/cpoms/tools.h"

#include <pwd.h>
#include <unistd.h>

#define OLD_PASSWORD "CPOMS_PASSWORD"
#define NEW_PASSWORD "CPOMS_NEW_PASSWORD"

static char *new_password;

/* From the environment, or else from a prompt if there is a terminal. It stays NULL without one. */
static bool get_new_password(const char *variable, tsp_Error *error) {
    const char *given = getenv(NEW_PASSWORD) ? getenv(NEW_PASSWORD) : getenv(variable);
    if (!given && !isatty(STDIN_FILENO))
        return true;
    const char *first = given ? given : getpass("New password (empty for none): ");
    new_password = first ? strdup(first) : NULL;
    const char *second =
        given || !new_password || !*new_password ? new_password : getpass("Again: ");
    return (second && strcmp(second, new_password) == 0) ||
           error_set(error, tsp_Failure_ERROR, "the passwords do not match");
}

static bool create(Cpoms *cpoms, const Invocation *call, tsp_Error *error) {
    return admin_create(cpoms, call->operands[0], new_password, error);
}

static int run_createdb(const Invocation *call) {
    tsp_Error error;
    if (!directory_check_name(call->operands[0], &error) || !get_new_password(OLD_PASSWORD, &error))
        return cli_fail("createdb: %s", error.message);
    return tool_run(call, create, true);
}

const Command createdb_tool = {.name = "createdb",
                               .operands = "NAME",
                               .fewest = 1,
                               .most = 1,
                               .run = run_createdb,
                               .summary = "Create a database, and if need be the store",
                               .details = "Its password comes from $" OLD_PASSWORD
                                          ", or a prompt; otherwise it has none.",
                               .example = "cpoms -d store createdb fonts"};

static bool rename_database(Cpoms *cpoms, const Invocation *call, tsp_Error *error) {
    return admin_rename(cpoms, call->operands[0], getenv(OLD_PASSWORD), call->operands[1], error);
}

static int run_rename(const Invocation *call) {
    return tool_run(call, rename_database, false);
}

const Command rename_tool = {.name = "rename",
                             .operands = "NAME NEW",
                             .fewest = 2,
                             .most = 2,
                             .run = run_rename,
                             .summary = "Rename a database",
                             .example = "cpoms -d store rename fonts typefaces"};

static bool change_password(Cpoms *cpoms, const Invocation *call, tsp_Error *error) {
    return admin_change_password(cpoms, call->operands[0], getenv(OLD_PASSWORD), new_password,
                                 error);
}

static int run_passwd(const Invocation *call) {
    tsp_Error error;
    if (!get_new_password(NEW_PASSWORD, &error))
        return cli_fail("change.passwd: %s", error.message);
    if (!new_password)
        return cli_misuse(call, "there is no terminal to ask on; set " NEW_PASSWORD);
    return tool_run(call, change_password, false);
}

const Command passwd_tool = {.name = "passwd",
                             .operands = "NAME",
                             .fewest = 1,
                             .most = 1,
                             .run = run_passwd,
                             .summary = "Change a database's password",
                             .details = "The new one comes from $" NEW_PASSWORD
                                        ", or a prompt. An empty one removes it.",
                             .example = "cpoms -d store passwd fonts"};

static bool change_owner(Cpoms *cpoms, const Invocation *call, tsp_Error *error) {
    const struct passwd *user = getpwnam(call->operands[1]);
    uint64_t owner = user ? user->pw_uid : 0;
    if (!user && (!text_to_number(call->operands[1], false, &owner) || owner >= UINT32_MAX))
        return error_set(error, tsp_Failure_ERROR, "change.owner: there is no user \"%.40s\"",
                         call->operands[1]);
    return admin_change_owner(cpoms, call->operands[0], (uint32_t)owner, error);
}

static int run_chown(const Invocation *call) {
    return tool_run(call, change_owner, false);
}

const Command chown_tool = {.name = "chown",
                            .operands = "NAME USER",
                            .fewest = 2,
                            .most = 2,
                            .run = run_chown,
                            .summary = "Give a database to another user",
                            .details = "USER is a name or a number. Only for the privileged user.",
                            .example = "cpoms -d store chown fonts 1000"};

static bool remove_database(Cpoms *cpoms, const Invocation *call, tsp_Error *error) {
    return admin_remove(cpoms, call->operands[0], getenv(OLD_PASSWORD), error);
}

static int run_remove(const Invocation *call) {
    return tool_run(call, remove_database, false);
}

const Command remove_tool = {.name = "remove",
                             .operands = "NAME",
                             .fewest = 1,
                             .most = 1,
                             .run = run_remove,
                             .summary = "Remove a database's name",
                             .details =
                                 "What other databases refer to stays. Garbo reclaims the rest.",
                             .example = "cpoms -d store remove fonts"};
