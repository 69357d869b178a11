#include "conformance/faults/disk.h"

#include "conformance/trial.h"
#include "support/checksum.h"
#include "support/file.h"
#include "support/map.h"
#include "support/text.h"

#include <dirent.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

enum { SECTOR = 512, PAGE = 4096, MOST_VERSIONS = 8 };

typedef struct Node Node;

typedef struct {
    char name[NAME_MAX + 1];
    Node *node;
} Link;

typedef ARRAY_OF(Link) Listing;

/* Its descriptor stays open, so that its inode's number is not used again. */
struct Node {
    File file;
    uint64_t inode;
    bool is_directory;
    ARRAY_OF(Buffer) versions;  /* the durable one, then those seen since */
    ARRAY_OF(Listing) listings; /* likewise */
    Map lost_pages;
    char *image_path; /* while an image is made: for hard links */
};

struct Disk {
    ARRAY_OF(Node *) nodes; /* the first is the top directory */
    Node *written;          /* by a synchronous write that has been announced */
    uint64_t written_offset, written_size;
};

static Node *find_node(const Disk *disk, uint64_t inode) {
    for (size_t i = 0; i < disk->nodes.count; i++)
        if (disk->nodes.items[i]->inode == inode)
            return disk->nodes.items[i];
    return NULL;
}

static Node *node_at(Disk *disk, int directory, const char *name, int flags) {
    struct stat status;
    tsp_Error error;
    if (fstatat(directory, name, &status, flags) != 0 ||
        !(S_ISREG(status.st_mode) || S_ISDIR(status.st_mode)))
        return NULL;
    Node *node = find_node(disk, status.st_ino);
    if (node)
        return node;
    node = calloc(1, sizeof *node);
    CHECK(node && array_push(&disk->nodes, node) &&
          file_open(&node->file, directory, name, O_RDONLY, &error));
    node->file.name = "a scratch file";
    node->inode = status.st_ino;
    node->is_directory = S_ISDIR(status.st_mode);
    CHECK(array_push(&node->versions, (Buffer){0}) && array_push(&node->listings, (Listing){0}));
    return node;
}

static Node *look_up(const Listing *listing, const char *name) {
    for (size_t i = 0; i < listing->count; i++)
        if (strcmp(listing->items[i].name, name) == 0)
            return listing->items[i].node;
    return NULL;
}

static void observe_directory(Disk *disk, Node *node) {
    const Listing *last = &node->listings.items[node->listings.count - 1];
    Listing now = {0};
    DIR *stream = fdopendir(openat(node->file.fd, ".", O_RDONLY));
    bool is_same = true;
    for (const struct dirent *entry; stream && (entry = readdir(stream)) != NULL;) {
        const bool is_dots = strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0;
        Link link = {
            .node =
                is_dots ? NULL : node_at(disk, node->file.fd, entry->d_name, AT_SYMLINK_NOFOLLOW)};
        memcpy(link.name, entry->d_name, strlen(entry->d_name) + 1);
        CHECK(!link.node || array_push(&now, link));
        is_same &= look_up(last, link.name) == link.node;
    }
    if (stream)
        closedir(stream);
    if (is_same && now.count == last->count)
        array_free(&now);
    else
        CHECK(array_push(&node->listings, now));
}

static Buffer *current(const Node *node) {
    return &node->versions.items[node->versions.count - 1];
}

/* Most files are unchanged at most syncs, so this makes no copy of them. */
static bool holds(const File *file, const Buffer *bytes) {
    uint8_t piece[8 * PAGE];
    tsp_Error error;
    for (uint64_t at = 0; at < bytes->count; at += sizeof piece) {
        const uint64_t size = min64(sizeof piece, bytes->count - at);
        CHECK(file_read(file, piece, size, at, &error));
        if (memcmp(piece, bytes->items + at, size) != 0)
            return false;
    }
    return true;
}

static void observe_file(Node *node) {
    uint64_t size;
    tsp_Error error;
    CHECK(file_size(&node->file, &size, &error));
    if (size == current(node)->count && holds(&node->file, current(node)))
        return;
    if (node->versions.count < MOST_VERSIONS)
        CHECK(array_push(&node->versions, (Buffer){0}));
    Buffer *now = current(node);
    CHECK(buffer_reset(now, size) && file_read(&node->file, now->items, size, 0, &error));
}

void disk_observe(Disk *disk) {
    for (size_t i = 0; i < disk->nodes.count; i++) {
        if (disk->nodes.items[i]->is_directory)
            observe_directory(disk, disk->nodes.items[i]);
        else
            observe_file(disk->nodes.items[i]);
    }
}

/* Bytes past a version's end count as zeros. */
static void copy_range(Buffer *to, const Buffer *from, uint64_t offset, uint64_t size) {
    size = offset < to->count ? min64(size, to->count - offset) : 0;
    const uint64_t present = offset < from->count ? min64(size, from->count - offset) : 0;
    if (present > 0)
        memcpy(to->items + offset, from->items + offset, present);
    if (size > present)
        memset(to->items + offset + present, 0, size - present);
}

static void make_durable(Node *node) {
    Buffer *now = current(node), *durable = &node->versions.items[0];
    for (uint64_t at = 0; now != durable && at < now->count; at += PAGE)
        if (map_get(&node->lost_pages, at / PAGE))
            copy_range(now, durable, at, PAGE);
    for (size_t i = 0; i + 1 < node->versions.count; i++)
        array_free(&node->versions.items[i]);
    *durable = *now;
    node->versions.count = 1;
    for (size_t i = 0; i + 1 < node->listings.count; i++)
        array_free(&node->listings.items[i]);
    node->listings.items[0] = node->listings.items[node->listings.count - 1];
    node->listings.count = 1;
}

static void lose_dirty_pages(Node *node) {
    const Buffer *now = current(node), *durable = &node->versions.items[0];
    for (uint64_t at = 0; at < now->count; at += PAGE) {
        const uint64_t size = min64(PAGE, now->count - at);
        if (at + size > durable->count || memcmp(now->items + at, durable->items + at, size) != 0)
            CHECK(map_put(&node->lost_pages, at / PAGE, 1));
    }
}

Disk *disk_new(const char *directory) {
    Disk *disk = calloc(1, sizeof *disk);
    CHECK(disk && node_at(disk, AT_FDCWD, directory, 0));
    disk_observe(disk);
    for (size_t i = 0; i < disk->nodes.count; i++)
        make_durable(disk->nodes.items[i]);
    return disk;
}

void disk_free(Disk *disk) {
    for (size_t i = 0; i < disk->nodes.count; i++) {
        Node *node = disk->nodes.items[i];
        for (size_t j = 0; j < node->versions.count; j++)
            array_free(&node->versions.items[j]);
        for (size_t j = 0; j < node->listings.count; j++)
            array_free(&node->listings.items[j]);
        array_free(&node->versions);
        array_free(&node->listings);
        map_free(&node->lost_pages);
        file_close(&node->file);
        free(node);
    }
    array_free(&disk->nodes);
    free(disk);
}

void disk_adopt(Disk *disk, pid_t process, int descriptor) {
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/fd/%d", (int)process, descriptor);
    node_at(disk, AT_FDCWD, path, 0);
}

void disk_write(Disk *disk, uint64_t inode, uint64_t offset, uint64_t size, bool is_synchronous) {
    if (is_synchronous)
        disk_observe(disk);
    Node *node = find_node(disk, inode);
    for (uint64_t page = offset / PAGE; node && page * PAGE < offset + size; page++)
        map_put(&node->lost_pages, page, 0);
    disk->written = is_synchronous ? node : NULL;
    disk->written_offset = offset;
    disk->written_size = size;
}

void disk_settle(Disk *disk) {
    Node *node = disk->written;
    const uint64_t end = disk->written_offset + disk->written_size;
    disk->written = NULL;
    if (node)
        observe_file(node);
    for (size_t i = 0; node && i + 1 < node->versions.count; i++) {
        Buffer *version = &node->versions.items[i];
        const size_t before = version->count;
        CHECK(end <= before || buffer_extend(version, end - before));
        copy_range(version, &(Buffer){0}, before, end);
        copy_range(version, current(node), disk->written_offset, disk->written_size);
    }
}

void disk_truncate(Disk *disk, uint64_t inode, uint64_t size) {
    Node *node = find_node(disk, inode);
    for (uint64_t page = size / PAGE; node && page * PAGE < current(node)->count; page++)
        map_put(&node->lost_pages, page, 0);
}

void disk_sync(Disk *disk, uint64_t inode, bool succeeds) {
    disk_observe(disk);
    Node *node = find_node(disk, inode);
    if (node)
        (succeeds ? make_durable : lose_dirty_pages)(node);
}

typedef struct {
    Survival survival;
    uint64_t *random;
    uint64_t *digest; /* of all that has been written */
} Cut;

static const Buffer *pick_version(const Cut *cut, const Node *node) {
    if (cut->survival == KEEP_SOME)
        return &node->versions.items[random_below(cut->random, 2)
                                         ? node->versions.count - 1
                                         : random_below(cut->random, node->versions.count)];
    return cut->survival == KEEP_DATA || cut->survival == KEEP_ALL ? current(node)
                                                                   : &node->versions.items[0];
}

static void write_file(const Cut *cut, const Node *node, const char *path) {
    Buffer bytes = {0};
    File file;
    tsp_Error error;
    CHECK(buffer_extend(&bytes, pick_version(cut, node)->count));
    for (uint64_t at = 0; at < bytes.count; at += SECTOR) {
        const Buffer *version = pick_version(cut, node);
        /* A version that was cut shorter did not write zeros over this sector. */
        copy_range(&bytes, at < version->count ? version : &node->versions.items[0], at, SECTOR);
    }
    *cut->digest = checksum_of(bytes.items, bytes.count, *cut->digest);
    CHECK(file_open(&file, AT_FDCWD, path, O_WRONLY | O_CREAT | O_EXCL, &error) &&
          file_write(&file, bytes.items, bytes.count, 0, &error));
    file_close(&file);
    array_free(&bytes);
}

static void set_link(Listing *listing, const Link *link, Node *node) {
    size_t at = 0;
    while (at < listing->count && strcmp(listing->items[at].name, link->name) != 0)
        at++;
    CHECK(at < listing->count || array_push(listing, *link));
    listing->items[at].node = node;
}

static Listing surviving_listing(const Cut *cut, const Node *node) {
    Listing result = {0};
    for (size_t step = 0; step < node->listings.count; step++) {
        const Listing *after = &node->listings.items[step],
                      *before = step ? after - 1 : &(Listing){0};
        if (step > 0 &&
            (cut->survival == KEEP_SOME ? random_below(cut->random, 2) == 0
                                        : cut->survival != KEEP_NAMES && cut->survival != KEEP_ALL))
            continue;
        for (size_t i = 0; i < before->count; i++)
            if (!look_up(after, before->items[i].name))
                set_link(&result, &before->items[i], NULL);
        for (size_t i = 0; i < after->count; i++)
            if (look_up(before, after->items[i].name) != after->items[i].node)
                set_link(&result, &after->items[i], after->items[i].node);
    }
    return result;
}

/* NOLINTNEXTLINE(misc-no-recursion): as deep as a store's directories */
static void write_node(const Cut *cut, Node *node, const char *path) {
    *cut->digest = checksum_of(path, strlen(path), *cut->digest + node->inode);
    if (node->image_path) {
        CHECK(node->is_directory || link(node->image_path, path) == 0);
        return;
    }
    node->image_path = strdup(path);
    if (!node->is_directory) {
        write_file(cut, node, path);
        return;
    }
    Listing listing = surviving_listing(cut, node);
    CHECK(mkdir(path, 0777) == 0);
    for (size_t i = 0; i < listing.count; i++) {
        char *inner = text_format("%s/%s", path, listing.items[i].name);
        CHECK(inner);
        if (listing.items[i].node)
            write_node(cut, listing.items[i].node, inner);
        free(inner);
    }
    array_free(&listing);
}

uint64_t disk_image(const Disk *disk, const char *directory, Survival survival, uint64_t *random) {
    uint64_t digest = 0;
    scratch_remove_tree(directory);
    write_node(&(Cut){survival, random, &digest}, disk->nodes.items[0], directory);
    for (size_t i = 0; i < disk->nodes.count; i++) {
        free(disk->nodes.items[i]->image_path);
        disk->nodes.items[i]->image_path = NULL;
    }
    return digest;
}
