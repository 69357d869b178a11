/* A file's bytes: a table of strings, one for each chunk. A chunk that is short or missing goes on
 * in zeros, and none reaches past the file's size. */
#include "files/node.h"

#include <stdlib.h>
#include <string.h>

enum { CHUNK_BYTES = 65536 };

static uint64_t smaller(uint64_t a, uint64_t b) {
    return a < b ? a : b;
}

static int find_contents(tsp_Store s, tsp_OID tree, tsp_FileId file, tsp_OID *node) {
    const int result = node_find(s, tree, file, node);
    return result == 0 && node_is_directory(s, *node) ? EISDIR : result;
}

static int check_room(tsp_Store s, tsp_OID node, uint64_t offset, uint64_t size) {
    const bool is_link = field_get(s, node, NODE_TYPE) == tsp_File_SYMLINK;
    const uint64_t most = is_link ? tsp_MAX_TARGET_BYTES : tsp_MAX_FILE_BYTES;
    return offset <= most && size <= most - offset ? 0 : is_link ? ENAMETOOLONG : EFBIG;
}

typedef struct {
    tsp_OID string;
    tsp_Word length;
} Chunk;

static Chunk get_chunk(tsp_Store s, tsp_OID node, uint64_t index) {
    Chunk chunk = {0};
    if (tsp_tableGet(s, tsp_listGet(s, node, NODE_CONTENTS), tsp_integerKey((int64_t)index),
                     &chunk.string))
        chunk.length = smaller(tsp_nSlots(s, chunk.string), CHUNK_BYTES);
    return chunk;
}

static void read_chunk(tsp_Store s, Chunk chunk, tsp_Word start, tsp_Byte *bytes, tsp_Word size) {
    const tsp_Word stored = smaller(chunk.length - smaller(start, chunk.length), size);
    if (stored > 0)
        tsp_getBytes(s, stored, chunk.string, start, bytes);
    memset(bytes + stored, 0, size - stored);
}

int tsp_readFile(tsp_Store s, tsp_OID tree, tsp_FileId file, uint64_t offset, void *bytes,
                 tsp_Word *size) {
    tsp_OID node;
    tsp_enter(s);
    const int result = find_contents(s, tree, file, &node);
    const uint64_t end = result == 0 ? (uint64_t)field_get(s, node, NODE_SIZE) : 0;
    *size = smaller(*size, end - smaller(offset, end));
    for (tsp_Word done = 0, part; done < *size && !tsp_lastError(s); done += part) {
        const uint64_t at = offset + done;
        part = smaller(*size - done, CHUNK_BYTES - at % CHUNK_BYTES);
        read_chunk(s, get_chunk(s, node, at / CHUNK_BYTES), at % CHUNK_BYTES,
                   (tsp_Byte *)bytes + done, part);
    }
    return node_leave(s, result);
}

static void set_chunk(tsp_Store s, tsp_OID node, uint64_t index, Chunk old, const void *bytes,
                      tsp_Word length) {
    const tsp_OID chunks = tsp_listGet(s, node, NODE_CONTENTS);
    if (length > 0)
        tsp_tablePut(s, chunks, tsp_integerKey((int64_t)index), tsp_newString(s, bytes, length));
    else
        tsp_tableRemove(s, chunks, tsp_integerKey((int64_t)index));
    field_add(s, node, NODE_USED, (int64_t)length - (int64_t)old.length);
}

/* Gives a chunk a new length, with some bytes in place of its own. */
static void patch_chunk(tsp_Store s, tsp_OID node, uint64_t index, Chunk old, tsp_Word length,
                        tsp_Word start, const void *bytes, tsp_Word size) {
    tsp_Byte *whole = size < length ? malloc(length) : NULL;
    if (size < length && !whole) {
        tsp_fail(s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
        return;
    }
    if (whole) {
        read_chunk(s, old, 0, whole, length);
        memcpy(whole + start, bytes, size);
    }
    set_chunk(s, node, index, old, whole ? whole : bytes, length);
    free(whole);
}

int tsp_writeFile(tsp_Store s, tsp_OID tree, tsp_FileId file, uint64_t offset, const void *bytes,
                  tsp_Word size) {
    tsp_OID node;
    tsp_enter(s);
    int result = find_contents(s, tree, file, &node);
    if (result != 0 || size == 0 || (result = check_room(s, node, offset, size)) != 0)
        return node_leave(s, result);
    for (tsp_Word done = 0, part; done < size && !tsp_lastError(s); done += part) {
        const uint64_t index = (offset + done) / CHUNK_BYTES, start = (offset + done) % CHUNK_BYTES;
        const Chunk old = get_chunk(s, node, index);
        part = smaller(size - done, CHUNK_BYTES - start);
        patch_chunk(s, node, index, old, start + part > old.length ? start + part : old.length,
                    start, (const tsp_Byte *)bytes + done, part);
    }
    if (offset + size > (uint64_t)field_get(s, node, NODE_SIZE))
        field_set(s, node, NODE_SIZE, (int64_t)(offset + size));
    node_touch(s, node, true);
    return node_leave(s, 0);
}

static void cut(tsp_Store s, tsp_OID node, uint64_t size) {
    const uint64_t last = size / CHUNK_BYTES;
    tsp_Cursor next;
    if (size == 0) {
        tsp_listSet(s, node, NODE_CONTENTS, tsp_newTable(s));
        field_set(s, node, NODE_USED, 0);
    }
    while (tsp_tableSeek(s, tsp_listGet(s, node, NODE_CONTENTS), tsp_integerKey((int64_t)last + 1),
                         &next)) {
        const uint64_t index = (uint64_t)tsp_toInteger(s, next.key);
        set_chunk(s, node, index, get_chunk(s, node, index), NULL, 0);
    }
    const Chunk old = get_chunk(s, node, last);
    if (old.length > size % CHUNK_BYTES)
        patch_chunk(s, node, last, old, size % CHUNK_BYTES, 0, "", 0);
}

int tsp_truncateFile(tsp_Store s, tsp_OID tree, tsp_FileId file, uint64_t size) {
    tsp_OID node;
    tsp_enter(s);
    int result = find_contents(s, tree, file, &node);
    if (result == 0 && (result = check_room(s, node, 0, size)) == 0) {
        if (size < (uint64_t)field_get(s, node, NODE_SIZE))
            cut(s, node, size);
        field_set(s, node, NODE_SIZE, (int64_t)size);
        node_touch(s, node, true);
    }
    return node_leave(s, result);
}
