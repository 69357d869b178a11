/* Changing which layers a store has. */
#ifndef CORE_API_LAYERING_H
#define CORE_API_LAYERING_H

#include "core/api/handle.h"

/* Gives a new store the layers that its address names, or checks those of an old one. */
bool layering_apply_option(tsp_Store s, bool is_new);

#endif
