/* What a client sends to the bag server. Each input meets a new server, which must then stop
 * cleanly and boot again. */
#include "backends/bags/wire.h"
#include "fuzz/fuzz.h"
#include "servers/bags/server.h"
#include "servers/bags/session.h"

#include <sys/socket.h>
#include <unistd.h>

enum { LONGEST_INPUT = 8192 };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static const ServerOptions options = {"w", NULL, true, true};
    static const char config[] = "a\nb\ncheckpoint=4K\n";
    tsp_Error error;
    int ends[2];
    if (size > LONGEST_INPUT)
        return 0;
    fuzz_clear_directory();
    REQUIRE(mkdir("w/a", 0700) == 0 && mkdir("w/b", 0700) == 0);
    fuzz_write_files((const char *const[]){"w/server.cfg", NULL}, (const uint8_t *)config,
                     sizeof config - 1);
    Server *server = server_start(&options, &error);
    REQUIRE(server && socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0);
    REQUIRE(write(ends[0], data, size) == (ssize_t)size && shutdown(ends[0], SHUT_WR) == 0);
    session_run(session_new(server, ends[1]));
    close(ends[0]);
    REQUIRE(server_stop(server) && (server = server_start(&options, &error)) &&
            server_stop(server));
    return 0;
}

bool fuzz_seed(unsigned number, Buffer *seed) {
    static const uint8_t one[8] = {1};
    static const Request requests[] = {
        {OP_HELLO, 0, WIRE_MAGIC, .item = WIRE_VERSION},
        {OP_CREATE_BAG, .argument = -1},
        {OP_INSERT, 0, 1, .data = one, .size = 8},
        {.op = OP_BEGIN},
        {OP_OPEN, 0, 1, 1, .argument = tsp_BagLock_READ},
        {OP_EXPECT, FLAG_CHAINED, 1, .data = one, .size = 8},
        {OP_PUT, FLAG_CHAINED, 1, 5, .data = one, .size = 3},
        {OP_ADD, 0, 1, .argument = 2},
        {.op = OP_COMMIT},
        {OP_SNAPSHOT, .data = one, .size = 8},
        {OP_DELETE, FLAG_OUTSIDE, 1, .item = 5},
        {OP_SCAN, 0, 1, .argument = 9},
        {OP_WATCH, 0, 1, 0, 60000, one, 8},
        {.op = OP_ABORT},
        {.op = OP_BEGIN},
        {OP_OPEN, 0, 1, 1, .argument = tsp_BagLock_ITEMS},
        {OP_INSERT, FLAG_OPENED, .data = one, .size = 8},
        {OP_LOCK_ITEM, FLAG_OPENED, 0, 3, .argument = tsp_BagLock_UPDATE},
        {OP_PUT, FLAG_OPENED, 0, 3, .data = one, .size = 2},
        {OP_DELETE, FLAG_OPENED, 0, .item = 3},
        {OP_REPORT, .argument = tsp_BagReport_HANDLES},
        {.op = OP_COMMIT},
        {OP_BEGIN, .data = one, .size = 8},
        {OP_LOCK_BAG, FLAG_OPENED, .argument = tsp_BagLock_WRITE},
        {.op = OP_ABORT},
        {.op = OP_SPREAD},
        {OP_FORESEE, FLAG_ALTERNATE, 1, .argument = 4},
        {OP_SHRINK, .bag = 1},
        {OP_SHRINK, .bag = 1},
        {OP_SHRINK, .bag = 1},
        {.op = OP_CHECKPOINT},
        {OP_REPORT, .argument = tsp_BagReport_BAGS},
        {OP_DRAIN, .item = 1, .argument = 1},
        {OP_HOLD, 0, 1, .argument = HOLD_SHARED},
        {OP_COPY, 0, 1, .argument = 0},
        {OP_MOVE, 0, 1, .argument = 0},
        {OP_RETRIEVE, 0, 2, .argument = 4},
        {OP_DELETE_BAG, .bag = 1},
        {OP_PUT, 0, 2, .data = one, .size = 8},
        {OP_WATCH, 0, 2, 0, 60000, one, 8}};
    for (size_t i = 0; number == 0 && i < COUNT_OF(requests); i++)
        REQUIRE(wire_put_request(seed, &requests[i]));
    return number == 0;
}
