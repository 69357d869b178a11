/* Names. A directory has each of its entries in two tables: by name, and by cookie. Each call makes
 * all its checks before its first change. */
#include "files/node.h"

#include <string.h>

enum { ENTRY_NAME, ENTRY_FILE, ENTRY_COOKIE };

/* A name in a directory, and what it leads to, if anything. */
typedef struct {
    tsp_FileId directory_id, id;
    tsp_OID directory, entry, node;
    const char *name;
    size_t length;
} Place;

static bool is_dots(const char *name, size_t length) {
    return (length == 1 || length == 2) && strncmp(name, "..", length) == 0;
}

static int find_directory(tsp_Store s, tsp_OID tree, tsp_FileId id, tsp_OID *node) {
    const int result = node_find(s, tree, id, node);
    return result == 0 && !node_is_directory(s, *node) ? ENOTDIR : result;
}

static int look_up(tsp_Store s, tsp_OID tree, Place *place) {
    const int result = find_directory(s, tree, place->directory_id, &place->directory);
    if (result != 0 || place->length > tsp_MAX_NAME_BYTES)
        return result ? result : ENAMETOOLONG;
    if (!tsp_tableGet(s, tsp_listGet(s, place->directory, NODE_CONTENTS),
                      tsp_bytesKey(place->name, place->length), &place->entry))
        return 0;
    place->id = field_get(s, place->entry, ENTRY_FILE);
    return node_find(s, tree, place->id, &place->node);
}

/* `on_dots` is the error for "." and "..". */
static int find_place(tsp_Store s, tsp_OID tree, tsp_FileId directory, const char *name,
                      int on_dots, Place *place) {
    *place = (Place){directory, .name = name, .length = name ? strlen(name) : 0};
    if (place->length == 0 || strchr(name, '/'))
        return EINVAL;
    const int result = look_up(s, tree, place);
    return result == 0 && is_dots(name, place->length) ? on_dots : result;
}

static int find_free_place(tsp_Store s, tsp_OID tree, tsp_FileId directory, const char *name,
                           Place *place) {
    const int result = find_place(s, tree, directory, name, EEXIST, place);
    return result == 0 && place->entry ? EEXIST : result;
}

static int find_taken_place(tsp_Store s, tsp_OID tree, tsp_FileId directory, const char *name,
                            Place *place) {
    const int result = find_place(s, tree, directory, name, EINVAL, place);
    return result == 0 && !place->entry ? ENOENT : result;
}

int tsp_findFile(tsp_Store s, tsp_OID tree, tsp_FileId directory, const char *path,
                 tsp_FileId *file) {
    tsp_OID node;
    tsp_enter(s);
    int result = path ? node_find(s, tree, directory, &node) : EINVAL;
    while (result == 0 && *(path += strspn(path, "/"))) {
        Place place = {directory, .name = path, .length = strcspn(path, "/")};
        result = look_up(s, tree, &place);
        if (result == 0 && !is_dots(path, place.length))
            result = (directory = place.id) ? 0 : ENOENT;
        else if (result == 0 && place.length == 2)
            directory = field_get(s, place.directory, NODE_PARENT);
        path += place.length;
    }
    if ((result = node_leave(s, result)) == 0)
        *file = directory;
    return result;
}

static void count_link(tsp_Store s, const Place *place, tsp_OID node, int change) {
    field_add(s, node, NODE_LINKS, change);
    if (node_is_directory(s, node))
        field_add(s, place->directory, NODE_LINKS, change);
    field_add(s, place->directory, NODE_SIZE, change);
    node_touch(s, node, false);
    node_touch(s, place->directory, true);
}

/* It takes the cookie of the entry `former`, if there is one. */
static void add_entry(tsp_Store s, const Place *place, tsp_FileId id, tsp_OID node,
                      tsp_OID former) {
    const tsp_OID entry = tsp_newList(s), name = tsp_newString(s, place->name, place->length);
    const int64_t cookie = former ? field_get(s, former, ENTRY_COOKIE)
                                  : field_get(s, place->directory, NODE_NEXT_COOKIE);
    tsp_listAppend(s, entry, name);
    tsp_listAppend(s, entry, tsp_newInteger(s, id));
    tsp_listAppend(s, entry, tsp_newInteger(s, cookie));
    tsp_tablePut(s, tsp_listGet(s, place->directory, NODE_CONTENTS), tsp_valueKey(name), entry);
    tsp_tablePut(s, tsp_listGet(s, place->directory, NODE_ORDER), tsp_integerKey(cookie), entry);
    field_add(s, place->directory, NODE_NEXT_COOKIE, !former);
    if (node_is_directory(s, node))
        field_set(s, node, NODE_PARENT, place->directory_id);
    count_link(s, place, node, 1);
}

static void remove_entry(tsp_Store s, const Place *place) {
    tsp_tableRemove(s, tsp_listGet(s, place->directory, NODE_CONTENTS),
                    tsp_bytesKey(place->name, place->length));
    tsp_tableRemove(s, tsp_listGet(s, place->directory, NODE_ORDER),
                    tsp_integerKey(field_get(s, place->entry, ENTRY_COOKIE)));
    count_link(s, place, place->node, -1);
}

static void unlink_file(tsp_Store s, tsp_OID tree, const Place *place) {
    remove_entry(s, place);
    if (node_is_directory(s, place->node) || field_get(s, place->node, NODE_LINKS) == 0)
        tsp_tableRemove(s, tsp_listGet(s, tree, TREE_NODES), tsp_integerKey(place->id));
}

int tsp_makeFile(tsp_Store s, tsp_OID tree, tsp_FileId directory, const char *name,
                 tsp_FileInfo *info) {
    Place place;
    tsp_enter(s);
    int result = info->type < tsp_File_REGULAR || info->type > tsp_File_SYMLINK
                     ? EINVAL
                     : find_free_place(s, tree, directory, name, &place);
    if (result == 0) {
        const tsp_OID node = node_new(s, tree, info);
        add_entry(s, &place, info->id, node, tsp_NIL);
        result = tsp_getFileInfo(s, tree, info->id, info);
    }
    return node_leave(s, result);
}

int tsp_linkFile(tsp_Store s, tsp_OID tree, tsp_FileId directory, const char *name,
                 tsp_FileId file) {
    Place place;
    tsp_OID node;
    tsp_enter(s);
    int result = node_find(s, tree, file, &node);
    if (result == 0)
        result =
            node_is_directory(s, node) ? EPERM : find_free_place(s, tree, directory, name, &place);
    if (result == 0)
        add_entry(s, &place, file, node, tsp_NIL);
    return node_leave(s, result);
}

static int check_empty(tsp_Store s, tsp_OID node) {
    return node_is_directory(s, node) && field_get(s, node, NODE_SIZE) > 0 ? ENOTEMPTY : 0;
}

int tsp_removeFile(tsp_Store s, tsp_OID tree, tsp_FileId directory, const char *name) {
    Place place;
    tsp_enter(s);
    int result = find_taken_place(s, tree, directory, name, &place);
    if (result == 0 && (result = check_empty(s, place.node)) == 0)
        unlink_file(s, tree, &place);
    return node_leave(s, result);
}

/* The count of files bounds the walk, in case the parents have been forged into a cycle. */
static bool is_within(tsp_Store s, tsp_OID tree, tsp_FileId inner, tsp_FileId outer) {
    tsp_OID node;
    for (tsp_Word left = tsp_tableCount(s, tsp_listGet(s, tree, TREE_NODES));
         inner != outer && inner != tsp_TOP_DIRECTORY && left > 0 &&
         node_find(s, tree, inner, &node) == 0;
         left--)
        inner = field_get(s, node, NODE_PARENT);
    return inner == outer;
}

static int check_rename(tsp_Store s, tsp_OID tree, const Place *from, const Place *to) {
    const bool is_directory = node_is_directory(s, from->node);
    if (is_directory && is_within(s, tree, to->directory_id, from->id))
        return EINVAL;
    if (to->entry && is_directory != node_is_directory(s, to->node))
        return is_directory ? ENOTDIR : EISDIR;
    return to->entry ? check_empty(s, to->node) : 0;
}

int tsp_renameFile(tsp_Store s, tsp_OID tree, tsp_FileId directory, const char *name,
                   tsp_FileId newDirectory, const char *newName) {
    Place from, to;
    tsp_enter(s);
    int result = find_taken_place(s, tree, directory, name, &from);
    if (result == 0)
        result = find_place(s, tree, newDirectory, newName, EINVAL, &to);
    if (result != 0 || from.id == to.id || (result = check_rename(s, tree, &from, &to)) != 0)
        return node_leave(s, result);
    if (to.entry)
        unlink_file(s, tree, &to);
    remove_entry(s, &from);
    add_entry(s, &to, from.id, from.node,
              to.entry || directory != newDirectory ? to.entry : from.entry);
    return node_leave(s, 0);
}

int tsp_nextEntry(tsp_Store s, tsp_OID tree, tsp_FileId directory, tsp_DirectoryEntry *entry) {
    tsp_OID node;
    tsp_Cursor next;
    tsp_enter(s);
    const int result = find_directory(s, tree, directory, &node);
    if (result != 0 || entry->cookie == INT64_MAX ||
        !tsp_tableSeek(s, tsp_listGet(s, node, NODE_ORDER), tsp_integerKey(entry->cookie + 1),
                       &next))
        return node_leave(s, result ? result : ENOENT);
    const tsp_OID name = tsp_listGet(s, next.value, ENTRY_NAME);
    const tsp_Word size = tsp_nSlots(s, name),
                   length = size < tsp_MAX_NAME_BYTES ? size : tsp_MAX_NAME_BYTES;
    tsp_getBytes(s, length, name, 0, (tsp_Byte *)entry->name);
    entry->name[length] = '\0';
    entry->cookie = tsp_toInteger(s, next.key);
    entry->file = field_get(s, next.value, ENTRY_FILE);
    return node_leave(s, 0);
}
