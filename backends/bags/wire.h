/* The messages between the bag server and its clients. docs/bags-formats.md specifies them. */
#ifndef BAGS_WIRE_H
#define BAGS_WIRE_H

#include "support/array.h"
#include "support/bytes.h"

#include <sys/un.h>
#include <tsp/bags.h>

#define WIRE_MAGIC INT64_C(0x0073676162505354) /* "TSPbags" */
#define USUAL_SOCKET "_SOCKET_"

enum { WIRE_VERSION = 1, REQUEST_BYTES = 32, REPLY_BYTES = 16, SCANNED_BYTES = 12 };
enum { CATALOG_BAG = 0, MOST_DIRECTORIES = 256, MOST_SNAPSHOT_BAGS = 2 * MOST_DIRECTORIES };

/* The answer to a hello. A server of level 0 knows the operations up to OP_HOLD, and one of level 1
 * all but OP_WATCH. */
enum { WIRE_LEVEL = 2, LEVEL_WATCHES = 2 };

/* The catalog has this in place of a striped store's first bag. A client that knows no stripes asks
 * to hold it before it does anything else to the store, and is refused. */
enum { STRIPED_MARK = -2 };

enum { LONGEST_REPLY = tsp_MAX_ITEM_BYTES + (8 << 20) };

typedef enum {
    OP_HELLO = 1,
    OP_NOOP,
    OP_SHUT_DOWN,
    OP_CREATE_BAG,
    OP_DELETE_BAG,
    OP_INSERT,
    OP_RETRIEVE,
    OP_MODIFY,
    OP_DELETE,
    OP_PUT,
    OP_SCAN,
    OP_EXPECT,
    OP_ADD,
    OP_SIZE,
    OP_BEGIN,
    OP_SNAPSHOT,
    OP_OPEN,
    OP_COMMIT,
    OP_ABORT,
    OP_COPY,
    OP_MOVE,
    OP_LOCATE,
    OP_HOLD,
    OP_SPREAD,
    OP_FORESEE,
    OP_SHRINK,
    OP_CHECKPOINT,
    OP_REPORT,
    OP_DRAIN,
    OP_LOCK_BAG,
    OP_LOCK_ITEM,
    OP_WATCH,
    OPS
} Op;

enum {
    FLAG_CHAINED = 1, /* fail with ABORTED if the request before failed */
    FLAG_OUTSIDE = 2, /* be a transaction of its own, beside the connection's */
    FLAG_NO_SYNC = 4,
    FLAG_LENIENT = 8, /* an absent item is no failure */
    FLAG_NO_DATA = 16,
    FLAG_ALTERNATE = 32, /* take only every second item number */
    FLAG_OPENED = 64,    /* `bag` counts the handles that the transaction has opened, from 0 */
    ALL_WIRE_FLAGS = 127
};

typedef enum { HOLD_NONE, HOLD_SHARED, HOLD_EXCLUSIVE } HoldMode;

typedef struct {
    uint16_t op, flags;
    int64_t bag, item, argument;
    const uint8_t *data;
    uint32_t size;
} Request;

/* A failure's data is its message. */
typedef struct {
    int64_t status;
    const uint8_t *data;
    uint32_t size;
} Reply;

bool wire_put_request(Buffer *out, const Request *request);

/* Both read a header. The data follows it. */
Request wire_get_request(const uint8_t *at);
Reply wire_get_reply(const uint8_t *at);
void wire_put_reply(uint8_t *at, int64_t status, size_t size);

/* A report is rows of fields. Getting a row moves `*at`, and returns its number of fields: 0 at the
 * end, or if it is malformed. The strings point into the reply. */
enum { MOST_FIELDS = 32 };
bool wire_put_row(Buffer *out, const tsp_BagField *fields, size_t count);
int wire_get_row(const Reply *reply, size_t *at, tsp_BagField fields[MOST_FIELDS]);

/* The address of a socket in a directory, however long that one's path is. */
bool wire_address(struct sockaddr_un *address, int directory, const char *name);

/* Returns false if the peer stays silent for so long; -1 is for ever. */
bool wire_await(int socket, int milliseconds);

#endif
