/* Calls to the NFS gateway, each after a byte that gives its length in words. A call whose first
 * argument has 16 bytes gets the birth of the file that it names, so that handles can be hit. */
#include "fuzz/fuzz.h"
#include "servers/nfs/protocol.h"
#include "servers/nfs/rpc.h"

#include <endian.h>
#include <string.h>

enum { HANDLE_WORD = 11 }; /* in a call with no credentials */

static void mend_handle(const Gateway *g, char *call, size_t size) {
    char *handle = call + sizeof(uint32_t) * HANDLE_WORD;
    tsp_FileInfo info;
    uint64_t id;
    if (size < sizeof(uint32_t) * HANDLE_WORD + HANDLE_BYTES)
        return;
    memcpy(&id, handle, sizeof id);
    if (tsp_getFileInfo(g->s, tsp_fileTree(g->s, NULL, tsp_FALSE), (tsp_FileId)be64toh(id),
                        &info) == 0)
        handle_of(&info, handle);
}

/* So that anybody may change it. */
static void open_up(tsp_Store s) {
    const tsp_FileInfo top = {.id = tsp_TOP_DIRECTORY, .mode = 0777};
    REQUIRE(tsp_setFileInfo(s, tsp_fileTree(s, NULL, tsp_FALSE), &top) == 0 &&
            tsp_prepareAndCommit(s));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static _Alignas(8) char reply[LONGEST_MESSAGE];
    Gateway g = {0};
    Service service;
    REQUIRE(gateway_open(&g, "mem:") && service_open(&service, &g));
    open_up(g.s);
    for (size_t at = 0, length;
         at < size && (length = (size_t)4 * data[at]) > 0 && length < size - at; at += 1 + length) {
        char *call = malloc(length);
        REQUIRE(call);
        mend_handle(&g, memcpy(call, data + at + 1, length), length);
        service_answer(&service, call, length, reply);
        free(call);
    }
    service_close(&service);
    REQUIRE(tsp_check(g.s, NULL) == 0 && gateway_close(&g));
    return 0;
}

#define HANDLE(id) HANDLE_BYTES, 0, id, 0, 0
#define NAME(letter) 1, (uint32_t)(letter) << 24
#define NO_ATTRIBUTES 0, 0, 0, 0, 0, 0

/* Each call here starts with its procedure, and the words in its arguments. */
bool fuzz_seed(unsigned number, Buffer *seed) {
    static const uint32_t calls[][20] = {
        {NFS3_CREATE, 14, HANDLE(1), NAME('a'), GUARDED, NO_ATTRIBUTES},
        {NFS3_MKDIR, 13, HANDLE(1), NAME('d'), NO_ATTRIBUTES},
        {NFS3_SYMLINK, 15, HANDLE(3), NAME('s'), NO_ATTRIBUTES, NAME('t')},
        {NFS3_WRITE, 11, HANDLE(2), 0, 70000, 1, UNSTABLE, NAME('x')},
        {NFS3_SETATTR, 14, HANDLE(2), 0, 0, 0, 1, 0, 9, 0, 0, 0},
        {NFS3_READ, 8, HANDLE(2), 0, 0, 99},
        {NFS3_READLINK, 5, HANDLE(4)},
        {NFS3_LINK, 12, HANDLE(2), HANDLE(3), NAME('b')},
        {NFS3_READDIRPLUS, 11, HANDLE(1), 0, 0, 0, 0, 999, 999},
        {NFS3_COMMIT, 8, HANDLE(2), 0, 0, 0},
        {NFS3_REMOVE, 7, HANDLE(1), NAME('a')}};
    for (size_t i = 0; number == 0 && i < COUNT_OF(calls); i++) {
        uint32_t words[HANDLE_WORD + 20] = {1,           CALL,   RPC_MSG_VERSION,
                                            NFS_PROGRAM, NFS_V3, calls[i][0]};
        const uint8_t count = (uint8_t)(HANDLE_WORD - 1 + calls[i][1]);
        memcpy(words + HANDLE_WORD - 1, calls[i] + 2, calls[i][1] * sizeof *words);
        for (size_t j = 0; j < count; j++)
            words[j] = htobe32(words[j]);
        fuzz_append(seed, &(uint8_t){count}, 1);
        fuzz_append(seed, (tsp_Byte *)words, count * sizeof *words);
    }
    return number == 0;
}
