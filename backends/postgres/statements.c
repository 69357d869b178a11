/* $1 is a store's id, wherever there is one. A store with no name is a draft, or is being deleted;
 * once its next_number is -1, it can never be given one.
 *
 * No frequent statement has "key = ANY (...)". While the statistics say that the table is small,
 * the planner would read a whole store to answer that. */
#include "backends/postgres/statements.h"

/* clang-format off */

/* Writes take effect only while the head is $3, or always if that is empty. */
#define IF_HEAD                                                                                    \
    "($3::bytea = '' OR EXISTS (SELECT 1 FROM tsp_values AS h"                                     \
    " WHERE h.store = $1::int8 AND h.key = 0 AND h.data = $3::bytea))"

#define IS_PAGE(key) key " >> 60 = 1"
#define LAST_FOLD "(SELECT max(sequence) FROM tsp_folds WHERE store = $1::int8)"
#define KEEP_SINCE "now() - (SELECT keep FROM tsp_logs WHERE store = $1::int8)"

#define VALUE_OF(key)                                                                              \
    "(SELECT p.data FROM tsp_values AS p WHERE p.store = $1::int8 AND p.key = " key ")"

/* The value of v.key in the snapshot of fold $2 and commit $3, given its present one; empty for
 * none. */
#define AS_IT_WAS(present)                                                                         \
    "CASE WHEN (SELECT count(*) FROM tsp_births AS b WHERE b.store = $1::int8"                     \
    " AND b.until > $2::int8 AND v.key BETWEEN b.low AND b.high) > 0 THEN ''::bytea"               \
    " ELSE coalesce((SELECT h.data FROM tsp_history AS h WHERE h.store = $1::int8"                 \
    " AND h.key = v.key AND h.until > CASE WHEN " IS_PAGE("v.key") " THEN $2::int8"                \
    " ELSE $3::int8 END ORDER BY h.until LIMIT 1), " present ", '') END"

/* Writes the rows of `items`, and keeps the old values. One that is retired stays where it is. */
#define PUT_KEEPING(items, until)                                                                  \
    "WITH item AS (" items "), kept AS (INSERT INTO tsp_history SELECT $1::int8, item.key, "       \
    until ", coalesce(item.data = '', true), CASE WHEN item.data IS NOT NULL"                      \
    " THEN coalesce(" VALUE_OF("item.key") ", '') END FROM item"                                   \
    " ON CONFLICT (store, key, until) DO UPDATE SET is_last = excluded.is_last)"                   \
    " INSERT INTO tsp_values SELECT $1::int8, key, data FROM item WHERE data IS NOT NULL"          \
    " ON CONFLICT (store, key) DO UPDATE SET data = excluded.data"

#define LAST_ENTRY(condition)                                                                      \
    "SELECT (sequence + 1) * 4, ''::bytea FROM tsp_entries WHERE store = $1::int8" condition       \
    " ORDER BY sequence DESC LIMIT 1"

/* The keys of advisory locks. No store has either as its id, which is positive and odd. */
#define WAITING "~$1::int8"
#define COMMITTING "$1::int8 - 1"
#define IS_FREE(key)                                                                               \
    "CASE WHEN pg_try_advisory_lock(" key ") THEN pg_advisory_unlock(" key ") ELSE false END"

/* A statement leaves a value for a later one of its transaction. */
#define BRING(name, text) "length(set_config('tsp." name "', " text ", true))"
#define BROUGHT(name) "nullif(current_setting('tsp." name "', true), '')"

/* An append checks at most this many entries, while others wait. */
#define LONGEST_LAG "1024"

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
        " set_config('jit', 'off', true), set_config('plan_cache_mode', 'force_generic_plan', true)",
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

    [SQL_LISTEN] = "LISTEN",
    [SQL_UNLISTEN] = "UNLISTEN *",
    [SQL_BEGIN_WAITING] = "SELECT 1::int8 WHERE pg_try_advisory_lock_shared(" WAITING ")",
    [SQL_END_WAITING] = "SELECT pg_advisory_unlock_shared(" WAITING ")",
    [SQL_FIND_LULL] = "SELECT 1::int8 WHERE " IS_FREE(COMMITTING),
    [SQL_FIND_WAITER] = "SELECT 1 WHERE CASE WHEN pg_try_advisory_xact_lock_shared(" COMMITTING ")"
                        " THEN NOT " IS_FREE(WAITING) " ELSE true END",
    [SQL_NOTIFY] = "SELECT pg_notify('" CHANNEL_PREFIX "' || $1::int8, '')",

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
                 " WHERE store = $1::int8",

    [SQL_PROBE_LOGS] = "SELECT store FROM tsp_logs LIMIT 0",
    [SQL_CHOOSE_SCHEMA] = "SELECT set_config('search_path', relnamespace::regnamespace::text, true)"
                          " FROM pg_class WHERE oid = 'tsp_values'::regclass",
    [SQL_CREATE_LOGS] = "CREATE TABLE tsp_logs"
                        " (store int8 PRIMARY KEY, keep interval NOT NULL DEFAULT '15 minutes')",
    [SQL_CREATE_ENTRIES] =
        "CREATE TABLE tsp_entries (store int8, sequence int8, token int8 NOT NULL,"
        " is_safe bool NOT NULL, touched int8[], news bytea NOT NULL,"
        " objects bytea NOT NULL, PRIMARY KEY (store, sequence))",
    [SQL_CREATE_FOLDS] = "CREATE TABLE tsp_folds (store int8, sequence int8,"
                         " made timestamptz NOT NULL, PRIMARY KEY (store, sequence))",
    [SQL_CREATE_HISTORY] = "CREATE TABLE tsp_history (store int8, key int8, until int8,"
                           " is_last bool NOT NULL, data bytea, PRIMARY KEY (store, key, until))",
    /* On an expression, so that the planner never takes it to look for a key. */
    [SQL_INDEX_HISTORY] = "CREATE INDEX tsp_history_age ON tsp_history (store, (until + 0), key)",
    [SQL_CREATE_BIRTHS] = "CREATE TABLE tsp_births (store int8, until int8, low int8,"
                          " high int8 NOT NULL, PRIMARY KEY (store, until, low))",
    [SQL_CREATE_LEASES] = "CREATE TABLE tsp_leases (store int8, id int8, sequence int8 NOT NULL,"
                          " renewed timestamptz NOT NULL, PRIMARY KEY (store, id))",
    [SQL_TUNE_ENTRIES] = "ALTER TABLE tsp_entries SET (toast_tuple_target = 8160, fillfactor = 70),"
                         " ALTER objects SET STORAGE EXTERNAL, ALTER news SET STORAGE EXTERNAL",
    [SQL_TUNE_HISTORY] = "ALTER TABLE tsp_history SET (toast_tuple_target = 8160),"
                         " ALTER data SET STORAGE EXTERNAL",
    [SQL_ADD_LOG] = "INSERT INTO tsp_logs VALUES ($1::int8)",
    [SQL_LIST_ORPHANS] = "SELECT store, ''::bytea FROM tsp_logs AS l"
                         " WHERE NOT EXISTS (SELECT 1 FROM tsp_stores WHERE id = l.store)",
    [SQL_PURGE_HISTORY] = "DELETE FROM tsp_history WHERE store = $1::int8",
    [SQL_REMOVE_LOG] = "DELETE FROM tsp_logs WHERE store = $1::int8",

    [SQL_FOLLOW] =
        "SELECT key, data FROM tsp_values WHERE store = $1::int8 AND key = 0 UNION ALL"
        " (SELECT (sequence + 1) * 4 + is_safe::int4 * 2 + (token = $3::int8)::int4,"
        " CASE WHEN sequence = $2::int8 THEN ''::bytea WHEN sequence <= $4::int8 THEN news"
        " ELSE news || objects END FROM tsp_entries WHERE store = $1::int8"
        " AND sequence >= $2::int8 ORDER BY sequence LIMIT $5::int8)",
    [SQL_LAST_ENTRY] = LAST_ENTRY(""),
    [SQL_LAST_SAFE_ENTRY] = LAST_ENTRY(" AND is_safe"),
    [SQL_READ_AT] =
        "SELECT v.key, " AS_IT_WAS(VALUE_OF("v.key")) " FROM unnest($4::int8[]) AS v (key)",
    [SQL_READ_RANGE_AT] =
        "SELECT v.key, " AS_IT_WAS("v.data") " FROM tsp_values AS v WHERE v.store = $1::int8"
        " AND v.key >= $4::int8 AND v.key < $5::int8 ORDER BY v.key LIMIT $6::int8",
    [SQL_FIND_SNAPSHOT] =
        "SELECT sequence FROM tsp_folds WHERE store = $1::int8 AND sequence = $2::int8 AND EXISTS"
        " (SELECT 1 FROM tsp_entries WHERE store = $1::int8 AND sequence = $3::int8"
        " AND token = $4::int8)",
    [SQL_SIZE_WITH_LOG] =
        "SELECT ((SELECT coalesce(sum(octet_length(data)), 0) FROM tsp_values"
        " WHERE store = $1::int8) - (SELECT coalesce(sum((SELECT octet_length(p.data) FROM"
        " tsp_values AS p WHERE p.store = $1::int8 AND p.key = h.key)), 0) FROM tsp_history AS h"
        " WHERE store = $1::int8 AND data IS NULL) + (SELECT coalesce(sum(octet_length(objects)), 0)"
        " FROM tsp_entries WHERE store = $1::int8 AND sequence > " LAST_FOLD "))::int8",

    [SQL_BRING_ITEMS] =
        "SELECT " BRING("keys", "$1::int8[]::text") ", " BRING("data", "$2::bytea[]::text"),
    [SQL_BRING_AND_LOCK] =
        "SELECT " BRING("news", "encode($3::bytea, 'hex')") " + "
        BRING("objects", "encode($4::bytea, 'hex')") " + " BRING("reads", "$5::int8[]::text") " + "
        BRING("touched", "$6::int8[]::text") " + length(set_config('synchronous_commit', 'off', true))"
        " FROM tsp_logs WHERE store = $1::int8 AND EXISTS (SELECT 1 FROM tsp_values"
        " WHERE store = $1::int8 AND key = $2::int8) FOR UPDATE",
    [SQL_APPEND] =
        "INSERT INTO tsp_entries SELECT $1::int8, max(sequence) + 1, $4::int8,"
        " $5::int8 <> 0, " BROUGHT("touched") "::int8[], decode(" BROUGHT("news") ", 'hex'),"
        " decode(" BROUGHT("objects") ", 'hex') FROM tsp_entries WHERE store = $1::int8"
        " AND sequence BETWEEN $2::int8 AND $2::int8 + " LONGEST_LAG
        " HAVING " BROUGHT("news") " IS NOT NULL AND count(*) <= " LONGEST_LAG
        " AND count(*) = max(sequence) - $2::int8 + 1 AND bool_and(CASE WHEN sequence = $2::int8"
        " THEN token = $3::int8 ELSE token <> $4::int8"
        " AND touched IS NOT NULL AND NOT EXISTS (SELECT 1 FROM unnest(touched) AS t (number) WHERE"
        " width_bucket(number, (SELECT " BROUGHT("reads") "::int8[])) % 2 = 1) END)"
        " RETURNING sequence, " BRING("sequence", "sequence::text"),
    [SQL_PUT_BROUGHT] = PUT_KEEPING(
        "SELECT * FROM unnest(" BROUGHT("keys") "::int8[], " BROUGHT("data") "::bytea[])"
        " AS i (key, data) WHERE " BROUGHT("sequence") " IS NOT NULL", BROUGHT("sequence") "::int8"),
    [SQL_MARK_SAFE] = "UPDATE tsp_entries SET is_safe = true WHERE store = $1::int8"
                      " AND sequence BETWEEN $2::int8 AND $2::int8 + " LONGEST_LAG
                      " AND token = $3::int8 RETURNING sequence",
    /* Many may wait for the same row. Only the one that marks it keeps it through a sync. */
    [SQL_ENSURE_SAFE] =
        "WITH marked AS (UPDATE tsp_entries SET is_safe = true WHERE store = $1::int8"
        " AND sequence = $2::int8 AND token = $3::int8 AND NOT is_safe RETURNING sequence)"
        " SELECT sequence, CASE WHEN NOT EXISTS (SELECT 1 FROM marked)"
        " THEN set_config('synchronous_commit', 'off', true) END FROM tsp_entries"
        " WHERE store = $1::int8 AND sequence = $2::int8 AND token = $3::int8",
    [SQL_LOCK_LOG] = "SELECT store FROM tsp_logs WHERE store = $1::int8 FOR UPDATE",
    [SQL_PUT_AT] =
        PUT_KEEPING("SELECT * FROM unnest($3::int8[], $4::bytea[]) AS i (key, data)",
                    "CASE WHEN " IS_PAGE("item.key") " THEN " LAST_FOLD " + 1 ELSE $2::int8 END"),
    [SQL_ADD_BIRTHS] =
        "INSERT INTO tsp_births SELECT $1::int8, $2::int8, ($3::int8[])[i], ($3::int8[])[i + 1]"
        " FROM generate_series(1, array_length($3::int8[], 1), 2) AS i",
    [SQL_ADD_ENTRY] =
        "INSERT INTO tsp_entries VALUES ($1::int8, $2::int8, $3::int8, true, NULL, $4::bytea, '')",
    [SQL_ADD_FOLD] = "INSERT INTO tsp_folds VALUES ($1::int8, $2::int8, clock_timestamp())",
    [SQL_EVICT_STALLED_FROM_LOG] =
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE backend_xid IN"
        " (SELECT xmax FROM tsp_logs WHERE store = $1::int8 UNION ALL"
        " SELECT xmax FROM tsp_values WHERE store = $1::int8 AND key = 0)"
        " AND wait_event = 'ClientRead' AND query_start < now() - interval '30s'",

    [SQL_CLAIM_HEAD] = "SELECT key FROM tsp_values WHERE store = $1::int8 AND key = 0"
                       " AND $2::bytea IN (data, '') FOR UPDATE SKIP LOCKED",
    [SQL_RENEW_LEASE] = "INSERT INTO tsp_leases SELECT $1::int8, $2::int8, $3::int8, now()"
                        " WHERE set_config('synchronous_commit', 'off', true) = 'off'"
                        " ON CONFLICT (store, id)"
                        " DO UPDATE SET sequence = excluded.sequence, renewed = excluded.renewed",
    [SQL_REMOVE_LEASE] = "DELETE FROM tsp_leases WHERE store = $1::int8 AND id = $2::int8",
    /* The last of the first few folds that is at most $2, or else old enough and before every
     * lease; if there is anything to forget before it. */
    [SQL_FIND_HORIZON] =
        "SELECT horizon FROM (SELECT max(sequence), count(*) FROM (SELECT sequence, made"
        " FROM tsp_folds WHERE store = $1::int8 ORDER BY sequence LIMIT 8) AS f"
        " WHERE sequence <= $2::int8 OR (made < " KEEP_SINCE
        " AND NOT EXISTS (SELECT 1 FROM tsp_leases AS l WHERE l.store = $1::int8"
        " AND l.sequence < f.sequence AND renewed > " KEEP_SINCE "))) AS old (horizon, folds)"
        " WHERE folds > 1 OR horizon >= (SELECT until FROM tsp_history WHERE store = $1::int8"
        " ORDER BY until + 0 LIMIT 1)",
    [SQL_PRUNE_FOLDS] = "DELETE FROM tsp_folds WHERE store = $1::int8 AND sequence < $2::int8",
    [SQL_PRUNE_ENTRIES] = "DELETE FROM tsp_entries WHERE store = $1::int8 AND sequence < $2::int8",
    /* A value goes with the last of its past, if it is retired or still empty. */
    [SQL_PRUNE_HISTORY] =
        "WITH gone AS (DELETE FROM tsp_history WHERE store = $1::int8 AND until + 0 <= $2::int8"
        " AND (until + 0, key) <= (SELECT until, key FROM (SELECT until, key FROM tsp_history"
        " WHERE store = $1::int8 AND until + 0 <= $2::int8 ORDER BY until + 0, key LIMIT 1024) AS h"
        " ORDER BY until DESC, key DESC LIMIT 1)"
        " RETURNING key, is_last, data IS NULL AS is_retired)"
        " DELETE FROM tsp_values AS v WHERE EXISTS (SELECT 1 FROM gone WHERE is_last)"
        " AND v.store = $1::int8 AND v.key = ANY (ARRAY(SELECT key FROM gone WHERE is_last))"
        " AND (v.key IN (SELECT key FROM gone WHERE is_retired) OR (v.data = '' AND NOT EXISTS"
        " (SELECT 1 FROM tsp_history AS h WHERE h.store = $1::int8 AND h.key = v.key"
        " AND h.until > $2::int8)))",
    [SQL_PRUNE_BIRTHS] = "DELETE FROM tsp_births WHERE store = $1::int8 AND until <= $2::int8",
    [SQL_PRUNE_LEASES] = "DELETE FROM tsp_leases WHERE store = $1::int8 AND sequence < $2::int8"};
/* NOLINTEND(bugprone-suspicious-missing-comma) */
/* clang-format on */
