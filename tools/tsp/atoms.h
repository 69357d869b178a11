/* The kinds of atom that JSON can show. docs/values.md lists them. */
#ifndef TOOLS_ATOMS_H
#define TOOLS_ATOMS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>
#include <tsp/value.h>

typedef struct {
    const char *bytes; /* NULL, for an atom that has no text */
    size_t size;
    bool is_number;
} AtomText;

/* The text is valid until atom_close. */
AtomText atom_open(tsp_Store s, tsp_OID atom);
void atom_close(tsp_Store s, tsp_OID atom, AtomText text);

/* As a JSON string. */
void atom_print_string(FILE *out, AtomText text);

/* Whether the map's tag says that only its keys count. */
bool atom_marks_set(tsp_Store s, tsp_OID map);

#endif
