#include "tools/common/cli.h"

#include "support/error.h"
#include "support/text.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <time.h>
#include <tsp/backend.h>
#include <unistd.h>

static const char *program_name = "tsp";
static atomic_int caught_signal;
static bool progress_is_shown;

static void say(const char *format, va_list arguments) TSP_PRINTF(1, 0);
static void say(const char *format, va_list arguments) {
    tsp_Error printable;
    error_vformat(&printable, tsp_Failure_ERROR, format, arguments);
    text_hide_secrets(printable.message);
    cli_clear_progress();
    fflush(stdout);
    fprintf(stderr, "%s: %s\n", program_name, printable.message);
}

void cli_warn(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    say(format, arguments);
    va_end(arguments);
}

int cli_fail(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    if (!cli_interrupted())
        say(format, arguments);
    va_end(arguments);
    return CLI_FAILURE;
}

static void print_usage(FILE *out, const Command *command) {
    fprintf(out, "usage: %s %s", program_name, command->name);
    for (const Option *option = command->options; option->name; option++)
        fprintf(out, " [%s%s%s]", option->name, option->value ? " " : "",
                option->value ? option->value : "");
    fprintf(out, "%s%s\n", *command->operands ? " " : "", command->operands);
}

int cli_misuse(const Invocation *call, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    say(format, arguments);
    va_end(arguments);
    print_usage(stderr, call->command);
    return CLI_USAGE;
}

static int print_command_help(const Command *command) {
    print_usage(stdout, command);
    printf("\n%s.\n", command->summary);
    if (command->details)
        printf("%s\n", command->details);
    for (const Option *option = command->options; option->name; option++)
        printf("%s  %s %-*s %s\n", option == command->options ? "\n" : "", option->name,
               16 - (int)strlen(option->name), option->value ? option->value : "", option->help);
    printf("\nExample:\n  %s\n", command->example);
    return CLI_SUCCESS;
}

static void print_program_help(FILE *out, const Program *program) {
    fprintf(out, "usage: %s %s\n\n%s\n\n", program->name, program->usage, program->summary);
    for (const Command *const *command = program->commands; *command; command++)
        fprintf(out, "  %-11s %s\n", (*command)->name, (*command)->summary);
    fprintf(out, "\n%s\n", program->epilogue);
}

static int find_option(const Command *command, const char *name, size_t length) {
    for (int i = 0; command->options[i].name; i++)
        if (strlen(command->options[i].name) == length &&
            strncmp(command->options[i].name, name, length) == 0)
            return i;
    return -1;
}

const char *cli_option(const Invocation *call, const char *name) {
    const int index = find_option(call->command, name, strlen(name));
    return index >= 0 ? call->values[index] : NULL;
}

bool cli_number(const Invocation *call, const char *name, uint64_t *number) {
    const char *text = cli_option(call, name);
    if (!text || text_to_number(text, false, number))
        return true;
    cli_misuse(call, "%s needs a number, not \"%s\"", name, text);
    return false;
}

static bool is_help(const char *argument) {
    return strcmp(argument, "--help") == 0 || strcmp(argument, "-h") == 0;
}

/* Takes the option at argv[*at], and its value. */
static int take_option(const Program *program, Invocation *call, int argc, char **argv, int *at) {
    const char *argument = argv[*at];
    const size_t length = strcspn(argument, "=");
    const int index = find_option(call->command, argument, length);
    const bool is_plugin = program->takes_plugins && length == strlen("--plugin") &&
                           strncmp(argument, "--plugin", length) == 0;
    const bool has_value = is_plugin || (index >= 0 && call->command->options[index].value);
    tsp_Error error;
    if ((index < 0 && !is_plugin) || (argument[length] && !has_value))
        return cli_misuse(call, "unknown option %s", argument);
    if (has_value && !argument[length] && *at + 1 == argc)
        return cli_misuse(call, "%s needs a value", argument);
    const char *value = !has_value ? "" : argument[length] ? argument + length + 1 : argv[++*at];
    if (is_plugin)
        return tsp_loadPlugin(value, &error) ? CLI_SUCCESS : cli_fail("%s", error.message);
    call->values[index] = value;
    return CLI_SUCCESS;
}

static int run_command(const Program *program, const Command *command, int argc, char **argv) {
    Invocation call = {.command = command, .operands = argv};
    bool only_operands = command->is_relay;
    int status = CLI_SUCCESS;
    for (int i = 0; status == CLI_SUCCESS && i < argc; i++) {
        if (only_operands || argv[i][0] != '-' || !argv[i][1] || isdigit((unsigned char)argv[i][1]))
            call.operands[call.count++] = argv[i];
        else if (strcmp(argv[i], "--") == 0)
            only_operands = true;
        else if (is_help(argv[i]))
            return print_command_help(command);
        else
            status = take_option(program, &call, argc, argv, &i);
    }
    if (status == CLI_SUCCESS && !command->is_relay &&
        (call.count < command->fewest || call.count > command->most))
        return cli_misuse(&call, "too %s arguments", call.count < command->fewest ? "few" : "many");
    return status == CLI_SUCCESS ? command->run(&call) : status;
}

static int dispatch(const Program *program, int argc, char **argv) {
    static char help[] = "--help";
    const bool wants_help = argc > 0 && (is_help(argv[0]) || strcmp(argv[0], "help") == 0);
    if (argc == (int)wants_help) {
        print_program_help(wants_help ? stdout : stderr, program);
        return wants_help ? CLI_SUCCESS : CLI_USAGE;
    }
    if (strcmp(argv[0], "--version") == 0) {
        printf("%s %s\n", program->name, TSP_VERSION);
        return CLI_SUCCESS;
    }
    for (const Command *const *command = program->commands; *command; command++)
        if (strcmp((*command)->name, argv[wants_help]) == 0)
            return wants_help ? run_command(program, *command, 1, (char *[]){help, NULL})
                              : run_command(program, *command, argc - 1, argv + 1);
    cli_warn("unknown command \"%s\"; %s --help lists them", argv[wants_help], program->name);
    return CLI_USAGE;
}

int cli_main(const Program *program, int argc, char **argv) {
    program_name = program->name;
    signal(SIGXFSZ, SIG_IGN); /* a file size limit is then an ordinary error */
    int status = dispatch(program, argc, argv);
    cli_clear_progress();
    if ((fflush(stdout) != 0 || ferror(stdout)) && status == CLI_SUCCESS)
        status = cli_fail("cannot write the output: %s", strerror(errno));
    if (cli_interrupted() && status != CLI_SUCCESS) {
        cli_warn("interrupted");
        raise(atomic_load(&caught_signal));
    }
    return status;
}

static void note_signal(int number) {
    atomic_store(&caught_signal, number);
}

void cli_catch_interrupts(void) {
    static const int signals[] = {SIGINT, SIGTERM, SIGHUP};
    struct sigaction before, action = {.sa_handler = note_signal, .sa_flags = (int)SA_RESETHAND};
    for (size_t i = 0; i < sizeof signals / sizeof *signals; i++)
        if (sigaction(signals[i], NULL, &before) == 0 && before.sa_handler != SIG_IGN)
            sigaction(signals[i], &action, NULL);
}

bool cli_interrupted(void) {
    return atomic_load(&caught_signal) != 0;
}

double cli_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

void cli_status(const char *format, ...) {
    va_list arguments;
    if (!isatty(STDERR_FILENO))
        return;
    va_start(arguments, format);
    fputc('\r', stderr);
    vfprintf(stderr, format, arguments);
    fputs("\033[K", stderr);
    va_end(arguments);
    progress_is_shown = true;
}

bool cli_progress(const char *task, uint64_t done) {
    static double next_showing;
    const double now = cli_now();
    if (next_showing == 0)
        next_showing = now + 0.5;
    if (now >= next_showing) {
        cli_status("%s: %" PRIu64, task, done);
        next_showing = now + 0.2;
    }
    return !cli_interrupted();
}

void cli_clear_progress(void) {
    if (progress_is_shown)
        fputs("\r\033[K", stderr);
    progress_is_shown = false;
}

int cli_open_input(const char *path) {
    const int fd = strcmp(path, "-") == 0 ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        cli_fail("cannot open %s: %s", path, strerror(errno));
    return fd;
}
