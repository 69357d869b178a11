/* Opening LINKFILE, which carries the kernel locks; or making it again; or doing without. */
#ifndef CPOMS_LINKFILE_H
#define CPOMS_LINKFILE_H

#include "backends/cpoms/psdir.h"

/* Follows psdir_open. A reader that can make no LINKFILE is left with none, and then keeps all
 * writers out of the store. */
bool linkfile_open(Psdir *psdir, bool only_reads, tsp_Error *error);

#endif
