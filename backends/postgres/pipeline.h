/* Several statements in one round trip, on a connection that never waits for ever. */
#ifndef POSTGRES_PIPELINE_H
#define POSTGRES_PIPELINE_H

#include "backends/paged/sockets.h"
#include "backends/postgres/dial.h"
#include "backends/postgres/statements.h"

typedef struct {
    const tsp_Address *address;
    PGconn *conn; /* NULL while it is down */
    Socket socket;
    bool is_prepared[STATEMENTS];
    char state[6];  /* the SQLSTATE, if the server has refused the last run and is still there */
    unsigned waits; /* for locks before the run's commit, each with its own timeout */
    bool is_unreplicated; /* the server has stopped waiting for a standby to take a commit */
    bool is_pooled;
    bool is_parked; /* pooled, and in a transaction that has yet to be used */
    bool is_listening, cannot_listen;
    bool is_awaiting; /* it has the lock by which writers find a waiter */
} Connection;

enum { MOST_PARAMETERS = 6 };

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
    bool prepares, has_run;
    bool has_head; /* a row's first column was 0 */
    size_t rows;
    uint64_t greatest; /* of the first column, if that is an int8 */
} Step;

bool pipeline_open(Connection *c, tsp_Error *error);
void pipeline_close(Connection *c);

/* Stops at the first step that fails. */
bool pipeline_run(Connection *c, Step *steps, size_t count, tsp_Error *error);

uint64_t pipeline_longest_silence(const Connection *c);

#endif
