/* Following a path from the root. docs/command.md has the syntax. Each fails on the handle, with
 * the step that was wrong and what is there instead. */
#ifndef TOOLS_TSP_LOCATE_H
#define TOOLS_TSP_LOCATE_H

#include "support/array.h"
#include "tools/tsp/members.h"

/* NULL is the root. */
tsp_Tagged locate_value(tsp_Store s, const char *path);

/* The same, where an immediate will not do. */
tsp_OID locate(tsp_Store s, const char *path);

/* Where a path's last step leads. */
typedef struct {
    /* The second is also a key itself. Neither can be changed. */
    enum { SPOT_ROOT, SPOT_META, SPOT_KEY, SPOT_INDEX, SPOT_END } kind;
    tsp_OID holder;
    tsp_Key key;
    tsp_Word index;
    tsp_Tagged value;
    Buffer text; /* that the key points into; the caller frees it */
} Spot;

/* With `may_add`, that may be a new key, or the end of a list. */
bool locate_spot(tsp_Store s, const char *path, bool may_add, Spot *spot);

#endif
