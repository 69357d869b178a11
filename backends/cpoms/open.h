/* Opening and closing databases (chapter 6). */
#ifndef CPOMS_OPEN_H
#define CPOMS_OPEN_H

#include "backends/cpoms/cpoms.h"

typedef bool DirectoryWork(Cpoms *cpoms, void *context, tsp_Error *error);

/* Locks and reads the directory, repairs what dead processes left, and does the work. Work that
 * fails with LOCKED is tried again until the timeout. */
bool open_with_directory(Cpoms *cpoms, DirectoryWork *work, void *context, tsp_Error *error);

/* These are directory work. */

/* The database's number, or -1. */
int open_find(const Cpoms *cpoms, const char *name, tsp_Error *error);

/* Opens the database and all that it reaches; on failure, none. A database that is already open
 * keeps its lock, or has it raised to `mode`. */
Database *open_database(Cpoms *cpoms, uint32_t number, LockMode mode, tsp_Error *error);

/* Opens one database alone, for reading, without counting the lock. Its vectors stay valid after
 * open_stop_looking, which forgets all after the first `kept`, and needs no directory. */
Database *open_to_look(Cpoms *cpoms, uint32_t number, tsp_Error *error);
void open_stop_looking(Cpoms *cpoms, size_t kept);

/* A database's lock count, without what the kernel shows to be stale. */
int open_live_locks(const Cpoms *cpoms, uint32_t database);

/* Unlocks and forgets one database, or those that were opened after the first `kept`. */
void open_close_one(Cpoms *cpoms, Database *db);
void open_close_after(Cpoms *cpoms, size_t kept);

#endif
