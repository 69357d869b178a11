/* Giving a store the striped layout, or more stripes. */
#ifndef BAGS_UPGRADE_H
#define BAGS_UPGRADE_H

#include <tsp/backend.h>

tsp_Bool bags_upgrade(const tsp_Address *address, tsp_Error *error);

#endif
