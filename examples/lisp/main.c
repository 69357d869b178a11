/* A small Lisp whose only heap is a libtsp store. docs/runtime.md explains it.
 *
 *     cc -O2 -o lisp *.c $(pkg-config --cflags --libs tsp)
 */
#include "evaluator.h"
#include "image.h"
#include "printer.h"
#include "reader.h"
#include "value.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

enum { PAIRS_IN_MESSAGE = 20 };

static const char usage[] = "Usage: lisp STORE [SCRIPT]\n"
                            "Runs the script, or else evaluates and prints what you type.\n"
                            "STORE is a URI, such as 'lmdb:my.image?layers=savepoint' or mem:.\n"
                            "Only (commit) stores anything.\n";

static void printCulprit(Lisp *L) {
    L->hasCulprit = false;
    if (setjmp(L->onFailure) != 0)
        return; /* the message will have to do without it */
    machine_popTo(L, 0);
    fputs(": ", stderr);
    printer_write(L, stderr, L->culprit, PAIRS_IN_MESSAGE);
}

static void report(Lisp *L, const char *script, long line) {
    fflush(stdout);
    if (script)
        fprintf(stderr, "%s:%ld: ", script, line);
    fprintf(stderr, "error: %s", L->error.message);
    if (L->error.code != tsp_Failure_NONE)
        fprintf(stderr, " (%s)", tsp_failureName(L->error.code));
    if (L->hasCulprit)
        printCulprit(L);
    fputc('\n', stderr);
}

static void evaluateAll(Lisp *L, Reader *reader, bool printsValues) {
    bool prompts = printsValues && isatty(STDIN_FILENO);
    for (;;) {
        machine_reset(L);
        if (prompts)
            fputs("> ", stdout);
        fflush(stdout);
        if (!reader_read(L, reader))
            return;
        machine_shrink(L);
        evaluator_run(L);
        if (printsValues && L->value != value_constant(L, NOTHING)) {
            printer_write(L, stdout, L->value, PRINTER_LIMIT);
            putchar('\n');
        }
    }
}

/* A failure ends a script, but in a session only the expression. */
static bool run(Lisp *L, Reader *reader, const char *script) {
    while (setjmp(L->onFailure) != 0) { /* once more after `report`, which sets it too */
        report(L, script, reader->line);
        if (script || L->error.code == tsp_Failure_COMMIT_UNKNOWN)
            return false;
    }
    evaluateAll(L, reader, !script);
    return true;
}

static bool start(Lisp *L, const char *uri) {
    if (setjmp(L->onFailure) != 0) {
        report(L, NULL, 0);
        return false;
    }
    image_open(L, uri);
    return true;
}

static bool isSound(FILE *file, const char *name) {
    if (file && !ferror(file))
        return true;
    fprintf(stderr, "error: %s: %s\n", name, strerror(errno));
    return false;
}

int main(int argc, char **argv) {
    if (argc < 2 || argc > 3 || argv[1][0] == '-') {
        fputs(usage, stderr);
        return 2;
    }
    const char *script = argv[2];
    FILE *input = script ? fopen(script, "rb") : stdin;
    if (!isSound(input, script))
        return 1;

    Lisp lisp = {0};
    Reader reader = {.source.file = input};
    bool succeeded = start(&lisp, argv[1]) && run(&lisp, &reader, script) &&
                     isSound(input, script ? script : "standard input") &&
                     isSound(stdout, "standard output");
    tsp_closeStore(lisp.store);
    reader_free(&reader);
    fclose(input);
    return succeeded ? 0 : 1;
}
