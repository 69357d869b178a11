/* Keeping access lists out of the past.
 *
 * A guard holds both an object's list and the client's meta value. Where that value has changed,
 * the view needs a guard that was never stored: today's, with the old value in it. It takes the OID
 * of the object's header entry, which is stored, is the object's alone, and has no other use in a
 * view. */
#ifndef PAST_RIGHTS_H
#define PAST_RIGHTS_H

#include "layers/past/logs.h"

/* Turns the real meta value in `then` into the one that the view shows. */
bool rights_keep(const Logs *logs, Storage *storage, const tsp_Header *now, tsp_Header *then,
                 tsp_Error *error);

/* Offers the guard that has this entry's OID, if there is one. */
bool rights_offer_guard(const Logs *logs, Storage *storage, tsp_OID oid, tsp_Loader *loader,
                        tsp_Error *error);

/* Lists the objects of the default list and the groups, from the access layer's root. */
bool rights_list_objects(Storage *storage, tsp_Tagged root, Bitset *objects, tsp_Error *error);

#endif
