/* Replacements for the C library's file and memory calls. The dynamic linker gives them to every
 * library in the process, so no backend or engine needs to know about faults. */
#ifndef CONFORMANCE_INTERCEPT_H
#define CONFORMANCE_INTERCEPT_H

#include <stdbool.h>
#include <stdint.h>

typedef enum {
    CALL_OPEN,
    CALL_CREATE,
    CALL_READ,
    CALL_EXAMINE,
    CALL_WRITE,
    CALL_TRUNCATE,
    CALL_ALLOCATE,
    CALL_SYNC,
    CALL_LINK,
    CALL_UNLINK,
    /* These only after intercept_sharing. */
    CALL_LOCK,
    CALL_UNLOCK,
    CALL_MAP,
    CALL_CLOSE,
    CALL_WAIT, /* a sleep, or a lock that would block; it returns at once */
    CALL_YIELD /* no call at all: see intercept_yield */
} CallKind;

/* Sent to the supervisor before each call on a regular file, a directory or a name. */
typedef struct {
    CallKind kind;
    bool is_synchronous; /* a write through O_DSYNC */
    uint64_t inode, offset, size;
    char function[16];
    int unnamed; /* the descriptor, if its file has no name; or 0 */
} Call;

/* Its answer. A sync that is let through is not really done: the supervisor keeps the account. */
typedef struct {
    int error;      /* fail with this errno; or */
    uint64_t bytes; /* write at most this many */
    bool dies_after;
    uint32_t dies_in_ns; /* if not 0; until then it announces nothing */
} Order;

/* From now on, calls are announced on this socket; -1 stops that. */
void intercept_files(int socket);

/* The same, for a process that shares its files: also locks, mappings, closes and waits. */
void intercept_sharing(int socket);

/* Announces a point where others may run, though no call is made. */
void intercept_yield(void);

/* Whether any call has been failed or cut short since this was last asked. */
bool intercept_has_failed(void);

/* Makes syncs do nothing, where a scenario is not about them. */
void intercept_skip_syncs(void);

/* Fails this thread's allocation numbered `number`, counting from 0 now; and with `lasting`, all
 * after it. Other threads are spared, since theirs would make the numbering a matter of timing. */
void intercept_memory(uint64_t number, bool lasting);

/* Stops that, and returns whether any failed. */
bool intercept_memory_end(void);

#endif
