/* The life of the database that a URI names: opening, drafting, publishing and deleting it. */
#ifndef CPOMS_HOME_H
#define CPOMS_HOME_H

#include "backends/cpoms/cpoms.h"

typedef struct {
    Cpoms cpoms;
    const tsp_Address *address;
    const char *name, *password;
    tsp_Intent intent;
    bool is_draft;
    bool has_reserved, has_swept;
} Home;

/* Call home_close whether or not this succeeds. */
bool home_open(Home *home, const tsp_Address *address, tsp_Intent intent, tsp_Error *error);
void home_close(Home *home);
bool home_publish(Home *home, tsp_Error *error);

/* Removes the database; and with the last named one, the whole store. */
bool home_destroy(const tsp_Address *address, tsp_Error *error);

#endif
