/* Noticing changes, and logging what they overwrite. */
#ifndef SAVEPOINT_CAPTURE_H
#define SAVEPOINT_CAPTURE_H

#include "layers/savepoint/undo.h"

/* Call, with the newest savepoint, before forwarding any call that changes an object, opens it for
 * writing or closes it. */
void capture_call(tsp_Store s, Undo *undo, tsp_OID savepoint, const tsp_Call *call);

/* Logs the changes to objects whose closing this layer missed. If any object is still open, the
 * call must go on to fail, which undoes this. */
void capture_settle(tsp_Store s, Undo *undo);

#endif
