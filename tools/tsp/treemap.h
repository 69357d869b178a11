/* A store's usage as one page of HTML, with no script. */
#ifndef TOOLS_TSP_TREEMAP_H
#define TOOLS_TSP_TREEMAP_H

#include "tools/tsp/usage.h"

void treemap_print(const Usage *usage, const Trail *top);

#endif
