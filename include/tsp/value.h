/* Dynamic values: one encoding of null, booleans, numbers, strings, lists and maps as tagged words,
 * so that data written by one tool or language can be read by another.
 *
 * Numbers, strings and atoms are immutable. Lists and maps change in place and keep their OID; they
 * may be shared, form cycles and hold any tagged word. The encoding uses reserved client bits. No
 * call reads the meta value of a list or map, so a language may put an atom there that says what it
 * stands for, such as a tuple or a set. docs/values.md lists the kinds of atom that are in use.
 *
 * Each call needs an OPEN store, changes nothing if it fails, and fails with ERROR on a value of
 * the wrong type or an index out of range; or with UNSUPPORTED on one of a later release.
 * Only the tsp_new calls may collect.
 */
#ifndef TSP_VALUE_H
#define TSP_VALUE_H

#include <tsp/table.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
    tsp_Type_RAW = 0, /* an object that is no dynamic value */
    tsp_Type_NULL = 1,
    tsp_Type_BOOLEAN = 2,
    tsp_Type_INTEGER = 3,
    tsp_Type_DOUBLE = 4,
    tsp_Type_STRING = 5,
    tsp_Type_LIST = 6,
    tsp_Type_MAP = 7,
    tsp_Type_TABLE = 8,
    tsp_Type_ATOM = 9
} tsp_Type;

/* Every immediate but the three lowest is the integer that it holds; so tsp_NIL is 0, not null. */
TSP_API tsp_Type tsp_typeOf(tsp_Store s, tsp_Tagged value);

TSP_API tsp_Tagged tsp_null(void);
TSP_API tsp_Tagged tsp_boolean(tsp_Bool boolean);
TSP_API tsp_Tagged tsp_newInteger(tsp_Store s, int64_t integer);
TSP_API tsp_Tagged tsp_newDouble(tsp_Store s, double number);

/* A string is any bytes, in a BYTE object: read it with tsp_nSlots, and tsp_getBytes or
 * tsp_openRead. */
TSP_API tsp_OID tsp_newString(tsp_Store s, const void *bytes, tsp_Word length);

/* An atom is a value of a kind that not every language has. Its bytes are the kind's name, a colon,
 * and whatever that kind needs. It is read as a string is, and equals only an atom of the same
 * bytes. A program that does not know the kind can still hold it, move it and use it as a key. */
TSP_API tsp_OID tsp_newAtom(tsp_Store s, const void *bytes, tsp_Word length);

/* An atom whose meta value is `original`: a key for a value that has no equality here, such as a
 * tuple. The caller chooses the bytes so that equal originals get the same. Put it with
 * tsp_valueKey, and look it up with tsp_atomKey. */
TSP_API tsp_OID tsp_newStandIn(tsp_Store s, const void *bytes, tsp_Word length,
                               tsp_Tagged original);

/* What a stand-in stands for; of any other value, that value. */
TSP_API tsp_Tagged tsp_originalOf(tsp_Store s, tsp_Tagged value);

TSP_API tsp_Bool tsp_toBoolean(tsp_Store s, tsp_Tagged value);
TSP_API int64_t tsp_toInteger(tsp_Store s, tsp_Tagged value);

/* Gives back a double bit for bit. It also converts an integer. */
TSP_API double tsp_toDouble(tsp_Store s, tsp_Tagged value);

/* A list is a sequence, indexed from 0. An operation touches a few objects whatever its length. */
TSP_API tsp_OID tsp_newList(tsp_Store s);
TSP_API tsp_Word tsp_listLength(tsp_Store s, tsp_OID list);
TSP_API tsp_Tagged tsp_listGet(tsp_Store s, tsp_OID list, tsp_Word index);
TSP_API void tsp_listSet(tsp_Store s, tsp_OID list, tsp_Word index, tsp_Tagged value);
TSP_API void tsp_listAppend(tsp_Store s, tsp_OID list, tsp_Tagged value);

/* tsp_listGet for an index that may be out of range; it returns as tsp_tableGet does. Unlike a look
 * at the length, it conflicts only with a writer who changes that element; or, if `value` is NULL,
 * whether it is there. */
TSP_API tsp_Bool tsp_listFind(tsp_Store s, tsp_OID list, tsp_Word index, tsp_Tagged *value);

/* Removes and returns the last element. */
TSP_API tsp_Tagged tsp_listPop(tsp_Store s, tsp_OID list);

/* These two move all the later elements, 256 at a time. The first takes any index up to the length.
 * With many writers, each counts as having read the length and the element at the index. */
TSP_API void tsp_listInsert(tsp_Store s, tsp_OID list, tsp_Word index, tsp_Tagged value);
TSP_API tsp_Tagged tsp_listRemove(tsp_Store s, tsp_OID list, tsp_Word index);

/* A map is like a table, but keeps its keys in the order in which they were added, and takes more
 * kinds of key: null and booleans, through tsp_valueKey; doubles, which are equal if their bits
 * are; atoms; and containers and raw objects, by identity. OIDs do not outlast a handle, so the
 * caller gives such an object a label: any number that it can find again, and few others have. */
TSP_API tsp_Key tsp_doubleKey(double number);
TSP_API tsp_Key tsp_atomKey(const void *bytes, tsp_Word length);
TSP_API tsp_Key tsp_identityKey(tsp_OID object, tsp_Word label);

TSP_API tsp_OID tsp_newMap(tsp_Store s);
TSP_API tsp_Word tsp_mapCount(tsp_Store s, tsp_OID map);
TSP_API tsp_Bool tsp_mapGet(tsp_Store s, tsp_OID map, tsp_Key key, tsp_Tagged *value);
TSP_API void tsp_mapPut(tsp_Store s, tsp_OID map, tsp_Key key, tsp_Tagged value);
TSP_API tsp_Bool tsp_mapRemove(tsp_Store s, tsp_OID map, tsp_Key key);

/* Between steps a program may replace values and remove the cursor's own key. After any other
 * change the next step may skip or repeat entries, or fail with ERROR. */
TSP_API tsp_Bool tsp_mapFirst(tsp_Store s, tsp_OID map, tsp_Cursor *cursor);
TSP_API tsp_Bool tsp_mapLast(tsp_Store s, tsp_OID map, tsp_Cursor *cursor);
TSP_API tsp_Bool tsp_mapFind(tsp_Store s, tsp_OID map, tsp_Key key, tsp_Cursor *cursor);
TSP_API tsp_Bool tsp_mapNext(tsp_Store s, tsp_Cursor *cursor);

/* A container's items are a list's elements, or the keys and values of a map or table, in turn and
 * in order. This returns their number, and copies them if there is room for all. With many writers
 * it counts as a direct read of the container's objects; only of the first, if there is no room. */
TSP_API tsp_Word tsp_getItems(tsp_Store s, tsp_OID container, tsp_Tagged *items, tsp_Word room);

/* Appends each item to a list, or puts each pair in a map or table, with keys as for tsp_valueKey.
 * It is quicker than those calls on an empty container. It may count as a direct read too. */
TSP_API void tsp_addItems(tsp_Store s, tsp_OID container, const tsp_Tagged *items, tsp_Word count);

/* Adds to the integer at a key of a table or map, where an absent one counts as 0; or at an index
 * of a list, given by tsp_integerKey. It tells the caller nothing, so writers that do it at once
 * all commit. Fails with ERROR if the value is no integer, or the sum does not fit in 64 bits. */
TSP_API void tsp_increase(tsp_Store s, tsp_OID container, tsp_Key key, int64_t amount);

/* For languages with one kind of container; both change it in place, and touch a few objects. The
 * first turns a list into a map with the keys 1, 2 and so on. One of those that is removed may get
 * its old place back if it is put again. The second turns a map into an empty list. */
TSP_API void tsp_listToMap(tsp_Store s, tsp_OID list);
TSP_API void tsp_clearToList(tsp_Store s, tsp_OID map);

/* Returns a new TAGGED array of the objects that make up a list, map or table: itself, its inner
 * nodes, and its strings, atoms and numbers. It first replaces those last with copies, so that no
 * other container shares a part. That is what access lists need. */
TSP_API tsp_OID tsp_isolateParts(tsp_Store s, tsp_OID container);

#ifdef __cplusplus
}
#endif

#endif
