/* What the frozen stores hold:  frozen_content make|age|check URI
 * `make` fills a new store. `age` gives a copy of that some history, and dies in a commit. `check`
 * reads it all, and then uses its savepoints and access lists if it has the layers. The checks are
 * of released data: add to them, but change none. */
#include "tests/testing.h"

#include <math.h>
#include <stdlib.h>
#include <tsp/acl.h>
#include <tsp/bags.h>
#include <tsp/cpoms.h>
#include <tsp/files.h>
#include <tsp/savepoint.h>
#include <tsp/value.h>

enum { LIST_LENGTH = 600, KEYS = 150, LARGE_BYTES = 150000, FAR_OFFSET = 1000000, LABEL = 77 };

static const int64_t integers[] = {0, -1, INT64_MIN, INT64_MAX, -(INT64_C(1) << 62)};
static const double doubles[] = {0.1, -0.0, INFINITY};
static const tsp_Word words[] = {1, UINT64_MAX, UINT64_C(0x0123456789abcdef)};
static const char *uri;
static tsp_Store s;

static tsp_Key name_key(int number) {
    static char name[16];
    snprintf(name, sizeof name, "key %d", number);
    return tsp_stringKey(name);
}

static tsp_Tagged put(const char *name, tsp_Tagged value) {
    tsp_mapPut(s, tsp_getRoot(s), tsp_stringKey(name), value);
    return value;
}

static tsp_Tagged at(tsp_OID map, tsp_Key key) {
    tsp_Tagged value;
    assert_true(tsp_mapGet(s, map, key, &value));
    return value;
}

static tsp_Tagged get(const char *name) {
    return at(tsp_getRoot(s), tsp_stringKey(name));
}

static tsp_Tagged number(int64_t integer) {
    return tsp_newInteger(s, integer);
}

#define assert_number(value, expected) assert_int_equal(tsp_toInteger(s, value), expected)

static void make_values(void) {
    const tsp_OID scalars = put("scalars", tsp_newList(s)), list = put("list", tsp_newList(s)),
                  map = put("map", tsp_newMap(s)), table = put("table", tsp_newTable(s)),
                  mixed = put("mixed", tsp_newList(s));
    for (size_t i = 0; i < COUNT_OF(integers); i++)
        tsp_listAppend(s, scalars, number(integers[i]));
    for (size_t i = 0; i < COUNT_OF(doubles); i++)
        tsp_listAppend(s, scalars, tsp_newDouble(s, doubles[i]));
    tsp_listAppend(s, scalars, tsp_newString(s, "a\0b", 3));
    for (int i = 0; i < LIST_LENGTH; i++)
        tsp_listAppend(s, list, number(i * i));
    for (int i = 0; i < KEYS; i++) {
        tsp_mapPut(s, map, name_key(i), number(i));
        tsp_tablePut(s, table, name_key(i), number(i));
        tsp_tablePut(s, table, tsp_integerKey(-i), number(i));
    }
    tsp_mapPut(s, map, tsp_integerKey(INT64_MIN), tsp_null());
    tsp_mapPut(s, map, tsp_doubleKey(0.5), tsp_boolean(tsp_TRUE));
    tsp_mapPut(s, map, tsp_valueKey(tsp_null()), tsp_boolean(tsp_FALSE));
    tsp_mapPut(s, map, tsp_identityKey(list, LABEL), map);
    for (int i = 1; i <= 3; i++)
        tsp_listAppend(s, mixed, number(10 * i));
    tsp_listToMap(s, mixed);
    tsp_mapRemove(s, mixed, tsp_integerKey(2));
    tsp_mapPut(s, mixed, name_key(0), number(40));
}

static void check_values(void) {
    const tsp_OID scalars = get("scalars"), list = get("list"), map = get("map"),
                  table = get("table"), mixed = get("mixed");
    tsp_Word index = 0;
    tsp_Byte bytes[3];
    tsp_Cursor cursor;
    tsp_Tagged value;
    for (size_t i = 0; i < COUNT_OF(integers); i++)
        assert_number(tsp_listGet(s, scalars, index++), integers[i]);
    for (size_t i = 0; i < COUNT_OF(doubles); i++)
        assert_memory_equal(&(double){tsp_toDouble(s, tsp_listGet(s, scalars, index++))},
                            &doubles[i], sizeof(double));
    assert_int_equal(tsp_typeOf(s, tsp_listGet(s, scalars, index)), tsp_Type_STRING);
    tsp_getBytes(s, sizeof bytes, tsp_listGet(s, scalars, index), 0, bytes);
    assert_memory_equal(bytes, "a\0b", sizeof bytes);
    assert_int_equal(tsp_listLength(s, list), LIST_LENGTH);
    for (index = 0; index < LIST_LENGTH; index++)
        assert_number(tsp_listGet(s, list, index), index * index);
    assert_true(tsp_mapCount(s, map) == KEYS + 4 && tsp_tableCount(s, table) == 2 * KEYS);
    for (int i = 0; i < KEYS; i++) {
        assert_true(i == 0 ? tsp_mapFirst(s, map, &cursor) : tsp_mapNext(s, &cursor));
        assert_true(cursor.value == number(i) && at(map, name_key(i)) == number(i));
        assert_true(tsp_tableGet(s, table, name_key(i), &value) && value == number(i));
        assert_true(tsp_tableGet(s, table, tsp_integerKey(-i), &value) && value == number(i));
    }
    assert_int_equal(tsp_typeOf(s, at(map, tsp_integerKey(INT64_MIN))), tsp_Type_NULL);
    assert_true(tsp_toBoolean(s, at(map, tsp_doubleKey(0.5))));
    assert_false(tsp_toBoolean(s, at(map, tsp_valueKey(tsp_null()))));
    assert_int_equal(at(map, tsp_identityKey(list, LABEL)), map);
    assert_true(tsp_mapCount(s, mixed) == 3 && at(mixed, tsp_integerKey(1)) == number(10) &&
                at(mixed, tsp_integerKey(3)) == number(30) && at(mixed, name_key(0)) == number(40));
}

static void make_objects(void) {
    const tsp_OID ring = put("ring",
                             tsp_newArray(s, tsp_Format_TAGGED | 5 << tsp_Format_CLIENT_SHIFT, 2)),
                  class = tsp_newArray(s, tsp_Format_WORD, COUNT_OF(words)),
                  large = put("large", tsp_newByteArray(s, tsp_Format_BYTE, LARGE_BYTES));
    tsp_setWords(s, COUNT_OF(words), class, 0, words);
    tsp_setImmutable(s, class);
    tsp_setMeta(s, ring, class);
    tsp_setWord(s, ring, 0, ring);
    tsp_setWord(s, ring, 1, tsp_newArray(s, tsp_Format_TAGGED, 0));
    for (tsp_Word i = 0; i < LARGE_BYTES; i++)
        tsp_setByte(s, large, i, (tsp_Byte)(i / 1000));
}

static void check_objects(tsp_Word ring_slots, tsp_Byte last_byte) {
    const tsp_OID ring = get("ring"), class = tsp_getMeta(s, ring), large = get("large");
    tsp_Word actual[COUNT_OF(words)];
    assert_int_equal(tsp_getFormat(s, ring), tsp_Format_TAGGED | 5 << tsp_Format_CLIENT_SHIFT);
    assert_true(tsp_nSlots(s, ring) == ring_slots && tsp_getWord(s, ring, 0) == ring);
    assert_true(tsp_nSlots(s, tsp_getWord(s, ring, 1)) == 0 && !tsp_isImmutable(s, ring));
    assert_true(tsp_getFormat(s, class) == tsp_Format_WORD && tsp_isImmutable(s, class));
    tsp_getWords(s, COUNT_OF(words), class, 0, actual);
    assert_memory_equal(actual, words, sizeof words);
    assert_int_equal(tsp_nSlots(s, large), LARGE_BYTES);
    for (tsp_Word i = 0; i < LARGE_BYTES; i++)
        assert_int_equal(tsp_getByte(s, large, i), i + 1 < LARGE_BYTES ? i / 1000 : last_byte);
}

static void make_files(void) {
    const tsp_OID tree = tsp_fileTree(s, NULL, tsp_TRUE);
    tsp_FileInfo directory = {.type = tsp_File_DIRECTORY, .mode = 0750},
                 file = {.type = tsp_File_REGULAR, .mode = 0640, .uid = 1, .gid = 2},
                 link = {.type = tsp_File_SYMLINK};
    tsp_makeFile(s, tree, tsp_TOP_DIRECTORY, "été", &directory);
    tsp_makeFile(s, tree, directory.id, "sparse", &file);
    tsp_makeFile(s, tree, directory.id, "soft", &link);
    tsp_linkFile(s, tree, tsp_TOP_DIRECTORY, "hard", file.id);
    tsp_writeFile(s, tree, link.id, 0, "sparse", 6);
    tsp_writeFile(s, tree, file.id, FAR_OFFSET, "end", 3);
    file.mtime = 123456789;
    tsp_setFileInfo(s, tree, &file);
}

static tsp_FileInfo check_file(const char *path, uint64_t offset, const char *bytes,
                               tsp_Word size) {
    const tsp_OID tree = tsp_fileTree(s, NULL, tsp_FALSE);
    char actual[16];
    tsp_Word got = sizeof actual;
    tsp_FileInfo info;
    assert_int_equal(tsp_findFile(s, tree, tsp_TOP_DIRECTORY, path, &info.id), 0);
    assert_true(tsp_readFile(s, tree, info.id, offset, actual, &got) == 0 && got == size);
    assert_memory_equal(actual, bytes, size);
    assert_int_equal(tsp_getFileInfo(s, tree, info.id, &info), 0);
    return info;
}

static void check_files(void) {
    const tsp_OID tree = tsp_fileTree(s, NULL, tsp_FALSE);
    const tsp_FileInfo file = check_file("été/sparse", FAR_OFFSET - 1, "\0end", 4);
    tsp_DirectoryEntry entry = {0};
    assert_true(file.mode == 0640 && file.uid == 1 && file.gid == 2 && file.links == 2);
    assert_true(file.mtime == 123456789 && file.type == tsp_File_REGULAR);
    assert_int_equal(check_file("été/../hard", FAR_OFFSET, "end", 3).id, file.id);
    assert_int_equal(check_file("été/soft", 0, "sparse", 6).type, tsp_File_SYMLINK);
    assert_true(tsp_nextEntry(s, tree, tsp_TOP_DIRECTORY, &entry) == 0 && entry.cookie == 3);
    assert_string_equal(entry.name, "été");
    assert_true(tsp_nextEntry(s, tree, tsp_TOP_DIRECTORY, &entry) == 0 && entry.file == file.id);
    assert_int_not_equal(tsp_nextEntry(s, tree, tsp_TOP_DIRECTORY, &entry), 0);
}

static void make_layers(void) {
    const tsp_OID secret = put("secret", tsp_newArrayInit(s, tsp_Format_WORD, 1, 42));
    tsp_grant(s, tsp_NIL, "*", tsp_Right_READ);
    tsp_grant(s, secret, "staff", tsp_Right_READ);
    tsp_addToGroup(s, "staff", "member");
    tsp_setPrincipal(s, "owner");
    const tsp_OID owned = tsp_newArray(s, tsp_Format_WORD, 1);
    tsp_setPrincipal(s, NULL);
    put("owned", owned);
    tsp_setSavepoint(s, "first");
    tsp_resize(s, get("ring"), 3);
    tsp_setSavepoint(s, "second");
}

static bool may(const char *principal, unsigned right, const char *name) {
    return tsp_builtinPolicy(s, principal, right, get(name));
}

static void check_layers(void) {
    assert_true(may("member", tsp_Right_READ, "secret") &&
                !may("member", tsp_Right_WRITE, "secret"));
    assert_true(may("guest", tsp_Right_READ, "ring") && !may("guest", tsp_Right_READ, "secret"));
    assert_true(may("owner", tsp_Right_WRITE, "owned") && !may("member", tsp_Right_WRITE, "owned"));
    tsp_rollbackToSavepoint(s, "second");
    check_objects(3, (LARGE_BYTES - 1) / 1000);
    tsp_rollbackToSavepoint(s, "first");
    check_objects(2, (LARGE_BYTES - 1) / 1000);
}

static bool has_databases(void) {
    return strcmp(tsp_storeScheme(s), "cpoms") == 0 && !*tsp_layers(s);
}

static tsp_Bags connect_to_bags(void) {
    tsp_Bags b = strcmp(tsp_storeScheme(s), "bags") == 0 ? tsp_newBags() : NULL;
    assert_true(!b || tsp_openConnection(b, uri + strlen("bags:"), 0) == 0);
    return b;
}

static void make(void **state) {
    (void)state;
    s = testing_create(uri);
    tsp_setRoot(s, tsp_newMap(s));
    make_values();
    make_objects();
    make_files();
    make_layers();
    tsp_prepareAndCommit(s);
    tsp_closeStore(s);
}

static void age_and_die(void) {
    s = testing_open(uri);
    tsp_Bags b = connect_to_bags();
    assert_true(!b || (tsp_createBag(b, 5) == 4 && tsp_putItem(b, 4, 9, "fixed", 5) == 0));
    if (has_databases())
        tsp_setDatabaseRoot(s, tsp_createDatabase(s, "other", "word"), get("ring"));
    for (int i = 0; i < 2; i++) {
        put("replaced", tsp_newString(s, "garbage", 7));
        tsp_prepareAndCommit(s);
    }
    tsp_gc(s);
    tsp_resize(s, get("ring"), 100);
    tsp_setByte(s, get("large"), LARGE_BYTES - 1, 255);
    tsp_prepareAndCommit(s);
    tsp_resize(s, get("ring"), 1);
    tsp_prepareCommit(s);
}

static void age(void **state) {
    (void)state;
    testing_die_after(age_and_die);
}

static void check(void **state) {
    char item[6] = "";
    (void)state;
    s = testing_open(uri);
    assert_int_equal(tsp_check(s, NULL), 0);
    check_values();
    check_objects(100, 255);
    check_files();
    tsp_Bags b = connect_to_bags();
    assert_true(!b || (tsp_retrieveItem(b, 4, 9, item, 5) == 5 && strcmp(item, "fixed") == 0 &&
                       tsp_insertItem(b, 4, "", 0) == tsp_BagError_FIXED_LENGTH));
    tsp_freeBags(b);
    if (has_databases())
        assert_int_equal(
            tsp_getDatabaseRoot(s, tsp_openDatabase(s, "other", "word", tsp_DatabaseMode_READ)),
            get("ring"));
    if (*tsp_layers(s))
        check_layers();
    tsp_prepareAndCommit(s);
    tsp_gc(s);
    assert_int_equal(tsp_check(s, NULL), 0);
    tsp_closeStore(s);
}

int main(int argc, char **argv) {
    const struct CMUnitTest steps[] = {cmocka_unit_test(make), cmocka_unit_test(age),
                                       cmocka_unit_test(check)};
    for (size_t i = 0; argc == 3 && i < COUNT_OF(steps); i++) {
        if (strcmp(argv[1], steps[i].name) == 0) {
            uri = argv[2];
            return _cmocka_run_group_tests(uri, &steps[i], 1, NULL, NULL);
        }
    }
    return 2;
}
