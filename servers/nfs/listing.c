/* READDIR and READDIRPLUS. An entry keeps its cookie for life, so the cookie verifier is always
 * zero. The cookies 1 and 2 are "." and "..". */
#include "servers/nfs/protocol.h"

#include <string.h>

/* libnfs encodes a list by recursion, so a reply's is kept short. The sizes are on the wire. */
enum {
    MOST_ENTRIES = 2048,
    EMPTY_REPLY_BYTES = 108,
    ENTRY_BYTES = 24,
    PLUS_BYTES = 96 + HANDLE_BYTES
};

typedef struct {
    tsp_DirectoryEntry found;
    char handle[HANDLE_BYTES];
    entry3 plain;
    entryplus3 plus;
} Entry;

_Static_assert(MOST_ENTRIES * sizeof(Entry) <= SCRATCH_BYTES, "the entries fit");

typedef struct {
    tsp_FileInfo directory;
    Entry *entries;
    size_t count;
    bool is_at_end;
} Listing;

static int step(const Call *call, tsp_FileId directory, tsp_DirectoryEntry *entry) {
    if (entry->cookie >= 2)
        return tsp_nextEntry(call->g->s, call->g->tree, directory, entry);
    strcpy(entry->name, entry->cookie++ == 0 ? "." : ".."); /* NOLINT(*.insecureAPI.strcpy) */
    return tsp_findFile(call->g->s, call->g->tree, directory, entry->name, &entry->file);
}

static int list(Call *call, const nfs_fh3 *handle, cookie3 cookie, size_t room, size_t extra,
                Listing *listing) {
    tsp_DirectoryEntry next = {.cookie = (int64_t)cookie};
    *listing = (Listing){.entries = (Entry *)(void *)call->scratch};
    int result = resolve(call, handle, &listing->directory);
    if (result != 0 || listing->directory.type != tsp_File_DIRECTORY)
        return result ? result : ENOTDIR;
    if (!may(&call->who, &listing->directory, MAY_READ) || next.cookie < 0)
        return next.cookie < 0 ? NFS3ERR_BAD_COOKIE : EACCES;
    call->reply_bytes = EMPTY_REPLY_BYTES;
    while ((result = step(call, listing->directory.id, &next)) == 0) {
        const size_t size = ENTRY_BYTES + extra + (strlen(next.name) + 3) / 4 * 4;
        if (call->reply_bytes + size > room || listing->count == MOST_ENTRIES)
            return listing->count > 0 ? 0 : NFS3ERR_TOOSMALL;
        call->reply_bytes += size;
        listing->entries[listing->count++].found = next;
    }
    listing->is_at_end = true;
    return result == ENOENT ? 0 : result;
}

int serve_readdir(Call *call) {
    const READDIR3args *args = call->arguments;
    Listing listing;
    entry3 *first = NULL;
    const int result = list(call, &args->dir, args->cookie, args->count, 0, &listing);
    if (result != 0)
        return result;
    for (Entry *e = listing.entries + listing.count; e > listing.entries; first = &e->plain) {
        e--;
        e->plain = (entry3){(fileid3)e->found.file, e->found.name, (cookie3)e->found.cookie, first};
    }
    ((READDIR3res *)call->results)->READDIR3res_u.resok =
        (READDIR3resok){attributes_of(&listing.directory), .reply = {first, listing.is_at_end}};
    return 0;
}

/* Handles and attributes are for those who could look the names up. */
int serve_readdirplus(Call *call) {
    const READDIRPLUS3args *args = call->arguments;
    Listing listing;
    entryplus3 *first = NULL;
    tsp_FileInfo info;
    const int result = list(call, &args->dir, args->cookie, args->maxcount, PLUS_BYTES, &listing);
    if (result != 0)
        return result;
    for (Entry *e = listing.entries + listing.count; e > listing.entries; first = &e->plus) {
        e--;
        e->plus = (entryplus3){(fileid3)e->found.file, e->found.name, (cookie3)e->found.cookie,
                               .nextentry = first};
        if (!may(&call->who, &listing.directory, MAY_EXECUTE) ||
            get_info(call, e->found.file, &info) != 0)
            continue;
        e->plus.name_attributes = attributes_of(&info);
        e->plus.name_handle = (post_op_fh3){true, {handle_of(&info, e->handle)}};
    }
    ((READDIRPLUS3res *)call->results)->READDIRPLUS3res_u.resok =
        (READDIRPLUS3resok){attributes_of(&listing.directory), .reply = {first, listing.is_at_end}};
    return 0;
}
