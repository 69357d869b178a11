/* The tree itself, and its files' attributes. */
#include "files/node.h"

#include <string.h>
#include <time.h>
#include <unistd.h>

#define MAGIC "tsp file tree"

enum { FORMAT_VERSION = 1, MODE_BITS = 07777 };

static int64_t now(void) {
    struct timespec time;
    clock_gettime(CLOCK_REALTIME, &time);
    return (int64_t)time.tv_sec * 1000000000 + time.tv_nsec;
}

int node_leave(tsp_Store s, int result) {
    return tsp_leave(s) ? result : EIO;
}

int node_find(tsp_Store s, tsp_OID tree, tsp_FileId id, tsp_OID *node) {
    return tsp_tableGet(s, tsp_listGet(s, tree, TREE_NODES), tsp_integerKey(id), node) ? 0 : ESTALE;
}

/* Clients notice a change by these times, so they always move on. */
void node_touch(tsp_Store s, tsp_OID node, bool is_modified) {
    const int64_t before = field_get(s, node, NODE_CTIME), clock = now();
    const int64_t time = clock == before ? clock + 1 : clock;
    field_set(s, node, NODE_CTIME, time);
    if (is_modified)
        field_set(s, node, NODE_MTIME, time);
}

static void describe(tsp_Store s, tsp_OID node, tsp_FileId id, tsp_FileInfo *info) {
    int64_t n[NODE_CONTENTS];
    for (tsp_Word field = 0; field < NODE_CONTENTS; field++)
        n[field] = field_get(s, node, field);
    *info = (tsp_FileInfo){id,
                           n[NODE_BIRTH],
                           (tsp_FileType)n[NODE_TYPE],
                           (uint32_t)n[NODE_MODE],
                           (uint32_t)n[NODE_UID],
                           (uint32_t)n[NODE_GID],
                           (uint32_t)n[NODE_LINKS],
                           (uint64_t)n[NODE_SIZE],
                           (uint64_t)n[NODE_USED],
                           n[NODE_ATIME],
                           n[NODE_MTIME],
                           n[NODE_CTIME],
                           .tag = n[NODE_TAG]};
}

tsp_OID node_new(tsp_Store s, tsp_OID tree, tsp_FileInfo *info) {
    const int64_t time = now(), id = field_get(s, tree, TREE_NEXT_ID);
    const int64_t numbers[NODE_CONTENTS] = {
        [NODE_TYPE] = info->type, [NODE_BIRTH] = time,    [NODE_MODE] = info->mode & MODE_BITS,
        [NODE_UID] = info->uid,   [NODE_GID] = info->gid, [NODE_ATIME] = time,
        [NODE_MTIME] = time,      [NODE_CTIME] = time,    [NODE_TAG] = info->tag};
    const tsp_OID node = tsp_newList(s);
    for (size_t field = 0; field < NODE_CONTENTS; field++)
        tsp_listAppend(s, node, tsp_newInteger(s, numbers[field]));
    tsp_listAppend(s, node, tsp_newTable(s));
    if (info->type == tsp_File_DIRECTORY) {
        tsp_listAppend(s, node, tsp_newTable(s));
        tsp_listAppend(s, node, tsp_newInteger(s, FIRST_COOKIE));
        tsp_listAppend(s, node, tsp_newInteger(s, id));
        field_set(s, node, NODE_LINKS, 1); /* its "." */
    }
    field_add(s, tree, TREE_NEXT_ID, 1);
    tsp_tablePut(s, tsp_listGet(s, tree, TREE_NODES), tsp_integerKey(id), node);
    describe(s, node, id, info);
    return node;
}

static tsp_OID new_tree(tsp_Store s) {
    tsp_FileInfo top = {
        .type = tsp_File_DIRECTORY, .mode = 0755, .uid = geteuid(), .gid = getegid()};
    const tsp_OID tree = tsp_newList(s);
    tsp_listAppend(s, tree, tsp_newString(s, MAGIC, strlen(MAGIC)));
    tsp_listAppend(s, tree, tsp_newInteger(s, FORMAT_VERSION));
    tsp_listAppend(s, tree, tsp_newInteger(s, tsp_TOP_DIRECTORY));
    tsp_listAppend(s, tree, tsp_newTable(s));
    field_add(s, node_new(s, tree, &top), NODE_LINKS, 1);
    return tree;
}

static void check_tree(tsp_Store s, tsp_Tagged tree, const char *key) {
    tsp_Byte magic[sizeof MAGIC] = "";
    const tsp_Tagged first =
        tsp_typeOf(s, tree) == tsp_Type_LIST && tsp_listLength(s, tree) > TREE_FORMAT
            ? tsp_listGet(s, tree, TREE_MAGIC)
            : tsp_NIL;
    if (tsp_typeOf(s, first) == tsp_Type_STRING && tsp_nSlots(s, first) == strlen(MAGIC))
        tsp_getBytes(s, strlen(MAGIC), first, 0, magic);
    if (memcmp(magic, MAGIC, sizeof magic) != 0)
        tsp_fail(s, tsp_Failure_ERROR,
                 "the root's key \"%s\" holds something other than a file tree", key);
    else if (field_get(s, tree, TREE_FORMAT) > FORMAT_VERSION)
        tsp_fail(s, tsp_Failure_UNSUPPORTED, "the file tree has a newer format; upgrade libtsp");
}

tsp_OID tsp_fileTree(tsp_Store s, const char *key, tsp_Bool create) {
    tsp_Tagged tree = tsp_NIL;
    key = key ? key : "files";
    tsp_enter(s);
    if (create && tsp_getRoot(s) == tsp_NIL)
        tsp_setRoot(s, tsp_newMap(s));
    const tsp_Tagged root = tsp_getRoot(s);
    if (root != tsp_NIL && tsp_typeOf(s, root) != tsp_Type_MAP)
        tsp_fail(s, tsp_Failure_ERROR, "a file tree hangs from the root, which must be a map");
    else if (root != tsp_NIL && tsp_mapGet(s, root, tsp_stringKey(key), &tree))
        check_tree(s, tree, key);
    else if (create)
        tsp_mapPut(s, root, tsp_stringKey(key), tree = new_tree(s));
    return tsp_leave(s) ? tree : tsp_NIL;
}

int tsp_getFileInfo(tsp_Store s, tsp_OID tree, tsp_FileId file, tsp_FileInfo *info) {
    tsp_OID node;
    tsp_enter(s);
    const int result = node_find(s, tree, file, &node);
    if (result == 0)
        describe(s, node, file, info);
    return node_leave(s, result);
}

int tsp_setFileInfo(tsp_Store s, tsp_OID tree, const tsp_FileInfo *info) {
    tsp_OID node;
    tsp_enter(s);
    const int result = node_find(s, tree, info->id, &node);
    if (result == 0) {
        field_set(s, node, NODE_MODE, info->mode & MODE_BITS);
        field_set(s, node, NODE_UID, info->uid);
        field_set(s, node, NODE_GID, info->gid);
        field_set(s, node, NODE_ATIME, info->atime);
        field_set(s, node, NODE_MTIME, info->mtime);
        field_set(s, node, NODE_TAG, info->tag);
        node_touch(s, node, false);
    }
    return node_leave(s, result);
}
