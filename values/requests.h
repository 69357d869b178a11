/* A call on a container as data, so that it can be logged, and done again on a newer state. */
#ifndef VALUES_REQUESTS_H
#define VALUES_REQUESTS_H

#include "core/operation.h"
#include "values/encoding.h"

typedef enum {
    DO_COUNT,
    DO_GET,
    DO_PUT,
    DO_REMOVE,
    DO_INCREASE,
    DO_FIND, /* in a list: DO_GET, where absence is no failure */
    DO_TEST, /* the same, with no value */
    DO_APPEND,
    DO_POP,
    DO_INSERT,
    DO_CUT, /* removes from a list */
    /* These move a cursor. */
    DO_FIRST,
    DO_LAST,
    DO_SEEK, /* in a map, only to the very key */
    DO_NEXT,
    DO_PREVIOUS
} Verb;

/* A list's index is an integer key. */
typedef struct {
    Verb verb;
    tsp_Type type;
    tsp_OID container;
    tsp_Key key;
    tsp_Word argument; /* a value, an amount, or a cursor's place */
} Request;

typedef struct {
    bool found;
    tsp_Word value; /* or a count */
    tsp_Tagged key, place;
    tsp_Word length; /* of a list, before elements were moved */
} Result;

/* Does it, as an operation if there is a need. */
Result request_run(tsp_Store s, const Request *request);

/* The same, once operation_begin has agreed. */
Result request_run_logged(tsp_Store s, const Request *request);

#endif
