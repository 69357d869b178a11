/* The standard functions on whole databases. Each takes the directory's lock itself, and puts its
 * context from appendix 4 before any message. */
#ifndef CPOMS_ADMIN_H
#define CPOMS_ADMIN_H

#include "backends/cpoms/cpoms.h"

/* Sets up the store first, if this is its first database. */
Database *admin_create(Cpoms *cpoms, const char *name, const char *password, tsp_Error *error);
Database *admin_open(Cpoms *cpoms, const char *name, const char *password, LockMode mode,
                     tsp_Error *error);

bool admin_rename(Cpoms *cpoms, const char *name, const char *password, const char *new_name,
                  tsp_Error *error);
bool admin_change_password(Cpoms *cpoms, const char *name, const char *password,
                           const char *new_password, tsp_Error *error);
bool admin_change_owner(Cpoms *cpoms, const char *name, uint32_t owner, tsp_Error *error);
bool admin_remove(Cpoms *cpoms, const char *name, const char *password, tsp_Error *error);
bool admin_restore(Cpoms *cpoms, const char *name, tsp_Error *error);

/* Gives a copy of the directory, whose lock counts leave out dead processes. */
bool admin_list(Cpoms *cpoms, Directory *copy, tsp_Error *error);

/* Directory work: the number of a database that the user may administer and nobody has open; or -1.
 */
int admin_claim(Cpoms *cpoms, const char *name, const char *password, tsp_Error *error);

bool admin_bootstrap(Psdir *psdir, tsp_Error *error);

/* After a creation that failed or was given up: removes the store if this incarnation began it, and
 * nobody has put a database in it. It needs no room. */
void admin_remove_unused_store(Cpoms *cpoms);

bool admin_name_is_free(const Cpoms *cpoms, const char *name, tsp_Error *error);

#endif
