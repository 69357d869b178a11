/* SQLite guards what all connections share with static mutexes. One that another thread holds at a
 * fork would stay locked in the child for ever, so a fork waits until it has them all. */
#include "backends/sqlite/forks.h"

#include "support/array.h"
#include "support/lock.h"

#include <pthread.h>
#include <sched.h>
#include <sqlite3.h>

static const int kinds[] = {SQLITE_MUTEX_STATIC_MAIN, SQLITE_MUTEX_STATIC_OPEN,
                            SQLITE_MUTEX_STATIC_VFS1, SQLITE_MUTEX_STATIC_PRNG,
                            SQLITE_MUTEX_STATIC_LRU,  SQLITE_MUTEX_STATIC_PMEM,
                            SQLITE_MUTEX_STATIC_MEM};
static sqlite3_mutex *mutexes[COUNT_OF(kinds)];
static pthread_once_t once = PTHREAD_ONCE_INIT;
static _Thread_local size_t held;

static void release_all(void) {
    while (held > 0)
        sqlite3_mutex_leave(mutexes[--held]);
}

/* SQLite promises no order among them, so this never waits while it holds one. */
static void take_all(void) {
    while (held < COUNT_OF(mutexes)) {
        if (sqlite3_mutex_try(mutexes[held]) == SQLITE_OK) {
            held++;
        } else {
            release_all();
            sched_yield();
        }
    }
}

static void watch_forks(void) {
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        mutexes[i] = sqlite3_mutex_alloc(kinds[i]);
    pthread_atfork(take_all, release_all, release_all);
}

bool forks_prepare_sqlite(tsp_Error *error) {
    lock_process();
    const int code = sqlite3_initialize();
    unlock_process();
    if (code == SQLITE_OK)
        pthread_once(&once, watch_forks);
    return code == SQLITE_OK || error_memory(error);
}
