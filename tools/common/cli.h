/* What the programs share: arguments, messages, interrupts and progress. */
#ifndef TOOLS_CLI_H
#define TOOLS_CLI_H

#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>
#include <tsp.h>

enum { CLI_SUCCESS = 0, CLI_FAILURE = 1, CLI_USAGE = 2 };
enum { CLI_MOST_OPTIONS = 12 };

typedef struct {
    const char *name;  /* with its dashes */
    const char *value; /* what to call its argument; NULL if it takes none */
    const char *help;
} Option;

typedef struct Invocation Invocation;

typedef struct {
    const char *name;
    const char *operands; /* as shown in the usage line */
    int fewest, most;     /* operands */
    int (*run)(const Invocation *call);
    const char *summary;
    const char *details; /* may be NULL */
    const char *example;
    Option options[CLI_MOST_OPTIONS];
    bool is_relay; /* it gets all arguments as operands, unread */
} Command;

struct Invocation {
    const Command *command;
    char **operands;
    int count;
    const char *values[CLI_MOST_OPTIONS];
};

typedef struct {
    const char *name;
    const char *usage; /* what follows the name in the usage line */
    const char *summary;
    const char *epilogue;
    const Command *const *commands; /* ended by NULL */
    bool takes_plugins;             /* every command has the option --plugin */
} Program;

/* Runs the command that argv[0] names, or prints help. Returns the exit status. */
int cli_main(const Program *program, int argc, char **argv);

/* The option's value, "" if it takes none, or NULL if it was not given. */
const char *cli_option(const Invocation *call, const char *name);

/* Leaves `*number` alone if the option was not given. Complains if it is no number. */
bool cli_number(const Invocation *call, const char *name, uint64_t *number);

/* Each prints a message on standard error, and returns the exit status. */
int cli_fail(const char *format, ...) TSP_PRINTF(1, 2);
int cli_misuse(const Invocation *call, const char *format, ...) TSP_PRINTF(2, 3);
void cli_warn(const char *format, ...) TSP_PRINTF(1, 2);

/* Opens a file, or standard input for "-". Says why if it returns -1. */
int cli_open_input(const char *path);

/* From here on a signal only sets a flag, so that the command can tidy up; cli_main then ends the
 * process by that signal. */
void cli_catch_interrupts(void);
bool cli_interrupted(void);

/* Shows long work on a terminal. Returns false once interrupted. */
bool cli_progress(const char *task, uint64_t done);

/* Rewrites the same line with any text. */
void cli_status(const char *format, ...) TSP_PRINTF(1, 2);
void cli_clear_progress(void);

/* Seconds since some fixed moment. */
double cli_now(void);

#endif
