/* The `tsp` command. */
#include "tools/tsp/commands.h"

static const Command *const commands[] = {&create_command,    &delete_command,
                                          &upgrade_command,   &backends_command,
                                          &import_command,    &export_command,
                                          &get_command,       &set_command,
                                          &unset_command,     &ls_command,
                                          &du_command,        &dump_command,
                                          &load_command,      &copy_command,
                                          &diff_command,      &check_command,
                                          &stat_command,      &gc_command,
                                          &show_command,      &graph_command,
                                          &savepoint_command, &acl_command,
                                          &server_command,    &conform_command,
                                          &bench_command,     NULL};

static const Program program = {
    .name = "tsp",
    .usage = "COMMAND [OPTION...] [ARGUMENT...]",
    .summary = "Creates, migrates and inspects libtsp stores.",
    .epilogue =
        "A STORE is a URI such as lmdb:app.db or cpoms:DIR, or a bare path. A FILE of - is\n"
        "standard input. `tsp COMMAND --help` gives options and an example. Every command\n"
        "takes --plugin LIB.so, which loads an outside backend or layer.\n"
        "Exit status: 0 for success, 1 for a failure or a difference, 2 for wrong usage.",
    .commands = commands,
    .takes_plugins = true};

int main(int argc, char **argv) {
    return cli_main(&program, argc - 1, argv + 1);
}
