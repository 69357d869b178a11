/* The server's state.
 *
 * Each client has a thread, which reads the bags and writes the log. Each directory has a worker,
 * which alone writes its bags' files. Mutexes are taken in this order: the server's
 * `checkpointing`, a bag's `carrying`, its `mutex`, the log's, a directory's, the
 * server's `mutex`. No disk is touched under the last two. */
#ifndef BAGD_STATE_H
#define BAGD_STATE_H

#include "servers/bags/base.h"
#include "servers/bags/budget.h"
#include "servers/bags/events.h"
#include "servers/bags/holes.h"
#include "servers/bags/log.h"
#include "servers/bags/rights.h"
#include "servers/bags/runs.h"
#include "support/lock.h"

#include <stdatomic.h>

typedef struct Server Server;
typedef struct Bag Bag;
typedef struct Session Session;
typedef struct Transaction Transaction;
typedef struct Shrinking Shrinking;
typedef struct OpenFile OpenFile;
typedef struct Watcher Watcher;

typedef struct {
    Server *server;
    char *path;
    File file;
    LockFile *marker;
    uint64_t id;
    int64_t number;

    pthread_t worker;
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    Bag *first_queued, *last_queued;
    uint64_t flushes_asked, flushes_done, pings_asked, pings_done;
    bool has_worker, must_stop;
    _Atomic(uint64_t) has_ample_room_until; /* in milliseconds */
    atomic_bool is_drained, is_dead;
    tsp_Error death; /* set before that */
} Directory;

/* What a bag is, apart from its pages. */
typedef struct {
    bool exists;
    uint64_t sizes[BAG_FILES]; /* in pages */
    uint64_t digest;           /* its share of the summary's */
} Shape;

#define UNCOMMITTED UINT64_MAX

/* One transaction's deferred actions on one bag: its entry in the LogMap. */
typedef struct Intentions Intentions;
struct Intentions {
    Intentions *older, *newer;
    _Atomic(Position) commit;
    Shape shape; /* after them */
    Runs runs;   /* their places are positions */
    Queue records;
    uint64_t bytes;
    uint64_t promised; /* room on the disk, until they are carried out */
};

/* The pages that have been overwritten in the base, as they were at one commit. */
typedef struct Snapshot Snapshot;
struct Snapshot {
    Snapshot *older, *newer;
    Position position;
    Shape shape;
    size_t users;
    Runs runs; /* their places are offsets in the file */
    File file;
    uint64_t file_size;
    bool is_lost;
};

/* Where to put items. Whoever has the bag's update lock, or its SPACE, may change it. */
typedef struct {
    bool has_holes;
    Holes holes;
    uint64_t searched; /* the undefined items below this are in `freed` */
    Words freed;       /* a heap, lowest first */
} Space;

/* What a lock is on: an item, by its number, or one of these. */
typedef uint64_t Entity;

#define WHOLE_BAG UINT64_MAX
#define ANY_ITEM (UINT64_MAX - 1) /* none as yet; it only conflicts with the whole bag */
#define SPACE (UINT64_MAX - 2)    /* the bag's pages, while a commit places its items in them */

typedef struct {
    int64_t item;
    uint8_t *data; /* NULL deletes it */
    size_t size;
} PendingItem;

/* One transaction's changes to items of one bag, which have no pages yet. */
typedef struct {
    ARRAY_OF(PendingItem) list;
    Map places; /* by item: its index + 1 */
    uint64_t next_insert;
} Pending;

/* What one transaction has of one bag. Its locks change under the server's mutex. */
typedef struct Use Use;
struct Use {
    Transaction *transaction;
    Bag *bag;
    Use *next_of_transaction, *next_of_bag;
    OpenFile *implied; /* the handle that the bag's number stands for */
    int lock;          /* on the whole bag: 0, or a tsp_BagLock */
    int intent;        /* the strongest of its other locks */
    Map entity_locks;
    Pending pending;
    Intentions *intentions;
    Snapshot *snapshot;
    bool has_created, has_failed, needs_worker;
};

/* What has been carried out since a move last looked. A member is BAG_FILES times a block's number,
 * plus its file. */
enum { BLOCK_PAGES = 4096 };

typedef struct {
    Bitset blocks;
    bool is_spoiled; /* the bag was deleted, or memory ran out */
} Changes;

/* One lasts as long as the server, and serves each bag that has its number in turn. */
struct Bag {
    uint32_t number;
    _Atomic(Directory *) directory;

    pthread_mutex_t carrying; /* held to change the base */
    Changes *changes;         /* during a move */

    pthread_mutex_t mutex;
    pthread_cond_t drained;
    Header header;
    bool is_damaged;
    Base base;
    Shape shape;           /* of the base */
    uint64_t tail_end;     /* of the data file, while that is longer than the shape says; or 0 */
    bool has_blank_blocks; /* in its item table, perhaps */
    Intentions *oldest, *newest;
    atomic_size_t waiting_intentions;
    Snapshot *oldest_snapshot, *newest_snapshot;
    Space space;

    /* Under the server's mutex. */
    bool is_taken; /* the number is not free, even if nothing uses it */
    size_t users;  /* uses and holds */
    Use *lockers;
    Session *waiters;
    size_t sharers; /* holds */
    Session *owner;
    Watcher *watchers;
    atomic_bool is_watched; /* a commit reads this without the mutex */

    /* Under the mutex of the directory that it is queued for. */
    atomic_bool is_queued;
    Bag *next_queued;
};

typedef enum {
    LOCKING,
    SNAPSHOT,
    GLANCE /* one read, outside any transaction */
} TransactionKind;

struct Transaction {
    Session *session;
    _Atomic(TransactionKind) kind;
    uint64_t id;
    Position sees; /* the last commit, unless it is LOCKING */
    Use *uses;
    Map uses_by_number;
    ARRAY_OF(OpenFile *) open_files; /* changed under the server's mutex */
    size_t numbered_files;
    uint64_t kept_bytes; /* for locks on items, and pending changes */
    Loan loan;           /* for those */
    bool is_rolled_back;
    _Atomic(Position) log_start; /* not after its first record; 0 if it has none */
    _Atomic(uint64_t) log_bytes;
    Summary change;
};

struct Session {
    Server *server;
    Session *previous, *next;
    int socket;
    uid_t user;
    pid_t process;
    uint64_t number;
    bool may_write, has_greeted, last_has_failed, stops_server;
    bool has_more_input; /* after the request that is being served */
    uint64_t lock_timeout_ms;
    Position seen; /* a later snapshot must be no older */
    Map holds;     /* by bag number */
    atomic_bool in_transaction;
    Transaction transaction, single; /* the client's, and that of a call outside it */
    Shrinking *shrinking;
    Loan request_loan, reply_loan, plan_loan;
    uint64_t lacked;              /* the bytes that a reply could not borrow at once, or 0 */
    _Atomic(uint64_t) idle_since; /* in milliseconds; 0 while it is served */

    /* Under the server's mutex. */
    pthread_cond_t granted;
    Use *awaited;
    Entity awaited_entity;
    int awaited_lock;
    bool is_victim; /* of a deadlock */
    Session *next_waiter;
    uint64_t visit; /* of the search for deadlock */
};

/* How long a client waits for memory. */
static inline uint64_t session_patience_ms(const Session *session) {
    enum { LONGEST_MS = 20000 };
    return session->lock_timeout_ms ? min64(session->lock_timeout_ms, LONGEST_MS) : LONGEST_MS;
}

struct Server {
    File home;
    LockFile *lock;
    Events events;
    Log log;
    Budget budget;
    Writers writers;
    uint64_t id;
    ARRAY_OF(Directory) directories;

    pthread_mutex_t checkpointing;
    _Atomic(uint64_t) format;  /* of server.state */
    uint64_t reported_segment; /* at which a checkpoint was last said to be held up */
    pthread_t checkpointer, listener;
    bool has_checkpointer, has_listener;
    int socket, stop_signal;
    File socket_directory;
    char *socket_name;
    ino_t socket_inode;

    pthread_mutex_t mutex;
    pthread_cond_t changed;
    ARRAY_OF(Bag *) bags; /* the routing table, by number; NULL for one never used */
    size_t lowest_free, next_directory;
    Session *sessions;
    size_t session_count;
    Map open_files;
    uint64_t next_handle, last_session, visits;
    _Atomic(uint64_t) next_transaction;
    bool log_has_news, is_stopping;
    atomic_bool has_failed;
};

#endif
