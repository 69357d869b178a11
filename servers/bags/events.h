/* server.log: what the server has done, for people. */
#ifndef BAGD_EVENTS_H
#define BAGD_EVENTS_H

#include "support/error.h"

#include <pthread.h>
#include <stdio.h>

typedef struct {
    pthread_mutex_t mutex;
    int directory;
    FILE *file;
    bool logs_operations;
    bool is_quiet; /* errors do not go to standard error as well */
} Events;

void events_open(Events *events, int directory);
void events_close(Events *events);

/* The first is left out under -l, and is buffered until events_flush. */
void events_note(Events *events, const char *format, ...) TSP_PRINTF(2, 3);
void events_error(Events *events, const char *format, ...) TSP_PRINTF(2, 3);
void events_flush(Events *events);

#endif
