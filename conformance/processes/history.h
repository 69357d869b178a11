/* The model of a store that several processes use: every state that one of them tried to give it,
 * and when. It is told of events in the order in which they happen, and fails the scenario at the
 * first that no correct store could have caused.
 *
 * A state can be current from the start of its attempt. It stops being possible when an attempt is
 * acknowledged that either continued it, or began after its own had ended. */
#ifndef CONFORMANCE_HISTORY_H
#define CONFORMANCE_HISTORY_H

#include "conformance/tally.h"

enum { MOST_PROCESSES = 4 };

/* In place of a tally's number. Like 0, the empty store, the first can occur many times. */
#define NO_STORE UINT64_MAX
#define ANY_STATE (UINT64_MAX - 1)

typedef enum {
    EVENT_LOOK,    /* it is about to open the store, or to move to the newest commit */
    EVENT_SEE,     /* `state` is what it has read since */
    EVENT_ATTEMPT, /* it is about to turn the state numbered `parent` into `state` */
    EVENT_SUCCEED,
    EVENT_REFUSED, /* the attempt is said to have changed nothing */
    EVENT_UNKNOWN  /* it may have; also when the process has died */
} EventKind;

typedef struct {
    EventKind kind;
    Tally state;
    uint64_t parent;
} Event;

typedef struct {
    Tally tally;
    uint64_t parent;
    uint64_t begun, ended, superseded; /* times; UINT64_MAX until they come */
    bool is_acknowledged, was_seen;
} Attempt;

typedef struct {
    ARRAY_OF(Attempt) attempts;
    uint64_t now;
    struct {
        uint64_t looked;
        uint64_t snapshot; /* the number that it has seen since, or ANY_STATE */
        size_t attempt;    /* that is under way, or 0 */
    } processes[MOST_PROCESSES];
} History;

/* Starts with no store. */
void history_init(History *history);
void history_free(History *history);
void history_note(History *history, unsigned process, const Event *event);

#endif
