/* All the SQL. A user's text is only ever a parameter. */
#ifndef POSTGRES_STATEMENTS_H
#define POSTGRES_STATEMENTS_H

typedef enum {
    SQL_NOTHING, /* a step to leave out */

    SQL_BEGIN_READING, /* these four stay together */
    SQL_BEGIN_WRITING,
    SQL_COMMIT,
    SQL_ROLLBACK,

    SQL_LIMIT_IDLING,
    SQL_SERVER_PROCESS,
    SQL_SET,
    SQL_REQUIRE_SYNC,

    SQL_SET_READING, /* behind a pooler */
    SQL_SET_WRITING,
    SQL_SET_LOCALLY,
    SQL_EXIT_ON_ERROR,
    SQL_COMMIT_AND_CHAIN,
    SQL_ROLLBACK_AND_CHAIN,
    SQL_DEALLOCATE, /* the statement whose number is its first parameter */
    SQL_LEAVE,

    SQL_CREATE_SCHEMA,
    SQL_CREATE_STORES,
    SQL_CREATE_VALUES,
    SQL_TUNE_ROWS,
    SQL_TUNE_DATA,

    SQL_FIND_STORE,
    SQL_LIST_NAMELESS,
    SQL_ADD_STORE,
    SQL_ADD_HEAD,
    SQL_RESERVE,
    SQL_ADD_RECEIPT,
    SQL_FIND_RECEIPT,
    SQL_REMOVE_RECEIPT,
    SQL_NAME,
    SQL_UNNAME,
    SQL_CONDEMN,
    SQL_PURGE_SOME,
    SQL_REMOVE_STORE,
    SQL_SHARE,
    SQL_CLAIM,
    SQL_UNCLAIM,
    SQL_RELEASE_ALL,

    SQL_READ_HEAD,
    SQL_LOCK_HEAD,
    SQL_SET_HEAD,
    SQL_SWAP_HEAD,
    SQL_READ,
    SQL_READ_RANGE,
    SQL_PUT,
    SQL_DELETE,
    SQL_EVICT_STALLED,
    SQL_SIZE,
    STATEMENTS
} Statement;

extern const char *const statement_texts[STATEMENTS];

#endif
