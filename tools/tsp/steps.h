/* The steps of a path, and how they are spelled. docs/command.md has the syntax. */
#ifndef TOOLS_TSP_STEPS_H
#define TOOLS_TSP_STEPS_H

#include "tools/tsp/members.h"

#include <stdio.h>

typedef struct {
    enum { STEP_INDEX, STEP_KEY, STEP_POSITION, STEP_KEY_ITSELF, STEP_META, STEP_ANY } kind;
    tsp_Word word; /* a number; or for a key, its string or integer */
} Step;

/* To the member that it is at. */
Step step_to(const Members *members);

/* Without its slash. It is safe on a terminal, and a path takes it back. */
void step_print(FILE *out, tsp_Store s, Step step);
void step_print_text(FILE *out, const void *text, size_t size);

/* Replaces the escapes in place, and returns the new size. With `is_basic`, only ~0 and ~1. */
size_t step_unescape(char *text, size_t size, bool is_basic);

#endif
