/* Small graphs and streams that many scenarios use. */
#ifndef CONFORMANCE_GRAPHS_H
#define CONFORMANCE_GRAPHS_H

#include "conformance/trial.h"

enum { TAGGED = tsp_Format_TAGGED, WORD = tsp_Format_WORD, BYTE = tsp_Format_BYTE };

/* A cell is a TAGGED object of two slots: a number, and a link. */
enum { NUMBER, LINK };

tsp_OID cell_new(tsp_Store s, tsp_Value number, tsp_Tagged link);
tsp_Value cell_number(tsp_Store s, tsp_OID cell);
void cell_set_number(tsp_Store s, tsp_OID cell, tsp_Value number);

/* Cells numbered from 0, each linked to the next. */
tsp_OID chain_new(tsp_Store s, tsp_Value length);
void chain_check(tsp_Store s, tsp_Tagged chain, tsp_Value length);

/* Bytes that depend on `seed` and their index. */
tsp_OID pattern_new(tsp_Store s, tsp_Word size, unsigned seed);
bool pattern_matches(tsp_Store s, tsp_OID bytes, tsp_Word size, unsigned seed);

tsp_Tagged commit_root(tsp_Store s, tsp_Tagged root);

/* Runs tsp_check, which must find nothing, and returns the number of objects that are stored. */
tsp_Word stored_objects(tsp_Store s);
tsp_Word garbage_objects(tsp_Store s);

/* Commits merge only through those. */
bool has_only_builtin_layers(tsp_Store s);

/* An enumerator of no roots, which turns automatic collection on. */
void enumerate_nothing(tsp_Store s, tsp_VisitFunction visit);

/* A stream in memory. */
typedef struct {
    Buffer bytes;
    size_t taken;
    size_t step;  /* the most bytes that one call moves; 0 for no limit */
    size_t limit; /* writing fails past this size; 0 for no limit */
} Tape;

tsp_Word tape_write(void *handle, tsp_Byte *bytes, tsp_Word size);
tsp_Word tape_read(void *handle, tsp_Byte *bytes, tsp_Word size);
Tape tape_of(tsp_Store s, tsp_Tagged graph);

/* Interns from the start. */
tsp_Tagged tape_intern(Tape *tape, tsp_Store s);
bool tape_equals(const Tape *a, const Tape *b);
void tape_free(Tape *tape);

#endif
