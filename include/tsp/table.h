/* The table package: an ordered map in the store, from integers and strings to tagged words.
 *
 * A table is a B-tree of ordinary objects, so it commits, rolls back, is collected and travels by
 * TXR like any others, and an operation touches a few of them whatever the table's size. Integers
 * come first, in numeric order, and then strings, in the order of their bytes.
 *
 * Each call is a compound call (see tsp_enter): it needs an OPEN store, changes nothing if it
 * fails, and fails with ERROR if `table` is not a table. Only tsp_newTable may collect.
 */
#ifndef TSP_TABLE_H
#define TSP_TABLE_H

#include <tsp.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A key, made by one of the functions below. It points to the caller's bytes, and is copied into
 * the store only when it is first put. */
typedef struct {
    const void *bytes;
    tsp_Word word, label;
    int kind;
} tsp_Key;

TSP_API tsp_Key tsp_integerKey(int64_t integer);
TSP_API tsp_Key tsp_stringKey(const char *string);
TSP_API tsp_Key tsp_bytesKey(const void *bytes, tsp_Word length);

/* An integer or a string of tsp/value.h, such as a cursor's key. A string is shared, not copied. */
TSP_API tsp_Key tsp_valueKey(tsp_Tagged value);

TSP_API tsp_OID tsp_newTable(tsp_Store s);
TSP_API tsp_Word tsp_tableCount(tsp_Store s, tsp_OID table);

/* Returns whether the key is there. `*value` is then its value, and otherwise tsp_NIL; `value` may
 * be NULL. */
TSP_API tsp_Bool tsp_tableGet(tsp_Store s, tsp_OID table, tsp_Key key, tsp_Tagged *value);

/* Adds the key, or replaces its value. */
TSP_API void tsp_tablePut(tsp_Store s, tsp_OID table, tsp_Key key, tsp_Tagged value);

/* Returns whether the key was there. */
TSP_API tsp_Bool tsp_tableRemove(tsp_Store s, tsp_OID table, tsp_Key key);

/* A place in a table or a map. It needs no releasing. To keep it through a collection, enumerate
 * all four fields. */
typedef struct {
    tsp_OID container;
    tsp_Tagged key; /* a value of tsp/value.h */
    tsp_Tagged value;
    tsp_Tagged place; /* has a meaning only to the library */
} tsp_Cursor;

/* Each moves the cursor to an entry, or returns tsp_FALSE and leaves it alone if there is none.
 * Seek finds the first key that is not below `key`. A cursor remembers only its key, so the table
 * may change in any way between steps. */
TSP_API tsp_Bool tsp_tableFirst(tsp_Store s, tsp_OID table, tsp_Cursor *cursor);
TSP_API tsp_Bool tsp_tableLast(tsp_Store s, tsp_OID table, tsp_Cursor *cursor);
TSP_API tsp_Bool tsp_tableSeek(tsp_Store s, tsp_OID table, tsp_Key key, tsp_Cursor *cursor);
TSP_API tsp_Bool tsp_tableNext(tsp_Store s, tsp_Cursor *cursor);
TSP_API tsp_Bool tsp_tablePrevious(tsp_Store s, tsp_Cursor *cursor);

#ifdef __cplusplus
}
#endif

#endif
