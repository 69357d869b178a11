/* LMDB maps its file and trusts it, so a cut file raises SIGBUS. But a healthy file can also end
 * before its last page number, if the last pages were freed without ever being written. The two
 * cases differ in whether the free list holds every missing page.
 *
 * The layouts are those of LMDB's data format 1, in the machine's own byte order and word size.
 */
#include "backends/lmdb/pages.h"

#include <string.h>

enum { DATA_VERSION = 1, SMALLEST_PAGE = 512, LARGEST_PAGE = 65536, DEEPEST_TREE = 32 };
enum { BRANCH_PAGE = 1, NODE_ON_OVERFLOW_PAGES = 1 };

typedef struct {
    size_t number;
    uint16_t pad, flags, lower, upper;
} PageHeader;

typedef struct {
    uint32_t page_size; /* in the free list's tree only */
    uint16_t flags, depth;
    size_t branch_pages, leaf_pages, overflow_pages, entries, root;
} Tree;

typedef struct {
    PageHeader page;
    uint32_t magic, version;
    size_t address, map_size;
    Tree free_list, main;
    size_t last_page, transaction;
} Meta;

typedef struct {
    uint16_t low, high, flags, key_size;
} Node;

typedef struct {
    const File *file;
    uint64_t page_size, pages;
    uint64_t missing; /* pages past the end that the free list has not yet accounted for */
    uint64_t budget;  /* of reads, against cycles */
    tsp_Error *error;
} Walk;

static bool read_meta(const File *file, uint64_t offset, Meta *meta, tsp_Error *error) {
    if (!file_read(file, meta, sizeof *meta, offset, error))
        return false;
    const uint32_t size = meta->free_list.page_size;
    return (meta->magic == LMDB_MAGIC && meta->version == DATA_VERSION && size >= SMALLEST_PAGE &&
            size <= LARGEST_PAGE && (size & (size - 1)) == 0 && (offset == 0 || offset == size)) ||
           error_set(error, tsp_Failure_CORRUPT,
                     "a meta page is damaged, or is from a machine of another kind");
}

bool pages_recognize(const File *file) {
    tsp_Error ignored;
    uint32_t magic;
    return file_read(file, &magic, sizeof magic, offsetof(Meta, magic), &ignored) &&
           magic == LMDB_MAGIC;
}

bool pages_recognize_lock_file(const uint8_t *start, size_t size) {
    return memcmp(start, &(uint32_t){LMDB_MAGIC}, size) == 0;
}

static bool cut_short(tsp_Error *error) {
    return error_set(error, tsp_Failure_CORRUPT, "the file has been cut short, or is damaged");
}

static bool read_at(Walk *walk, uint64_t page, uint64_t offset, void *data, size_t size) {
    if (page >= walk->pages || walk->budget-- == 0)
        return cut_short(walk->error);
    return file_read(walk->file, data, size, page * walk->page_size + offset, walk->error);
}

/* A list is a count, then page numbers in descending order. */
static bool count_list(Walk *walk, uint64_t page, uint64_t offset) {
    size_t count, number;
    if (!read_at(walk, page, offset, &count, sizeof count))
        return false;
    for (size_t i = 1; i <= count && walk->missing > 0; i++) {
        if (!read_at(walk, page, offset + i * sizeof number, &number, sizeof number))
            return false;
        if (number < walk->pages)
            break;
        walk->missing--;
    }
    return true;
}

/* NOLINTNEXTLINE(misc-no-recursion): the depth is bounded */
static bool count_tree(Walk *walk, uint64_t page, unsigned depth) {
    PageHeader header;
    if (depth > DEEPEST_TREE)
        return cut_short(walk->error);
    if (!read_at(walk, page, 0, &header, sizeof header))
        return false;
    for (uint64_t at = sizeof header; at < header.lower && walk->missing > 0; at += 2) {
        uint16_t offset;
        Node node;
        size_t overflow;
        if (!read_at(walk, page, at, &offset, sizeof offset) ||
            !read_at(walk, page, offset, &node, sizeof node))
            return false;
        const uint64_t data = offset + sizeof node + node.key_size;
        const uint64_t child = node.low | (uint64_t)node.high << 16 | (uint64_t)node.flags << 32;
        if (header.flags & BRANCH_PAGE ? !count_tree(walk, child, depth + 1)
            : node.flags & NODE_ON_OVERFLOW_PAGES
                ? !read_at(walk, page, data, &overflow, sizeof overflow) ||
                      !count_list(walk, overflow, sizeof header)
                : !count_list(walk, page, data))
            return false;
    }
    return true;
}

static bool read_metas(const File *file, Meta metas[2], tsp_Error *error) {
    return read_meta(file, 0, &metas[0], error) &&
           read_meta(file, metas[0].free_list.page_size, &metas[1], error);
}

bool pages_newest(const File *file, size_t *transaction, tsp_Error *error) {
    Meta metas[2];
    if (!read_metas(file, metas, error))
        return false;
    *transaction = max64(metas[0].transaction, metas[1].transaction);
    return true;
}

static bool check_metas(const File *file, const Meta metas[2], tsp_Error *error) {
    uint64_t size;
    if (!file_size(file, &size, error))
        return false;
    /* LMDB picks the meta page by the parity of the newest transaction. */
    const size_t newest = max64(metas[0].transaction, metas[1].transaction);
    const Meta *meta = &metas[newest & 1];
    if (meta->transaction != newest || meta->main.flags != 0)
        return error_set(error, tsp_Failure_CORRUPT,
                         "a meta page is damaged, or this is not a libtsp store");
    Walk walk = {file, meta->free_list.page_size, size / meta->free_list.page_size, 0, size, error};
    if (meta->last_page < walk.pages)
        return true;
    walk.missing = meta->last_page - walk.pages + 1;
    return count_tree(&walk, meta->free_list.root, 0) && (walk.missing == 0 || cut_short(error));
}

/* A writer can change the pages under our eyes, so a verdict counts only if it has not. */
bool pages_check(const File *file, tsp_Error *error) {
    Meta metas[2], again[2];
    if (!read_metas(file, metas, error))
        return false;
    while (!check_metas(file, metas, error)) {
        if (error->code != tsp_Failure_CORRUPT || !read_metas(file, again, error) ||
            memcmp(metas, again, sizeof metas) == 0)
            return false;
        memcpy(metas, again, sizeof metas);
    }
    return true;
}
