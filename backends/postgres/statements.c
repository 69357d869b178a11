/* $1 is a store's id, wherever there is one. A store with no name is a draft, or is being deleted;
 * once its next_number is -1, it can never be given one.
 *
 * No statement has "key = ANY (...)". While the statistics say that the table is small, the planner
 * would read a whole store to answer that. */
#include "backends/postgres/statements.h"

/* Writes take effect only while the head is $3, or always if that is empty. */
#define IF_HEAD                                                                                    \
    "($3::bytea = '' OR EXISTS (SELECT 1 FROM tsp_values AS h"                                     \
    " WHERE h.store = $1::int8 AND h.key = 0 AND h.data = $3::bytea))"

/* NOLINTBEGIN(bugprone-suspicious-missing-comma) */
const char *const statement_texts[STATEMENTS] = {
    [SQL_BEGIN_READING] = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY",
    [SQL_BEGIN_WRITING] = "BEGIN ISOLATION LEVEL READ COMMITTED",
    [SQL_COMMIT] = "COMMIT",
    [SQL_ROLLBACK] = "ROLLBACK",

    [SQL_LIMIT_IDLING] = "SET LOCAL idle_in_transaction_session_timeout = '30s'",
    [SQL_SERVER_PROCESS] = "SELECT pg_backend_pid()::int8",
    [SQL_SET] = "SELECT set_config($1::text, $2::text, false)",
    [SQL_REQUIRE_SYNC] = "SELECT set_config('synchronous_commit', 'on', false)"
                         " WHERE current_setting('synchronous_commit') = 'off'",

    [SQL_SET_READING] = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ",
    [SQL_SET_WRITING] = "SET TRANSACTION ISOLATION LEVEL READ COMMITTED",
    [SQL_SET_LOCALLY] =
        "SELECT set_config('lock_timeout', $1::text, true), set_config('synchronous_commit',"
        " CASE WHEN $2::int8 = 0 THEN 'off'"
        " ELSE coalesce(nullif(current_setting('synchronous_commit'), 'off'), 'on') END, true),"
        " set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true),"
        " set_config('jit', 'off', true), set_config('plan_cache_mode', 'force_generic_plan', "
        "true)",
    [SQL_EXIT_ON_ERROR] = "SET LOCAL exit_on_error = on",
    [SQL_COMMIT_AND_CHAIN] = "COMMIT AND CHAIN",
    [SQL_ROLLBACK_AND_CHAIN] = "ROLLBACK AND CHAIN",
    [SQL_DEALLOCATE] = "DEALLOCATE",
    [SQL_LEAVE] = "ROLLBACK",

    [SQL_CREATE_SCHEMA] = "CREATE SCHEMA IF NOT EXISTS AUTHORIZATION CURRENT_USER",
    [SQL_CREATE_STORES] = "CREATE TABLE tsp_stores"
                          " (id int8 PRIMARY KEY, name text UNIQUE, next_number int8 NOT NULL)",
    [SQL_CREATE_VALUES] = "CREATE TABLE tsp_values (store int8, key int8,"
                          " data bytea NOT NULL, PRIMARY KEY (store, key))",
    [SQL_TUNE_ROWS] = "ALTER TABLE tsp_values SET (toast_tuple_target = 8160, fillfactor = 90)",
    [SQL_TUNE_DATA] = "ALTER TABLE tsp_values ALTER data SET STORAGE EXTERNAL",

    [SQL_FIND_STORE] = "SELECT id FROM tsp_stores WHERE name = $1::text",
    [SQL_LIST_NAMELESS] = "SELECT id, ''::bytea FROM tsp_stores WHERE name IS NULL",
    [SQL_ADD_STORE] = "INSERT INTO tsp_stores VALUES ($1::int8, NULL, 1)",
    [SQL_ADD_HEAD] = "INSERT INTO tsp_values VALUES ($1::int8, 0, $2::bytea)",
    [SQL_RESERVE] = "UPDATE tsp_stores SET next_number = next_number + $2::int8"
                    " WHERE id = $1::int8 AND next_number > 0 RETURNING next_number",
    [SQL_ADD_RECEIPT] = "INSERT INTO tsp_values VALUES ($1::int8, $2::int8, '')",
    [SQL_FIND_RECEIPT] = "SELECT key FROM tsp_values WHERE store = $1::int8 AND key = $2::int8",
    [SQL_REMOVE_RECEIPT] = "DELETE FROM tsp_values WHERE store = $1::int8 AND key = $2::int8",
    [SQL_NAME] = "UPDATE tsp_stores SET name = $2::text"
                 " WHERE id = $1::int8 AND next_number > 0 RETURNING id",
    [SQL_UNNAME] = "UPDATE tsp_stores SET name = NULL, next_number = -1 WHERE id = $1::int8",
    [SQL_CONDEMN] = "UPDATE tsp_stores SET next_number = -1"
                    " WHERE id = $1::int8 AND name IS NULL RETURNING id",
    [SQL_PURGE_SOME] = "DELETE FROM tsp_values WHERE store = $1::int8 AND key >= $2::int8"
                       " AND key <= (SELECT max(key) FROM (SELECT key FROM tsp_values"
                       " WHERE store = $1::int8 AND key >= $2::int8 ORDER BY key LIMIT 1000) AS s)"
                       " RETURNING key",
    [SQL_REMOVE_STORE] = "DELETE FROM tsp_stores WHERE id = $1::int8",
    [SQL_SHARE] = "SELECT 1 WHERE pg_try_advisory_lock_shared($1::int8)",
    [SQL_CLAIM] = "SELECT 1 WHERE pg_try_advisory_lock($1::int8)",
    [SQL_UNCLAIM] = "SELECT pg_advisory_unlock($1::int8)",
    [SQL_RELEASE_ALL] = "SELECT pg_advisory_unlock_all()",

    [SQL_READ_HEAD] = "SELECT key, data FROM tsp_values WHERE store = $1::int8 AND key = 0",
    [SQL_LOCK_HEAD] =
        "SELECT key, data FROM tsp_values WHERE store = $1::int8 AND key = 0 FOR UPDATE",
    [SQL_SET_HEAD] = "UPDATE tsp_values SET data = $2::bytea"
                     " WHERE store = $1::int8 AND key = 0 RETURNING key",
    [SQL_SWAP_HEAD] =
        "UPDATE tsp_values SET data = $2::bytea"
        " WHERE store = $1::int8 AND key = 0 AND data = $3::bytea AND EXISTS"
        " (SELECT 1 FROM tsp_values AS r WHERE r.store = $1::int8 AND r.key = $4::int8)"
        " RETURNING key",
    [SQL_READ] =
        "SELECT v.key, v.data FROM unnest($2::int8[]) AS wanted (key), LATERAL (SELECT"
        " key, data FROM tsp_values WHERE store = $1::int8 AND key = wanted.key LIMIT 1) AS v",
    [SQL_READ_RANGE] = "SELECT key, data FROM tsp_values WHERE store = $1::int8"
                       " AND key >= $2::int8 AND key < $3::int8 ORDER BY key LIMIT $4::int8",
    [SQL_PUT] = "INSERT INTO tsp_values SELECT $1::int8, item.key, item.data"
                " FROM unnest($2::int8[], $4::bytea[]) AS item (key, data) WHERE " IF_HEAD
                " ON CONFLICT (store, key) DO UPDATE SET data = excluded.data",
    [SQL_DELETE] = "DELETE FROM tsp_values WHERE store = $1::int8"
                   " AND key BETWEEN $2::int8 AND $4::int8 AND " IF_HEAD,
    [SQL_EVICT_STALLED] =
        "SELECT pg_terminate_backend(a.pid) FROM pg_stat_activity AS a, tsp_values AS h"
        " WHERE h.store = $1::int8 AND h.key = 0 AND a.backend_xid = h.xmax"
        " AND a.wait_event = 'ClientRead' AND a.query_start < now() - interval '30s'",
    [SQL_SIZE] = "SELECT coalesce(sum(octet_length(data)), 0)::int8 FROM tsp_values"
                 " WHERE store = $1::int8"};
/* NOLINTEND(bugprone-suspicious-missing-comma) */
