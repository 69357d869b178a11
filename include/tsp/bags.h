/* The client of the bag server, tsp-bagd. A bag is a numbered collection of numbered items.
 *
 * - A call that fails returns a tsp_BagError, which is negative, and tsp_bagMessage then has the
 *   words for it. Other calls that return no number return 0.
 * - A call outside a transaction is one of its own: durable when it returns.
 * - A connection serves one thread at a time, in the process that opened it.
 * - After tsp_BagError_LOST the connection is closed, and its transaction aborted. If that call was
 *   a commit, or a change outside a transaction, it may or may not be stored.
 * - Bag 0 lists the stores of the backend `bags:`. Leave it, and their bags, alone.
 */
#ifndef TSP_BAGS_H
#define TSP_BAGS_H

#include <tsp.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct tsp_BagConnection *tsp_Bags;
typedef int64_t tsp_BagNo;  /* a bag's number, or a handle from tsp_openBag */
typedef int64_t tsp_ItemNo; /* from 0 */

#define tsp_MAX_ITEM_BYTES 67108864
#define tsp_MAX_ITEMS INT64_C(4294967296)
#define tsp_MAX_BAGS 1000000

typedef enum {
    tsp_BagError_OPCODE = -1,     /* the server does not know the call */
    tsp_BagError_BAG_DNE = -2,    /* no bag has this number */
    tsp_BagError_BAG_NUMBER = -3, /* no bag could have it */
    tsp_BagError_PACKET = -4,     /* a malformed message, or another version of the protocol */
    tsp_BagError_OUT_OF_BAGS = -5,
    tsp_BagError_NOT_SUPERUSER = -6, /* a privileged call; no right to write, or to the socket */
    tsp_BagError_BAD_LENGTH = -7,    /* negative, or past tsp_MAX_ITEM_BYTES */
    tsp_BagError_BAD_SLOT = -8,      /* no item could have this number */
    tsp_BagError_ITEM_DNE = -9,      /* the number is past the bag's last */
    tsp_BagError_ITEM_UNDEF = -10,   /* the item is deleted, or was never put */
    tsp_BagError_IO = -11,           /* a system call failed */
    tsp_BagError_BAG_HEADER = -12,   /* the bag's header file is damaged or missing */
    tsp_BagError_FIXED_LENGTH = -13, /* the bag takes items of another length */
    tsp_BagError_DAMAGED = -14,      /* the item, or its entry in the table, is damaged */
    tsp_BagError_BAD_IONODE = -15,   /* the worker for the bag's directory has died */
    tsp_BagError_NOT_CONNECTED = -16,
    tsp_BagError_CONNECTED = -17,
    tsp_BagError_NO_SUCH_CHILD = -18, /* there is no directory with this number */
    tsp_BagError_NO_MEMORY = -19,
    tsp_BagError_FULL = -20,        /* the log's disk is full */
    tsp_BagError_LOST = -21,        /* the server cannot be reached, or has hung up */
    tsp_BagError_DEADLOCK = -22,    /* the transaction is rolled back; abort it, and retry */
    tsp_BagError_BUSY = -23,        /* a wait has timed out, or there are too many clients */
    tsp_BagError_HANDLE = -24,      /* not a handle of this connection's transaction */
    tsp_BagError_RIGHTS = -25,      /* a change through a handle or snapshot that may only read */
    tsp_BagError_TRANSACTION = -26, /* the call needs a transaction, or needs none */
    tsp_BagError_ABORTED = -27,     /* an earlier failure has rolled the transaction back */
    tsp_BagError_DIFFERS = -28      /* on the wire only */
} tsp_BagError;

/* ---- Connections ---- */

/* Returns a connection that is not yet open, or NULL. Freeing closes it, and ignores NULL.
 * Closing waits, for up to 5 seconds, until the server has freed the connection's locks. */
TSP_API tsp_Bags tsp_newBags(void);
TSP_API void tsp_freeBags(tsp_Bags b);

/* `socket` is the server's socket, or the directory that has it. With `timeoutMs` above 0, a wait
 * for a lock fails with BUSY after about that long, and a silent server counts as LOST. Less than a
 * second counts as one. */
TSP_API int tsp_openConnection(tsp_Bags b, const char *socket, tsp_Word timeoutMs);
TSP_API int tsp_closeConnection(tsp_Bags b);
TSP_API tsp_Bool tsp_connected(tsp_Bags b);

/* Of the last failure. Valid until the next call. */
TSP_API const char *tsp_bagMessage(tsp_Bags b);

/* A round trip: to the server alone with -1, or to the worker of a directory, numbered from 0. */
TSP_API int tsp_bagNoop(tsp_Bags b, int64_t directory);

/* Stops the server cleanly. Only its own user and root may. */
TSP_API int tsp_shutDownBags(tsp_Bags b);

/* ---- Bags and items ---- */

/* With a positive `length`, every item must have that length. An item gets the lowest number that
 * is free. A deleted bag's number comes back too, but not at once. */
TSP_API tsp_BagNo tsp_createBag(tsp_Bags b, int64_t length);
TSP_API tsp_ItemNo tsp_insertItem(tsp_Bags b, tsp_BagNo bag, const void *bytes, int64_t length);

/* Copies at most `length` bytes, and returns the item's whole length. */
TSP_API int64_t tsp_retrieveItem(tsp_Bags b, tsp_BagNo bag, tsp_ItemNo item, void *bytes,
                                 int64_t length);
TSP_API int tsp_modifyItem(tsp_Bags b, tsp_BagNo bag, tsp_ItemNo item, const void *bytes,
                           int64_t length);
TSP_API int tsp_deleteItem(tsp_Bags b, tsp_BagNo bag, tsp_ItemNo item);
TSP_API int tsp_deleteBag(tsp_Bags b, tsp_BagNo bag);

/* Modifies the item, or makes one with this number. */
TSP_API int tsp_putItem(tsp_Bags b, tsp_BagNo bag, tsp_ItemNo item, const void *bytes,
                        int64_t length);

/* The lowest number from `item` on that is in use; or fails with ITEM_DNE. */
TSP_API tsp_ItemNo tsp_nextItem(tsp_Bags b, tsp_BagNo bag, tsp_ItemNo item);

/* Others may go on using the bag during either. A copy is of one moment, and goes to any directory
 * with -1. Neither works inside a transaction. */
TSP_API tsp_BagNo tsp_copyBag(tsp_Bags b, tsp_BagNo bag, int64_t directory);
TSP_API int tsp_moveBag(tsp_Bags b, tsp_BagNo bag, int64_t directory);

/* The number of the bag's directory. */
TSP_API int64_t tsp_locateBag(tsp_Bags b, tsp_BagNo bag);

/* ---- Transactions ----
 *
 * A connection has one at a time, which its calls then belong to. It locks whole bags, as it first
 * reads and first changes each, until it ends. A change is invisible to others until the commit,
 * which waits for those that have read the bag in a transaction. Transactions are serializable,
 * but only bags that exist are locked. What one has read is sure to be durable once it commits.
 * Where many read a bag in order to change it, open it for UPDATE first, to avoid deadlock.
 * Where many change different items of one bag, open it for ITEMS. */

TSP_API int tsp_beginBags(tsp_Bags b);

/* Begins one that only reads, and only these bags (1 to 64), as they all are now. It locks nothing,
 * so a bag that another deletes is lost to it too. */
TSP_API int tsp_snapshotBags(tsp_Bags b, const tsp_BagNo *bags, int64_t count);

/* Both end the transaction, whatever they return. */
TSP_API int tsp_commitBags(tsp_Bags b);
TSP_API int tsp_abortBags(tsp_Bags b);

typedef enum {
    tsp_BagLock_ITEMS = 0,  /* none as yet: see below */
    tsp_BagLock_READ = 1,   /* no other transaction commits a change */
    tsp_BagLock_UPDATE = 2, /* nor begins one */
    tsp_BagLock_WRITE = 3   /* nor reads */
} tsp_BagLock;

/* Checks the client's rights, takes a lock now, and returns a handle that stands for the bag's
 * number until the transaction ends. No other connection can use it, and it never comes back.
 *
 * Calls through a handle for ITEMS lock only the item that they read or change, present or not, so
 * any number of transactions can have changes to one bag pending. An insert gets a low number that
 * is free and not locked, and an absent item gives either ITEM_DNE or ITEM_UNDEF. Other calls, such
 * as tsp_nextItem, lock the whole bag. So does a transaction whose items take too much memory. */
TSP_API tsp_BagNo tsp_openBag(tsp_Bags b, tsp_BagNo bag, tsp_Bool writable, tsp_BagLock lock);

/* Raise a lock, to READ at least; none is ever lowered. After the first, a handle for ITEMS locks
 * the whole bag. So does the second, through any other handle or a bag's number. */
TSP_API int tsp_lockBag(tsp_Bags b, tsp_BagNo bag, tsp_BagLock lock);
TSP_API int tsp_lockItem(tsp_Bags b, tsp_BagNo bag, tsp_ItemNo item, tsp_BagLock lock);

/* ---- Operating the server ---- */

typedef enum {
    tsp_BagReport_SERVER = 1, /* one row */
    tsp_BagReport_DIRECTORIES = 2,
    tsp_BagReport_BAGS = 3,
    tsp_BagReport_CLIENTS = 4, /* this, the locks and the handles are for its user and root */
    tsp_BagReport_LOCKS = 5,
    tsp_BagReport_STORES = 6,
    tsp_BagReport_HANDLES = 7
} tsp_BagReport;

typedef struct {
    const char *name;
    const char *text; /* NULL if the field is a number */
    int64_t number;
} tsp_BagField;

/* Calls `handler` for each row. docs/bags.md names the fields; look for them by name, since a later
 * server may have more. They are valid during the call, which must not use the connection. The rows
 * are not all of one moment. */
TSP_API int tsp_reportBags(tsp_Bags b, tsp_BagReport report,
                           void (*handler)(void *data, const tsp_BagField *fields, int count),
                           void *data);

/* Draining moves all bags out of a directory, and keeps new ones out, even after a restart, until
 * it is refilled. Rebalancing evens out each store, and then the other bags, over the directories
 * that are not drained; refilling does that too. Each returns the number of bags that it moved.
 *
 * Others go on using the bags. A move is one call, so connect with no timeout. What is interrupted
 * can be repeated. Only the server's own user and root may drain and refill. */
TSP_API int64_t tsp_drainBags(tsp_Bags b, int64_t directory);
TSP_API int64_t tsp_refillBags(tsp_Bags b, int64_t directory);
TSP_API int64_t tsp_rebalanceBags(tsp_Bags b);

#ifdef __cplusplus
}
#endif

#endif
