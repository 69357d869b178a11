/* A small but complete backend, flat:PATH. It keeps all objects in memory, and replaces its one
 * file at each commit. The file is in the machine's byte order.
 *
 *   cc -shared -fPIC flat_backend.c -o libflat.so $(pkg-config --cflags --libs tsp)
 *   tsp conform --plugin ./libflat.so flat:/tmp
 */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <tsp/backend.h>
#include <unistd.h>

#define MAGIC "TSP FLAT"

/* An image is this header, then each object's tsp_Header and slots, in order of OID. */
typedef struct {
    char magic[8];
    tsp_Word checksum, size, count;
    tsp_Tagged root;
    tsp_OID next_oid;
} Image;

typedef struct {
    const tsp_Address *address;
    char path[PATH_MAX], new_path[PATH_MAX + 8];
    int fd; /* carries the lock */
    Image *image;
    const tsp_Header **index;
} Flat;

static tsp_Bool fail(tsp_Error *error, tsp_Failure code, const char *message) {
    error->code = code;
    snprintf(error->message, sizeof error->message, "%s", message);
    return tsp_FALSE;
}

static tsp_Bool fail_errno(tsp_Error *error) {
    return fail(error,
                errno == ENOENT        ? tsp_Failure_NOT_FOUND
                : errno == EEXIST      ? tsp_Failure_EXISTS
                : errno == EACCES      ? tsp_Failure_DENIED
                : errno == EWOULDBLOCK ? tsp_Failure_LOCKED
                : errno == EPERM       ? tsp_Failure_DENIED
                : errno == ENOSPC      ? tsp_Failure_STORE_FULL
                : errno == ENOMEM      ? tsp_Failure_OUT_OF_MEMORY
                                       : tsp_Failure_IO,
                errno == EWOULDBLOCK ? "the store is locked" : strerror(errno));
}

static tsp_Word checksum(const Image *image) {
    tsp_Word sum = 0;
    for (size_t i = 2; i < image->size / sizeof sum; i++) {
        sum = (sum ^ ((const tsp_Word *)image)[i]) * 0x9e3779b97f4a7c15;
        sum ^= sum >> 32;
    }
    return sum;
}

static size_t object_size(const tsp_Header *header) {
    return sizeof *header + (tsp_slotBytes(header) + 7) / 8 * 8;
}

static const tsp_Header **index_of(const Image *image) {
    const tsp_Header **index = malloc((image->count + 1) * sizeof *index);
    for (size_t i = 0, at = sizeof *image; index && i < image->count; at += object_size(index[i++]))
        index[i] = (const void *)((const char *)image + at);
    return index;
}

static int open_directory(const Flat *flat, int flags) {
    char path[PATH_MAX];
    return open(dirname(memcpy(path, flat->path, sizeof path)), flags | O_CLOEXEC, 0666);
}

static tsp_Bool sync_directory(const Flat *flat) {
    const int fd = open_directory(flat, O_RDONLY);
    const tsp_Bool synced = fd >= 0 && (!flat->address->sync || fsync(fd) == 0);
    close(fd);
    return synced;
}

static tsp_Bool has_its_name(const Flat *flat, struct stat *opened) {
    struct stat named;
    return fstat(flat->fd, opened) == 0 && stat(flat->path, &named) == 0 &&
           opened->st_dev == named.st_dev && opened->st_ino == named.st_ino;
}

static tsp_Bool write_all(int fd, const Image *image) {
    ssize_t n = 0;
    for (size_t done = 0; n >= 0 && done < image->size; done += (size_t)n)
        n = write(fd, (const char *)image + done, image->size - done);
    return n >= 0;
}

/* A commit must continue the one that was read, in the one file that any later open will find. */
static tsp_Bool is_current(const Flat *flat, struct stat *status, tsp_Error *error) {
    Image header;
    return (has_its_name(flat, status) && status->st_nlink == 1 &&
            pread(flat->fd, &header, sizeof header, 0) == sizeof header &&
            header.checksum == flat->image->checksum) ||
           fail(error, tsp_Failure_IO,
                "the file cannot be read, or has been moved, linked or overwritten");
}

/* The file has no name until it is whole, locked, and open to the same users as the old one. */
static tsp_Bool write_file(const Flat *flat, int fd, const Image *image, const struct stat *old) {
    char self[32];
    snprintf(self, sizeof self, "/proc/self/fd/%d", fd);
    return fd >= 0 && flock(fd, LOCK_EX | LOCK_NB) == 0 &&
           (!old || (fchown(fd, old->st_uid, old->st_gid) == 0 && fchmod(fd, old->st_mode) == 0)) &&
           write_all(fd, image) && (!flat->address->sync || fsync(fd) == 0) &&
           (!old || unlink(flat->new_path) == 0 || errno == ENOENT) &&
           linkat(AT_FDCWD, self, AT_FDCWD, old ? flat->new_path : flat->path, AT_SYMLINK_FOLLOW) ==
               0 &&
           (!old || rename(flat->new_path, flat->path) == 0);
}

/* Takes over the image. */
static tsp_Bool install(Flat *flat, Image *image, tsp_Error *error) {
    const tsp_Header **index = index_of(image);
    const int fd = index ? open_directory(flat, O_RDWR | O_TMPFILE) : -1;
    struct stat old;
    image->checksum = checksum(image);
    if (!(fd >= 0 || fail_errno(error)) || (flat->image && !is_current(flat, &old, error)) ||
        !(write_file(flat, fd, image, flat->image ? &old : NULL) || fail_errno(error))) {
        close(fd);
        free(index);
        free(image);
        return tsp_FALSE;
    }
    close(flat->fd);
    free(flat->index);
    free(flat->image);
    flat->fd = fd;
    flat->index = index;
    flat->image = image;
    return sync_directory(flat) || fail(error, tsp_Failure_COMMIT_UNKNOWN, strerror(errno));
}

/* A lock counts only if the file still has its name. */
static tsp_Bool lock(Flat *flat, tsp_Error *error) {
    const tsp_Bool reading = flat->address->readOnly;
    struct stat status;
    for (tsp_Word waited = 0; waited <= flat->address->timeoutMs; waited++) {
        close(flat->fd);
        flat->fd = open(flat->path, (reading ? O_RDONLY : O_RDWR) | O_CLOEXEC);
        if (flat->fd < 0)
            return fail_errno(error);
        if (flock(flat->fd, (reading ? LOCK_SH : LOCK_EX) | LOCK_NB) == 0 &&
            has_its_name(flat, &status))
            return tsp_TRUE;
        usleep(1000);
    }
    errno = EWOULDBLOCK;
    return fail_errno(error);
}

static tsp_Bool read_image(Flat *flat, tsp_Error *error) {
    const size_t size = (size_t)lseek(flat->fd, 0, SEEK_END);
    Image *image = flat->image = calloc(1, size + sizeof *image);
    ssize_t n = image ? 1 : -1;
    for (size_t done = 0; n > 0 && done < size; done += (size_t)n)
        n = pread(flat->fd, (char *)image + done, size - done, (off_t)done);
    if (n < 0)
        return fail_errno(error);
    if (memcmp(image->magic, MAGIC, 8) != 0 || image->size != size ||
        image->checksum != checksum(image))
        return fail(error, tsp_Failure_CORRUPT, "the file is damaged, or not a flat store");
    flat->index = index_of(image);
    return (flat->index && (flat->address->readOnly || sync_directory(flat))) || fail_errno(error);
}

static void flat_close(void *state) {
    Flat *flat = state;
    close(flat->fd);
    free(flat->index);
    free(flat->image);
    free(flat);
}

static void *flat_open(const tsp_Address *address, tsp_Intent intent, tsp_Error *error) {
    Flat *flat = calloc(1, sizeof *flat);
    Image *empty = flat ? calloc(1, sizeof *empty) : NULL;
    if (!empty) {
        fail_errno(error);
        free(flat);
        return NULL;
    }
    flat->address = address;
    flat->fd = -1;
    /* glibc resolves the path even if its last part does not exist yet. */
    const tsp_Bool is_resolved = realpath(address->place, flat->path) || errno == ENOENT;
    snprintf(flat->new_path, sizeof flat->new_path, "%s.new", flat->path);
    *empty = (Image){MAGIC, .size = sizeof *empty, .next_oid = 3};
    if (!is_resolved || intent == tsp_Intent_OPEN)
        free(empty);
    if (!is_resolved                ? fail_errno(error)
        : intent == tsp_Intent_OPEN ? lock(flat, error) && read_image(flat, error)
                                    : install(flat, empty, error))
        return flat;
    flat_close(flat);
    return NULL;
}

static tsp_Bool flat_destroy(const tsp_Address *address, tsp_Error *error) {
    Flat *flat = flat_open(address, tsp_Intent_OPEN, error);
    if (!flat)
        return tsp_FALSE;
    const tsp_Bool removed =
        ((unlink(flat->new_path) == 0 || errno == ENOENT) && sync_directory(flat) &&
         unlink(flat->path) == 0 && sync_directory(flat)) ||
        fail_errno(error);
    flat_close(flat);
    return removed;
}

static tsp_Word flat_capabilities(const tsp_Address *address) {
    (void)address;
    return tsp_Capability_DURABLE | tsp_Capability_FILES;
}

static tsp_Bool flat_refresh(void *state, tsp_View *view, tsp_Error *error) {
    (void)error;
    view->root = ((Flat *)state)->image->root;
    return tsp_TRUE;
}

/* The only writer may have all the OIDs there are, so this is called once. */
static tsp_Bool flat_reserve(void *state, tsp_OID *first, tsp_Word *count, tsp_Error *error) {
    (void)error;
    *first = ((Flat *)state)->image->next_oid;
    *count = (INT64_MAX - *first) / 2;
    return tsp_TRUE;
}

static void offer(tsp_Loader *loader, const tsp_Header *header) {
    void *slots = loader->offer(loader, header);
    if (slots)
        memcpy(slots, header + 1, tsp_slotBytes(header));
}

static int compare(const void *oid, const void *entry) {
    const tsp_OID a = *(const tsp_OID *)oid, b = (*(const tsp_Header *const *)entry)->oid;
    return (a > b) - (a < b);
}

static tsp_Bool flat_load(void *state, tsp_OID oid, tsp_Loader *loader, tsp_Error *error) {
    const Flat *flat = state;
    const tsp_Header **found =
        bsearch(&oid, flat->index, flat->image->count, sizeof *found, compare);
    (void)error;
    if (found)
        offer(loader, *found);
    return tsp_TRUE;
}

static tsp_Bool flat_scan(void *state, tsp_Loader *loader, tsp_Error *error) {
    const Flat *flat = state;
    (void)error;
    for (size_t i = 0; i < flat->image->count; i++)
        offer(loader, flat->index[i]);
    return tsp_TRUE;
}

static void append(Image *image, const tsp_Header *header, const void *slots) {
    tsp_Header *copy = (void *)((char *)image + image->size);
    *copy = *header;
    memcpy(copy + 1, slots, tsp_slotBytes(header));
    image->size += object_size(header);
    image->count++;
    if (header->oid >= image->next_oid)
        image->next_oid = header->oid + 2;
}

/* Merges the stored objects that are live with the batch; both are in order of OID. */
static tsp_Bool rewrite(Flat *flat, const tsp_Batch *batch, tsp_Marks *marks, tsp_Error *error) {
    size_t size = flat->image->size, next = 0;
    for (size_t i = 0; i < batch->nChanges; i++)
        size += object_size(&batch->changes[i].header);
    Image *image = calloc(1, size);
    if (!image)
        return fail_errno(error);
    *image = (Image){MAGIC, .size = sizeof *image, .root = batch->root,
                     .next_oid = flat->image->next_oid};
    for (size_t i = 0; i <= batch->nChanges; i++) {
        const tsp_OID limit = i < batch->nChanges ? batch->changes[i].header.oid : UINT64_MAX;
        for (; next < flat->image->count && flat->index[next]->oid <= limit; next++)
            if (flat->index[next]->oid < limit &&
                (!marks || marks->isLive(marks, flat->index[next]->oid)))
                append(image, flat->index[next], flat->index[next] + 1);
        if (i < batch->nChanges)
            append(image, &batch->changes[i].header, batch->changes[i].slots);
    }
    return install(flat, image, error);
}

/* One sector is written whole or not at all. So letting go of data needs no room on the disk. */
static tsp_Bool set_root_in_place(Flat *flat, tsp_Tagged root, tsp_Error *error) {
    Image *image = flat->image;
    struct stat status;
    if (!is_current(flat, &status, error))
        return tsp_FALSE;
    image->root = root;
    image->checksum = checksum(image);
    return (pwrite(flat->fd, image, sizeof *image, 0) == sizeof *image &&
            (!flat->address->sync || fsync(flat->fd) == 0)) ||
           fail(error, tsp_Failure_COMMIT_UNKNOWN, strerror(errno));
}

static tsp_Bool flat_commit(void *state, const tsp_Batch *batch, tsp_Error *error) {
    return batch->nChanges > 0 ? rewrite(state, batch, NULL, error)
                               : set_root_in_place(state, batch->root, error);
}

static tsp_Bool flat_sweep(void *state, tsp_Marks *marks, tsp_Error *error) {
    return rewrite(state, &(tsp_Batch){.root = ((Flat *)state)->image->root}, marks, error);
}

static tsp_Word flat_disk_bytes(void *state) {
    return ((Flat *)state)->image->size;
}

static const tsp_Backend flat_backend = {.version = TSP_BACKEND_VERSION,
                                         .scheme = "flat",
                                         .summary = "flat:PATH, one file that each commit replaces",
                                         .nWordsPerPage = 512,
                                         .open = flat_open,
                                         .close = flat_close,
                                         .destroy = flat_destroy,
                                         .capabilities = flat_capabilities,
                                         .refresh = flat_refresh,
                                         .reserve = flat_reserve,
                                         .load = flat_load,
                                         .commit = flat_commit,
                                         .scan = flat_scan,
                                         .sweep = flat_sweep,
                                         .diskBytes = flat_disk_bytes};

tsp_Bool tsp_plugin(tsp_Error *error) {
    return tsp_registerBackend(&flat_backend, error);
}
