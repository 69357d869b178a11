/* A connection that runs several statements in one round trip, and never waits for ever. */
#ifndef POSTGRES_CONNECTION_H
#define POSTGRES_CONNECTION_H

#include "backends/postgres/dial.h"
#include "backends/postgres/statements.h"

typedef struct {
    const tsp_Address *address;
    PGconn *conn; /* NULL while it is down */
    bool is_prepared[STATEMENTS];
    /* Of the last run, if it failed: */
    char state[6];      /* the SQLSTATE; empty if the connection was lost */
    size_t failed_step; /* the first that did not succeed */
} Connection;

enum { MOST_PARAMETERS = 4 };

/* In binary form. With no data, it is the int8 `number`. */
typedef struct {
    const void *data;
    size_t size;
    uint64_t number;
} Parameter;

#define NUMBER(value) ((Parameter){.number = (value)})
#define BYTES(pointer, length) ((Parameter){.data = (pointer), .size = (length)})
#define TEXT(string) BYTES(string, strlen(string))

typedef struct {
    Statement statement;
    int count;
    Parameter parameters[MOST_PARAMETERS];
    Taker *taker; /* for rows of a key and its data */
    /* Set by the run: */
    bool prepares;
    size_t rows;
    uint64_t greatest; /* of the first column, if that is an int8 */
} Step;

/* Connects, unless it is up and the server has not hung up. Says whether it had to. */
bool connection_open(Connection *c, bool *is_new, tsp_Error *error);
void connection_close(Connection *c);

/* Stops at the first step that fails. */
bool connection_run(Connection *c, Step *steps, size_t count, tsp_Error *error);

/* SQL_ROLLBACK if a transaction is open, and otherwise SQL_NOTHING. */
Statement connection_ending(const Connection *c);
void connection_end(Connection *c);

#endif
