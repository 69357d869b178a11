/* The databases of a CPOMS store, through an ordinary handle.
 *
 * A handle starts with one database open: its home, which the URI names and whose root is
 * tsp_getRoot. The calls here open others, which stay open until the handle closes. Objects of all
 * open databases may refer to each other. A new object is stored in the database of the object that
 * first reaches it, and one commit is atomic over all of them.
 *
 * - Every call needs an OPEN handle on a CPOMS store with no layers, and otherwise fails with ERROR
 *   or UNSUPPORTED.
 * - Only roots are part of the transaction. The other calls take effect at once, atomically and
 *   durably; they fail with COMMIT_UNKNOWN if a sync leaves that in doubt, and the handle stays
 *   sound.
 * - A name has 1 to 14 bytes; an unknown one fails with NOT_FOUND. A NULL password is an empty one.
 * - A database's owner and the privileged user need no password. The privileged user is root, or
 *   whoever owns the store's LINKFILE or its directory. A refusal is DENIED.
 * - Passwords guard against mistakes. The files' permissions are the real barrier.
 */
#ifndef TSP_CPOMS_H
#define TSP_CPOMS_H

#include <tsp.h>

#ifdef __cplusplus
extern "C" {
#endif

/* An open database: its number in the directory, plus one. */
typedef tsp_Word tsp_Database;

typedef enum { tsp_DatabaseMode_READ = 0, tsp_DatabaseMode_WRITE = 2 } tsp_DatabaseMode;

/* Creates a database with the root tsp_NIL, and opens it for writing. Fails with EXISTS. */
TSP_API tsp_Database tsp_createDatabase(tsp_Store s, const char *name, const char *password);

/* Opens a database, and for reading all that it refers to. Opening it again gives the same result,
 * and WRITE upgrades a read lock. If any lock is refused (LOCKED), nothing changes. Under mode=ro,
 * WRITE fails with READ_ONLY.
 *
 * Objects of a database that is open for reading can be changed, but prepare then refuses with
 * READ_ONLY. Nothing is lost: upgrade the lock, clear the error and commit again. */
TSP_API tsp_Database tsp_openDatabase(tsp_Store s, const char *name, const char *password,
                                      tsp_DatabaseMode mode);

/* As tsp_getRoot and tsp_setRoot. They fail with ERROR if the database is not open. */
TSP_API tsp_Tagged tsp_getDatabaseRoot(tsp_Store s, tsp_Database database);
TSP_API void tsp_setDatabaseRoot(tsp_Store s, tsp_Database database, tsp_Tagged root);

/* The database that stores an object, or 0 if it is not stored yet. */
TSP_API tsp_Database tsp_databaseOf(tsp_Store s, tsp_OID oid);

/* These three are for the owner and the privileged user. They fail with LOCKED while the database
 * is open anywhere, this handle included, and with READ_ONLY under mode=ro. */
TSP_API void tsp_renameDatabase(tsp_Store s, const char *name, const char *password,
                                const char *newName);
TSP_API void tsp_changeDatabasePassword(tsp_Store s, const char *name, const char *password,
                                        const char *newPassword);

/* Takes the name away. Objects that other databases refer to stay; garbo reclaims the rest. */
TSP_API void tsp_removeDatabase(tsp_Store s, const char *name, const char *password);

/* Likewise, but only for the privileged user. */
TSP_API void tsp_changeDatabaseOwner(tsp_Store s, const char *name, uint32_t owner);

/* Undoes an interrupted commit, and clears the locks of dead processes. Opening does this too.
 * Fails with LOCKED while a live handle has the database open. */
TSP_API void tsp_restoreDatabase(tsp_Store s, const char *name);

/* Calls `visit` for each named database, in the order of the directory. The name is valid during
 * that call, which may use the store. `locks` is -1 for a writer, or the number of readers. */
typedef void (*tsp_DatabaseVisitor)(tsp_Store s, const char *name, uint32_t owner, int locks);
TSP_API void tsp_listDatabases(tsp_Store s, tsp_DatabaseVisitor visit);

#ifdef __cplusplus
}
#endif

#endif
