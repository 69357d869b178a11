/* The Tycoon Store Protocol: a persistent heap of untyped objects.
 *
 * Read this first
 * ---------------
 * - Nothing is stored until a commit, and tsp_closeStore does not commit.
 * - The default failure handler ends the process. See "Failures" for the alternatives.
 * - An OID stays the same for the life of its handle, and means nothing to any other handle.
 * - Once an enumerator is set, creating an object or committing may collect. Every OID that the
 *   program still needs must then be reachable or enumerated.
 * - A handle serves one thread at a time, any thread, in the process that opened it. After fork
 *   the child may only close it. Two handles in one process behave as two processes.
 * - Only a failure handler or a gc handler may leave by longjmp. Other callbacks must return.
 * - Reads and tag operations are inline under GCC and Clang. Each is an exported function too, and
 *   defining TSP_NO_INLINE before this header gives only those.
 * - Later releases may add values to any enumeration or mask, and may reword any message.
 *
 * States
 * ------
 *                create                prepareCommit
 *   non-existent ------>  OPEN  ------------------------>  COMMITTABLE
 *        ^                |  ^  <------------------------
 *        | delete   close |  | open   commit, rollback
 *        |                v  |
 *        +-------------- closed
 *
 * A call that reads, changes or collects objects or the root needs OPEN, and fails with ERROR in
 * any other state. Calls on values, handlers, errors and statistics work in every state. After
 * COMMIT_UNKNOWN the handle is broken: it only closes.
 *
 * Any call that takes an OID fails with ERROR if the word names no object, and may fail with IO,
 * CORRUPT or OUT_OF_MEMORY while it loads the object. Any call that changes an object fails with
 * ERROR if the object is immutable or open, and with READ_ONLY if the object is stored and the
 * handle has mode=ro. These failures are not repeated below.
 */
#ifndef TSP_H
#define TSP_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#if defined(__GNUC__)
#define TSP_API __attribute__((visibility("default")))
#define TSP_PRINTF(format, first) __attribute__((__format__(__printf__, format, first)))
#else
#define TSP_API
#define TSP_PRINTF(format, first)
#endif

#define TSP_VERSION "1.1.0"

/* ---- Types ---------------------------------------------------------------------------------- */

typedef int tsp_Bool;
enum { tsp_FALSE = 0, tsp_TRUE = 1 };

typedef uint8_t tsp_Byte;
typedef uint64_t tsp_Word;
typedef int64_t tsp_Value;      /* a client's integer, of which 63 bits are stored */
typedef tsp_Word tsp_Tagged;    /* an OID or an immediate */
typedef tsp_Word tsp_OID;       /* names an object */
typedef tsp_Word tsp_Immediate; /* holds a tsp_Value */
typedef tsp_Word tsp_Format;    /* a built-in format, ORed with client bits */
typedef struct tsp_Handle *tsp_Store;

/* The immediate for 0. New slots and new meta values hold it. */
#define tsp_NIL ((tsp_Tagged)0)

enum {
    tsp_Format_TAGGED = 0,      /* slots are tsp_Tagged, and keep what they name alive */
    tsp_Format_WORD = 1,        /* slots are 64 raw bits, never OIDs */
    tsp_Format_BYTE = 2,        /* slots are bytes */
    tsp_Format_MASK = 3,        /* selects the built-in format */
    tsp_Format_CLIENT_SHIFT = 2 /* position of the lowest client bit */
};

/* Client bits from this value up belong to libtsp's own packages, such as tsp/value.h. */
#define tsp_FIRST_RESERVED_CLIENT_BITS 0x3f00

/* The most bytes that one object's slots may take, on every backend. */
#define tsp_MAX_OBJECT_BYTES 2000000000

typedef enum {
    tsp_Failure_NONE = 0,
    tsp_Failure_ERROR = 1,           /* misuse: a bad argument, or the wrong state */
    tsp_Failure_DEADLOCK = 2,        /* the transaction has been rolled back; retry it */
    tsp_Failure_STORE_FULL = 3,      /* the disk, a quota or the store's address space is full */
    tsp_Failure_OUT_OF_MEMORY = 4,   /* main memory ran out */
    tsp_Failure_COMMIT = 5,          /* nothing was stored, and the transaction is rolled back */
    tsp_Failure_NOT_FOUND = 6,       /* there is no store at the address */
    tsp_Failure_EXISTS = 7,          /* something is already at the address */
    tsp_Failure_LOCKED = 8,          /* another handle is in the way */
    tsp_Failure_READ_ONLY = 9,       /* the handle or the file system allows no change */
    tsp_Failure_CORRUPT = 10,        /* damaged data, or data that is not of the expected kind */
    tsp_Failure_IO = 11,             /* the system or a stream function reported an error */
    tsp_Failure_CONFLICT = 12,       /* another writer won; rolled back; retry */
    tsp_Failure_DENIED = 13,         /* permission was refused */
    tsp_Failure_UNSUPPORTED = 14,    /* a newer format, or something this build cannot do */
    tsp_Failure_COMMIT_UNKNOWN = 15, /* the commit may or may not be stored; close and reopen */
    tsp_Failure_CANCELLED = 16       /* the progress handler asked to stop */
} tsp_Failure;

typedef struct {
    tsp_Failure code;
    char message[512];
} tsp_Error;

/* ---- The library ---------------------------------------------------------------------------- */

/* Optional, and harmless to repeat: the library needs no set-up. */
TSP_API void tsp_init(void);

/* The version of the library in use, which may be later than TSP_VERSION. A static string. */
TSP_API const char *tsp_version(void);

/* The URI scheme, and a one-line description, of the backend numbered `index` from 0; NULL past
 * the last. The strings live as long as the process. */
TSP_API const char *tsp_backendScheme(tsp_Word index);
TSP_API const char *tsp_backendSummary(tsp_Word index);

/* ---- Stores ---------------------------------------------------------------------------------
 *
 * A URI is SCHEME:PLACE?OPTION=VALUE&..., or a bare path, which opens whichever store is there and
 * creates an LMDB one. Paths are taken as typed, with no % decoding. Options follow the last "?".
 *
 *   mode=ro     read only; the handle may still make objects of its own, which are never stored
 *   mode=salvage  the same, and opens as much of a damaged store as it can; for tsp_salvage
 *   cache=64M   bound on memory for unchanged stored objects (suffixes K, M, G)
 *   young=8M    least allocation between automatic collections; 0 collects at every chance
 *   timeout=MS  how long to wait for a lock; 0 by default, which on a server means its own limits
 *   layers=A,B  at creation: the layers that the store records, and always opens with
 *   gc=auto     once an enumerator is set, also collect stored garbage, in steps; "off" by default
 *   grace=MS    on a server: how long gc=auto leaves garbage alone; 5 minutes by default
 *   at=NAME     read only, and see the store as it was at that savepoint
 *   sync=off    skip syncing: a power cut may then destroy the store
 *
 * The calls that take a tsp_Error return NULL or tsp_FALSE and describe the failure there. Given a
 * NULL `error` they print the message and end the process. A bad URI is ERROR.
 */

/* Creates a store, commits `root`, which must be an immediate, and returns it OPEN. Fails with
 * EXISTS if anything is at that place. A crash leaves the whole store or none. */
TSP_API tsp_Store tsp_createStore(const char *uri, tsp_Immediate root, tsp_Error *error);

/* Opens a store, recovering it first if it was interrupted. Fails with NOT_FOUND, LOCKED, CORRUPT
 * (damaged, or not a store), UNSUPPORTED (a newer format), DENIED or IO. */
TSP_API tsp_Store tsp_openStore(const char *uri, tsp_Error *error);

/* Discards uncommitted changes and frees the handle, with all its OIDs and opened objects. Works
 * in every state, but not from a callback of the same handle. Ignores NULL. */
TSP_API void tsp_closeStore(tsp_Store s);

/* Removes a closed store's own files, and nothing else. Fails with NOT_FOUND, LOCKED if it is open
 * anywhere, or CORRUPT if what is there is not a store. */
TSP_API tsp_Bool tsp_deleteStore(const char *uri, tsp_Error *error);

/* Moves a closed store to this release's layout, which earlier releases refuse with UNSUPPORTED.
 * If it is interrupted, the store is whole in one layout or the other. Does nothing to a store that
 * needs no upgrade. Fails as tsp_openStore does, or with LOCKED if the store is in use. */
TSP_API tsp_Bool tsp_upgradeStore(const char *uri, tsp_Error *error);

/* Opens the store, calls tsp_compact, and closes it. */
TSP_API tsp_Bool tsp_compactStore(const char *uri, tsp_Error *error);

/* Creates a store with the root tsp_NIL that stays invisible, through any number of commits, until
 * tsp_publishStore. Closing it before that removes it. With `replace`, a store of the same backend
 * may already be at that place: it is locked now, and stays whole until the draft replaces it. So
 * may an empty file, where a store is one file. A backend without the capability DRAFTS shows the
 * store from the start, and cannot replace one. */
TSP_API tsp_Store tsp_draftStore(const char *uri, tsp_Bool replace, tsp_Error *error);

/* Atomically puts a draft, as last committed, in its place. The handle stays OPEN on it. Fails with
 * ERROR if the store is no draft; after any other failure the handle only closes. */
TSP_API tsp_Bool tsp_publishStore(tsp_Store s);

/* The store's layers from the bottom up, such as "savepoint,acl" or "". Valid until they change. */
TSP_API const char *tsp_layers(tsp_Store s);
TSP_API tsp_Bool tsp_hasLayer(tsp_Store s, const char *name);

/* Gives a draft these layers and no others, and commits. What a dropped layer kept is lost. Fails
 * with ERROR for an unknown layer or a store that is no draft; after any other failure the handle
 * only closes. */
TSP_API tsp_Bool tsp_setLayers(tsp_Store s, const char *list);

/* A name for the store in messages: its URI, with no password and few options, so not one to open.
 * And its backend's scheme. Both are valid until the handle closes. */
TSP_API const char *tsp_storeName(tsp_Store s);
TSP_API const char *tsp_storeScheme(tsp_Store s);

enum {
    tsp_Capability_DURABLE = 1,      /* commits outlive the handle */
    tsp_Capability_TWO_PHASE = 2,    /* a successful prepare guarantees the commit */
    tsp_Capability_SNAPSHOTS = 4,    /* mode=ro handles may be open beside a writer */
    tsp_Capability_MANY_WRITERS = 8, /* several writers at once, serializable */
    tsp_Capability_FILES = 16,       /* its place is a path, at or under which are all its files */
    tsp_Capability_DRAFTS = 32,      /* a draft is invisible, and can replace a store */
    tsp_Capability_MAPPED = 64       /* damage to the engine's own pages can crash the process */
};

/* A mask of tsp_Capability values: of an open store, or of any store with this URI. The second
 * touches no store; it fails, as tsp_openStore does, only on a bad URI. */
TSP_API tsp_Word tsp_capabilities(tsp_Store s);
TSP_API tsp_Bool tsp_uriCapabilities(const char *uri, tsp_Word *capabilities, tsp_Error *error);

typedef enum {
    tsp_Statistic_DISK_BYTES = 0,       /* size of the store's files now */
    tsp_Statistic_CACHE_BYTES = 1,      /* memory held by unchanged, closed stored objects */
    tsp_Statistic_UNSTORED_OBJECTS = 2, /* objects that exist only in this handle's memory */
    tsp_Statistic_CHANGED_OBJECTS = 3,  /* older objects changed in this transaction */
    /* Totals since the handle was opened: */
    tsp_Statistic_LOADED_OBJECTS = 4,
    tsp_Statistic_WRITTEN_OBJECTS = 5,
    tsp_Statistic_COMMITS = 6,
    tsp_Statistic_COLLECTIONS = 7,
    /* As counted by this handle's latest tsp_check. Bytes are the slots' bytes. */
    tsp_Statistic_STORED_OBJECTS = 8,
    tsp_Statistic_STORED_BYTES = 9,
    tsp_Statistic_REACHABLE_OBJECTS = 10,
    tsp_Statistic_REACHABLE_BYTES = 11,
    tsp_Statistic_OPEN_OBJECTS = 12, /* now, and not counting transient ones */
    tsp_Statistic_CACHE_LIMIT = 13   /* the option cache, in bytes */
} tsp_Statistic;

/* Fails with UNSUPPORTED for an unknown statistic. */
TSP_API tsp_Word tsp_statistic(tsp_Store s, tsp_Statistic which);

/* One pointer for the client, NULL at first. Callbacks reach their context through it. */
TSP_API void tsp_setClientData(tsp_Store s, void *data);
TSP_API void *tsp_getClientData(tsp_Store s);

/* Called now and then during long work, with a static name for the task and the number of objects
 * done. It may call only tsp_getClientData. Returning tsp_FALSE fails the work with CANCELLED. */
typedef tsp_Bool (*tsp_ProgressHandler)(tsp_Store s, const char *task, tsp_Word done);
TSP_API void tsp_setProgressHandler(tsp_Store s, tsp_ProgressHandler handler);

/* ---- Failures -------------------------------------------------------------------------------
 *
 * A failing call changes nothing (a failing commit rolls back), then calls the failure handler.
 * The handler reads the message with tsp_lastError, and may longjmp: nothing leaks and the handle
 * stays sound. If it returns, the process ends.
 *
 * With a NULL handler the call returns zero and its error stays pending. Prepare and commit are
 * then refused until tsp_clearError or tsp_rollback, so that an ignored error cannot be committed.
 */

typedef void (*tsp_FailureHandler)(tsp_Store s, tsp_Failure failure);
TSP_API void tsp_setFailureHandler(tsp_Store s, tsp_FailureHandler handler);
TSP_API tsp_FailureHandler tsp_getFailureHandler(tsp_Store s);

/* The handler of a new handle: prints the message on standard error and exits with status 1. */
TSP_API void tsp_defaultFailureHandler(tsp_Store s, tsp_Failure failure);

/* The latest failure, or NULL if there was none since tsp_clearError, a rollback or a commit. The
 * handle owns the record, and the next failure overwrites it. */
TSP_API const tsp_Error *tsp_lastError(tsp_Store s);
TSP_API void tsp_clearError(tsp_Store s);

/* That failure's code, or NONE; but for COMMIT, what made the commit fail, such as STORE_FULL. */
TSP_API tsp_Failure tsp_lastCause(tsp_Store s);

/* The code's name without its prefix, such as "NOT_FOUND". A static string. */
TSP_API const char *tsp_failureName(tsp_Failure failure);

/* A warning says that a call succeeded, but upkeep that should have followed it could not be done,
 * so that the store's files are growing. It names the cause, and recurs as they grow. The handler
 * may call only tsp_getClientData. A new handle has tsp_defaultWarningHandler, which prints on
 * standard error; NULL drops warnings. */
typedef void (*tsp_WarningHandler)(tsp_Store s, const tsp_Error *warning);
TSP_API void tsp_setWarningHandler(tsp_Store s, tsp_WarningHandler handler);
TSP_API void tsp_defaultWarningHandler(tsp_Store s, const tsp_Error *warning);

/* ---- Tagged values -------------------------------------------------------------------------- */

TSP_API tsp_Bool tsp_isOID(tsp_Tagged t);
TSP_API tsp_Bool tsp_isImmediate(tsp_Tagged t);

/* Fails with ERROR unless -2^62 <= val < 2^62. */
TSP_API tsp_Immediate tsp_valueToImmediate(tsp_Store s, tsp_Value val);

/* The same as a constant expression, as for a case label. It does not check the range. */
#define TSP_IMMEDIATE(val) ((tsp_Immediate)(val) << 1)

/* Fails with ERROR if `imm` is an OID. */
TSP_API tsp_Value tsp_immediateToValue(tsp_Store s, tsp_Immediate imm);

/* The bits of a tsp_Value that are stored (63), and the client bits of a format (14). */
TSP_API tsp_Word tsp_nValueBits(tsp_Store s);
TSP_API tsp_Word tsp_nFormatBits(tsp_Store s);

/* A hint: the largest array that fits one page of the backend. */
TSP_API tsp_Word tsp_nWordsPerPage(tsp_Store s);

/* ---- The root and transactions -------------------------------------------------------------- */

/* The root keeps the persistent graph alive. Setting it fails with READ_ONLY under mode=ro, and
 * with ERROR if `root` is an OID that names no object. */
TSP_API tsp_Tagged tsp_getRoot(tsp_Store s);
TSP_API void tsp_setRoot(tsp_Store s, tsp_Tagged root);

/* Whether the handle was opened with mode=ro. It can still make objects and change those, and a
 * commit succeeds, with nothing to store. */
TSP_API tsp_Bool tsp_isReadOnly(tsp_Store s);

/* Whether a successful tsp_prepareCommit guarantees that there is room and right to commit. */
TSP_API tsp_Bool tsp_hasTwoPhaseCommit(tsp_Store s);

/* OPEN to COMMITTABLE. Fails with ERROR if an object is open, or a word that would be stored names
 * no object. Returns tsp_FALSE without calling the handler if an error is pending, or if a
 * two-phase backend refuses (a full disk, say); tsp_lastError gives the reason. Whatever goes
 * wrong, the state stays OPEN and no change is lost. */
TSP_API tsp_Bool tsp_prepareCommit(tsp_Store s);

/* COMMITTABLE to OPEN. Atomically and durably stores the root, the changed stored objects, and the
 * new objects that those reach. Other new objects stay valid in memory, and are stored by the first
 * commit that reaches them. Fails with COMMIT, CONFLICT or DEADLOCK after rolling back, or with
 * COMMIT_UNKNOWN. With many writers, the next transaction takes its snapshot at the next call. */
TSP_API tsp_Bool tsp_commit(tsp_Store s);

/* Both steps. Here a refused prepare is a failure like any other, and calls the handler. */
TSP_API tsp_Bool tsp_prepareAndCommit(tsp_Store s);

/* OPEN or COMMITTABLE to OPEN. Deletes the objects made since the last commit, restores all others
 * and the root, closes all open objects, and clears the pending error. A reader moves to the newest
 * committed state, as does one of many writers. If that fails the handle only closes, unless it is
 * a server that cannot be reached: then each later call tries again. */
TSP_API void tsp_rollback(tsp_Store s);

/* Call when a transaction has failed, to learn whether to run it again:
 *
 *     do
 *         transfer(s);
 *     while (!tsp_prepareAndCommit(s) && tsp_retry(s));
 *
 * Unless the last error is CONFLICT or DEADLOCK, it does nothing and returns tsp_FALSE. Otherwise
 * it waits for a short random time and rolls back. After several conflicts in a row, other writers'
 * commits wait for the next attempt, which so cannot conflict; end that one soon. What it reads
 * is sure to be durable only once it has committed. */
TSP_API tsp_Bool tsp_retry(tsp_Store s);

/* Sleeps until another handle has made a commit or collection that this one has not moved past, and
 * returns tsp_TRUE; tsp_rollback then moves there. Returns tsp_FALSE once the time is up, so 0 just
 * asks. The progress handler is called each second and after a signal, and can end the wait. Where
 * nobody else can commit while this handle is open, waiting tsp_FOREVER fails with ERROR. */
#define tsp_FOREVER (~(tsp_Word)0)
TSP_API tsp_Bool tsp_waitForCommit(tsp_Store s, tsp_Word timeoutMs);

/* For a runtime that keeps its own copy of what objects hold. The handler is told of each object
 * that a rollback restores, and of each that other handles have changed or freed, when this one
 * moves past their commits. tsp_NIL stands for any object. It may name more than have changed, and
 * may call only tsp_getClientData. NULL at first. */
typedef void (*tsp_StaleHandler)(tsp_Store s, tsp_OID oid);
TSP_API void tsp_setStaleHandler(tsp_Store s, tsp_StaleHandler handler);

/* ---- Objects --------------------------------------------------------------------------------
 *
 * The word calls work on TAGGED and WORD objects, and the byte calls on BYTE objects. The wrong
 * kind, a slot out of range, or a size past tsp_MAX_OBJECT_BYTES fails with ERROR. Words written to
 * a TAGGED object are checked by the commit that would store them.
 */

/* Makes a mutable object whose slots are zero, or all `wInit` or `bInit`. Fails with ERROR if `f`
 * is not a format of the right kind. May collect first, if an enumerator is set. */
TSP_API tsp_OID tsp_newArray(tsp_Store s, tsp_Format f, tsp_Word nSlots);
TSP_API tsp_OID tsp_newArrayInit(tsp_Store s, tsp_Format f, tsp_Word nSlots, tsp_Word wInit);
TSP_API tsp_OID tsp_newByteArray(tsp_Store s, tsp_Format f, tsp_Word nSlots);
TSP_API tsp_OID tsp_newByteArrayInit(tsp_Store s, tsp_Format f, tsp_Word nSlots, tsp_Byte bInit);

/* Makes a transient object of any format, whose slots are zero: a runtime's stack, say. It is never
 * stored, and a commit that reaches it fails with ERROR, as for a word that names no object. No
 * rollback deletes, restores or closes it, and it may stay open through a commit. It can so come to
 * hold OIDs that a rollback has ended; those never name another object. Layers do not see it, so it
 * has no access list, and savepoints leave it alone. In all else it is an ordinary object, and it
 * lives only while it is open or can be reached. */
TSP_API tsp_OID tsp_newTransient(tsp_Store s, tsp_Format f, tsp_Word nSlots);
TSP_API tsp_Bool tsp_isTransient(tsp_Store s, tsp_OID oid);

/* Read or write one slot. Slots are numbered from 0. */
TSP_API tsp_Word tsp_getWord(tsp_Store s, tsp_OID array, tsp_Word iIndex);
TSP_API void tsp_setWord(tsp_Store s, tsp_OID array, tsp_Word iIndex, tsp_Word w);
TSP_API tsp_Byte tsp_getByte(tsp_Store s, tsp_OID array, tsp_Word iIndex);
TSP_API void tsp_setByte(tsp_Store s, tsp_OID array, tsp_Word iIndex, tsp_Byte b);

/* Copy a run of slots to or from the caller's buffer, which may be NULL if the run is empty. */
TSP_API void tsp_getWords(tsp_Store s, tsp_Word nWords, tsp_OID array, tsp_Word iStart,
                          tsp_Word *pwBuffer);
TSP_API void tsp_setWords(tsp_Store s, tsp_Word nWords, tsp_OID array, tsp_Word iStart,
                          const tsp_Word *pwBuffer);
TSP_API void tsp_getBytes(tsp_Store s, tsp_Word nBytes, tsp_OID array, tsp_Word iStart,
                          tsp_Byte *pbBuffer);
TSP_API void tsp_setBytes(tsp_Store s, tsp_Word nBytes, tsp_OID array, tsp_Word iStart,
                          const tsp_Byte *pbBuffer);

/* Copy a run of slots between objects, or within one; the runs may overlap. Moving an OID from a
 * TAGGED object to a WORD object fails with ERROR. */
TSP_API void tsp_moveWords(tsp_Store s, tsp_Word nWords, tsp_OID oidFrom, tsp_Word iFromStart,
                           tsp_OID oidTo, tsp_Word iToStart);
TSP_API void tsp_moveBytes(tsp_Store s, tsp_Word nBytes, tsp_OID oidFrom, tsp_Word iFromStart,
                           tsp_OID oidTo, tsp_Word iToStart);

/* Whether the word names an object. It fails only if the store cannot be read. */
TSP_API tsp_Bool tsp_exists(tsp_Store s, tsp_Tagged word);

/* The number of slots, whatever their width. */
TSP_API tsp_Word tsp_nSlots(tsp_Store s, tsp_OID oid);

/* Changes the number of slots; added slots are zero. Returns `oid`, which never changes. */
TSP_API tsp_OID tsp_resize(tsp_Store s, tsp_OID oid, tsp_Word nSlots);

/* Client bits change freely, and so do TAGGED and WORD. A change to or from BYTE, or to WORD while
 * a slot holds an OID, fails with ERROR. */
TSP_API tsp_Format tsp_getFormat(tsp_Store s, tsp_OID oid);
TSP_API void tsp_setFormat(tsp_Store s, tsp_OID oid, tsp_Format f);

/* Immutability fixes slots, size, format and meta value; only a rollback undoes it. Setting it
 * again does nothing. */
TSP_API tsp_Bool tsp_isImmutable(tsp_Store s, tsp_OID oid);
TSP_API void tsp_setImmutable(tsp_Store s, tsp_OID oid);

/* Every object has one more tagged word, traced like a slot: a place for its class, say. */
TSP_API tsp_Tagged tsp_getMeta(tsp_Store s, tsp_OID oid);
TSP_API void tsp_setMeta(tsp_Store s, tsp_OID oid, tsp_Tagged meta);

/* ---- Objects in memory ----------------------------------------------------------------------
 *
 * Opening returns the address of the slots, aligned for tsp_Word. Opens nest, give the same address
 * and each need a tsp_close. The address is valid until the last of those, a rollback or the close
 * of the store. An open object survives collection, and cannot be changed through its OID.
 */

/* These two are the same: every backend already isolates transactions. */
TSP_API const void *tsp_openRead(tsp_Store s, tsp_OID oid);
TSP_API const void *tsp_openReadLock(tsp_Store s, tsp_OID oid);

/* Counts as a change to every slot. The object may already be open. */
TSP_API void *tsp_openReadWriteLock(tsp_Store s, tsp_OID oid);

/* Fails with ERROR if the object is not open. */
TSP_API void tsp_close(tsp_Store s, tsp_OID oid);

/* ---- Collection ----------------------------------------------------------------------------- */

/* An enumerator calls `visit` on every OID that the program holds outside the store, and calls
 * nothing else but tsp_getClientData. `visit` returns its argument, and ignores immediates and
 * words that name no object. */
typedef tsp_Tagged (*tsp_VisitFunction)(tsp_Store s, tsp_Tagged tagged);
typedef void (*tsp_EnumFunction)(tsp_Store s, tsp_VisitFunction visit);

/* Setting an enumerator also turns on automatic collection of unstored objects. NULL removes it. */
TSP_API void tsp_setEnumerator(tsp_Store s, tsp_EnumFunction enumerate);
TSP_API tsp_EnumFunction tsp_getEnumerator(tsp_Store s);

/* The gc handler runs for every explicit and automatic collection, and collects by calling
 * tsp_garbageCollect; one that does not, skips the collection. It may use the store. A new handle
 * has tsp_garbageCollect itself, and setting NULL restores that. */
typedef void (*tsp_GcHandler)(tsp_Store s);
TSP_API void tsp_setGcHandler(tsp_Store s, tsp_GcHandler handler);
TSP_API tsp_GcHandler tsp_getGcHandler(tsp_Store s);

/* Calls the gc handler. */
TSP_API void tsp_gc(tsp_Store s);

/* Frees, in memory and on disk, what is not reachable from the committed root, the current root,
 * open objects or the enumerator. It commits nothing, and a rollback works as before. In an
 * automatic collection, and under mode=ro, it frees only unstored objects. If it meets damage it
 * fails with CORRUPT. A collection that fails may already have freed the garbage. */
TSP_API void tsp_garbageCollect(tsp_Store s);

/* Collects, then gives the free space back to the file system. It needs room for a copy of the live
 * data. Fails with READ_ONLY, or with LOCKED (having collected) while readers are open. */
TSP_API tsp_Bool tsp_compact(tsp_Store s);

/* Reads the whole committed state and verifies every checksum and reference. Calls `report`, if not
 * NULL, with each problem, and returns their number. The text is valid during that call, in which
 * only tsp_getClientData may be used. Damage is not a failure of this call. */
typedef void (*tsp_ProblemHandler)(tsp_Store s, const char *problem);
TSP_API tsp_Word tsp_check(tsp_Store s, tsp_ProblemHandler report);

/* Returns a new TAGGED array of the stored objects that the committed root does not reach: garbage,
 * and whatever damage has cut off. A collection that stopped half way can leave garbage that leads
 * to freed objects. That is listed only if the store is damaged too, or under mode=salvage; and a
 * commit that would store a reference to it fails with ERROR. */
TSP_API tsp_OID tsp_findOrphans(tsp_Store s);

/* ---- TXR: graphs as byte streams ------------------------------------------------------------ */

/* Both return the number of bytes moved, which may be fewer than asked. Zero, or more than asked
 * (such as -1), means the end of the stream or an error. */
typedef tsp_Word (*tsp_WriteFunction)(void *handle, tsp_Byte *pbBuffer, tsp_Word nBytes);
typedef tsp_Word (*tsp_ReadFunction)(void *handle, tsp_Byte *pbBuffer, tsp_Word nBytes);

/* Writes the graph that `tagged` reaches, uncommitted changes included, and returns the number of
 * bytes. The same graph gives the same bytes on every backend. Fails with IO if `wr` does. */
TSP_API tsp_Word tsp_extern(tsp_Store s, tsp_Tagged tagged, void *handle, tsp_WriteFunction wr);

/* Writes the whole store: the root's graph, and what its layers keep, such as savepoints and access
 * lists. Without layers it is tsp_extern of the root. Only tsp_internRoot reads the difference. */
TSP_API tsp_Word tsp_externStore(tsp_Store s, void *handle, tsp_WriteFunction wr);

/* tsp_extern for a damaged store. A reference to an object that cannot be read is written as
 * tsp_NIL, and described to `lost`, which may be NULL. */
TSP_API tsp_Word tsp_salvage(tsp_Store s, tsp_Tagged tagged, void *handle, tsp_WriteFunction wr,
                             tsp_ProblemHandler lost);

/* Reads one stream, and no byte more, into new objects, and returns the copy of its top value.
 * A cut, altered or foreign stream fails with CORRUPT, and a newer one with UNSUPPORTED. */
TSP_API tsp_Tagged tsp_intern(tsp_Store s, void *handle, tsp_ReadFunction rd);

/* Interns a stream as the root and commits. It also commits along the way, so that a graph larger
 * than memory loads; a failure can leave part of it committed, so use it on a draft. A stream
 * from a layered store also replaces the store's layers with its own. */
TSP_API tsp_Bool tsp_internRoot(tsp_Store s, void *handle, tsp_ReadFunction rd);

/* The handlers below let a client choose how an object's contents are written; the library writes
 * its format, size, meta value and immutability. They run inside a compound call (see tsp_enter),
 * and refuse with tsp_fail. `xdr`, `handle` and the stream function are valid until they return. */
typedef struct tsp_Transfer *tsp_XDR;

/* Writes the contents of `oid` with `wr`, tsp_externTagged or tsp_externObject, and returns the
 * number of bytes. The default is tsp_externObject, and setting NULL restores it. Once a handler
 * writes anything but that, the stream needs a matching intern handler. */
typedef tsp_Word (*tsp_ExternHandler)(tsp_Store s, tsp_XDR xdr, tsp_OID oid, void *handle,
                                      tsp_WriteFunction wr);
TSP_API void tsp_setExternHandler(tsp_Store s, tsp_ExternHandler externHandler);
TSP_API tsp_ExternHandler tsp_getExternHandler(tsp_Store s);
TSP_API tsp_Word tsp_externObject(tsp_Store s, tsp_XDR xdr, tsp_OID oid, void *handle,
                                  tsp_WriteFunction wr);

/* Writes one tagged value; an object that it names joins the stream. Returns the bytes written. */
TSP_API tsp_Word tsp_externTagged(tsp_Store s, tsp_XDR xdr, tsp_Tagged tagged);

/* Reads all that the extern handler wrote, with `rd`, tsp_internTagged or tsp_internObject, and
 * returns the object, new or not. The library sets the meta value and immutability afterwards, so
 * leave the object mutable. An object in `taggedMeta` exists, but its references may not be filled
 * in yet; where meta values form a cycle, one of them arrives here as tsp_NIL. `nSlots` is only the
 * stream's claim. The default is tsp_internObject, and setting NULL restores it. */
typedef tsp_OID (*tsp_InternHandler)(tsp_Store s, tsp_XDR xdr, tsp_Tagged taggedMeta, tsp_Format f,
                                     tsp_Bool fImmutable, tsp_Word nSlots, void *handle,
                                     tsp_ReadFunction rd);
TSP_API void tsp_setInternHandler(tsp_Store s, tsp_InternHandler internHandler);
TSP_API tsp_InternHandler tsp_getInternHandler(tsp_Store s);
TSP_API tsp_OID tsp_internObject(tsp_Store s, tsp_XDR xdr, tsp_Tagged taggedMeta, tsp_Format f,
                                 tsp_Bool fImmutable, tsp_Word nSlots, void *handle,
                                 tsp_ReadFunction rd);

/* Reads one tagged value into a slot of `array`: at once, or when the object it names arrives. */
TSP_API void tsp_internTagged(tsp_Store s, tsp_XDR xdr, tsp_OID array, tsp_Word iIndex);

/* Called on each interned object, in stream order, once the whole graph is verified and linked.
 * NULL at first. */
typedef void (*tsp_InternVisit)(tsp_Store s, tsp_OID oid);
TSP_API void tsp_setInternVisit(tsp_Store s, tsp_InternVisit visit);
TSP_API tsp_InternVisit tsp_getInternVisit(tsp_Store s);

/* ---- Building calls out of calls ------------------------------------------------------------
 *
 * Between tsp_enter and tsp_leave, calls form one compound call that succeeds or changes nothing.
 * Inside it no handler is called: a failing call returns zero, and tsp_lastError gives the first
 * failure since the outermost tsp_enter. Nothing is collected, and prepare, rollback and collection
 * fail with ERROR. Pairs nest. Once an inner pair has failed, tsp_clearError does nothing. Close
 * what you open, even after a failure.
 */

TSP_API void tsp_enter(tsp_Store s);

/* Returns whether all went well. If not, the outermost tsp_leave undoes every change since its
 * tsp_enter, and then fails with that first failure; so free your own memory before calling it. */
TSP_API tsp_Bool tsp_leave(tsp_Store s);

/* Fails as a library call would. The store's name is put before the printf-style message. */
TSP_API void tsp_fail(tsp_Store s, tsp_Failure failure, const char *format, ...) TSP_PRINTF(3, 4);

/* Fails with an error that the library has reported before, just as it is. */
TSP_API void tsp_raise(tsp_Store s, const tsp_Error *error);

/* Calls the progress handler. Fails with CANCELLED, and returns tsp_FALSE, if it asks to stop. */
TSP_API tsp_Bool tsp_reportProgress(tsp_Store s, const char *task, tsp_Word done);

/* A library's own state on a handle: `nBytes` of zeros on the first call with a `key` (any address
 * unique to the library), and the same block after that. It is freed when the handle closes. */
TSP_API void *tsp_attachment(tsp_Store s, const void *key, tsp_Word nBytes);

/* ---- The window -----------------------------------------------------------------------------
 *
 * Nothing from here on is for programs to name. A handle starts with a window on the objects that
 * can be read with no further check. An inline call that does not find its object there asks the
 * library. The library closes the window by showing one entry that matches nothing, so a later
 * release may keep its objects in any other way.
 */

#if defined(__GNUC__)
#define TSP_ALIASES __attribute__((__may_alias__))
#else
#define TSP_ALIASES
#endif

enum { tsp_Window_READABLE = 1, tsp_Window_IMMUTABLE = 2 };

/* The slots follow it. */
typedef struct TSP_ALIASES tsp_WindowEntry {
    tsp_Tagged meta;
    tsp_OID oid;
    int32_t size; /* the slots, if they are words and it is READABLE; or else -1 less that number */
    uint16_t format, flags;
} tsp_WindowEntry;

typedef struct TSP_ALIASES tsp_Window {
    const void *buckets; /* pointers to entries, of which a word's is number (word & mask) / 2 */
    tsp_Word mask;       /* even */
    tsp_Word lookAhead;  /* the library wants to hear of reads of a word with any of these bits */
    tsp_Word metaFlags;  /* an entry with any of these flags shows its true meta value */
} tsp_Window;

enum {
    tsp_Window_GET_WORD = 0,
    tsp_Window_GET_BYTE = 1,
    tsp_Window_N_SLOTS = 2,
    tsp_Window_GET_FORMAT = 3,
    tsp_Window_IS_IMMUTABLE = 4,
    tsp_Window_GET_META = 5,
    tsp_Window_TO_IMMEDIATE = 6,
    tsp_Window_TO_VALUE = 7
};

/* A variable is bound before the program starts, where a function may wait for its first call. So
 * an older library, which has no window, refuses the program before it can look for one. */
TSP_API extern tsp_Word (*const tsp_windowMiss)(tsp_Store s, tsp_Word word, tsp_Word index,
                                                int call);

#if defined(__GNUC__) && !defined(TSP_NO_INLINE)

/* Such a definition is only ever inlined. The function's address is still the library's. */
#define TSP_INLINE extern __inline__ __attribute__((__gnu_inline__))
#define TSP_USUALLY(condition) __builtin_expect(!!(condition), 1)
#ifdef __cplusplus
#define TSP_CAST(Type, value) static_cast<Type>(value)
#else
#define TSP_CAST(Type, value) ((Type)(value))
#endif
#define TSP_VIEW(Type, pointer) TSP_CAST(Type const *, TSP_CAST(const void *, pointer))
#define TSP_WINDOW(s) TSP_VIEW(tsp_Window, s)

typedef const tsp_WindowEntry *TSP_ALIASES tsp_WindowBucket;
#define TSP_ENTRY(s, word)                                                                         \
    (*TSP_VIEW(tsp_WindowBucket, TSP_VIEW(char, TSP_WINDOW(s)->buckets) +                          \
                                     ((word)&TSP_WINDOW(s)->mask) * (sizeof(void *) / 2)))
#define TSP_SHOWS(entry, word, wanted)                                                             \
    TSP_USUALLY((entry)->oid == (word) && ((entry)->flags & (wanted)))

TSP_INLINE tsp_Bool tsp_isOID(tsp_Tagged t) {
    return (t & 1) != 0;
}

TSP_INLINE tsp_Bool tsp_isImmediate(tsp_Tagged t) {
    return (t & 1) == 0;
}

TSP_INLINE tsp_Immediate tsp_valueToImmediate(tsp_Store s, tsp_Value val) {
    const tsp_Word bits = TSP_CAST(tsp_Word, val);
    return TSP_USUALLY((bits ^ bits << 1) >> 63 == 0)
               ? bits << 1
               : tsp_windowMiss(s, bits, 0, tsp_Window_TO_IMMEDIATE);
}

TSP_INLINE tsp_Value tsp_immediateToValue(tsp_Store s, tsp_Immediate imm) {
    return TSP_USUALLY((imm & 1) == 0)
               ? TSP_CAST(tsp_Value, imm) >> 1
               : TSP_CAST(tsp_Value, tsp_windowMiss(s, imm, 0, tsp_Window_TO_VALUE));
}

TSP_INLINE tsp_Word tsp_getWord(tsp_Store s, tsp_OID array, tsp_Word iIndex) {
    const tsp_WindowEntry *entry = TSP_ENTRY(s, array);
    if (TSP_USUALLY(entry->oid == array && iIndex >> 31 == 0 &&
                    TSP_CAST(int32_t, iIndex) < entry->size)) {
        const tsp_Word word = TSP_VIEW(tsp_Word, entry + 1)[iIndex];
        if (TSP_USUALLY((word & TSP_WINDOW(s)->lookAhead) == 0))
            return word;
    }
    return tsp_windowMiss(s, array, iIndex, tsp_Window_GET_WORD);
}

TSP_INLINE tsp_Byte tsp_getByte(tsp_Store s, tsp_OID array, tsp_Word iIndex) {
    const tsp_WindowEntry *entry = TSP_ENTRY(s, array);
    if (TSP_SHOWS(entry, array, tsp_Window_READABLE) &&
        TSP_USUALLY(entry->size < 0 && iIndex < TSP_CAST(tsp_Word, -1 - entry->size)))
        return TSP_VIEW(tsp_Byte, entry + 1)[iIndex];
    return TSP_CAST(tsp_Byte, tsp_windowMiss(s, array, iIndex, tsp_Window_GET_BYTE));
}

TSP_INLINE tsp_Word tsp_nSlots(tsp_Store s, tsp_OID oid) {
    const tsp_WindowEntry *entry = TSP_ENTRY(s, oid);
    return TSP_SHOWS(entry, oid, tsp_Window_READABLE)
               ? TSP_CAST(tsp_Word, entry->size < 0 ? -1 - entry->size : entry->size)
               : tsp_windowMiss(s, oid, 0, tsp_Window_N_SLOTS);
}

TSP_INLINE tsp_Format tsp_getFormat(tsp_Store s, tsp_OID oid) {
    const tsp_WindowEntry *entry = TSP_ENTRY(s, oid);
    return TSP_SHOWS(entry, oid, tsp_Window_READABLE)
               ? entry->format
               : tsp_windowMiss(s, oid, 0, tsp_Window_GET_FORMAT);
}

TSP_INLINE tsp_Bool tsp_isImmutable(tsp_Store s, tsp_OID oid) {
    const tsp_WindowEntry *entry = TSP_ENTRY(s, oid);
    return TSP_SHOWS(entry, oid, tsp_Window_READABLE)
               ? (entry->flags & tsp_Window_IMMUTABLE) != 0
               : tsp_windowMiss(s, oid, 0, tsp_Window_IS_IMMUTABLE) != 0;
}

TSP_INLINE tsp_Tagged tsp_getMeta(tsp_Store s, tsp_OID oid) {
    const tsp_WindowEntry *entry = TSP_ENTRY(s, oid);
    return TSP_SHOWS(entry, oid, TSP_WINDOW(s)->metaFlags)
               ? entry->meta
               : tsp_windowMiss(s, oid, 0, tsp_Window_GET_META);
}

#undef TSP_INLINE
#undef TSP_USUALLY
#undef TSP_CAST
#undef TSP_VIEW
#undef TSP_WINDOW
#undef TSP_ENTRY
#undef TSP_SHOWS
#endif
#undef TSP_ALIASES

#ifdef __cplusplus
}
#endif

#endif
