#include "core/cache/provenance.h"

#include "support/invariant.h"

void provenance_check(const Provenance *provenance) {
    INVARIANT(provenance->keeps_account || provenance->whole.blocks.count == 0);
}

bool provenance_is_whole(const Provenance *provenance, tsp_OID oid) {
    return !provenance->keeps_account || oids_order(provenance->oids, oid) != 0 ||
           bitset_has(&provenance->whole, tagged_number(oid));
}

void provenance_vouch(Provenance *provenance, tsp_Tagged word) {
    if (tagged_is_oid(word) && provenance->keeps_account)
        bitset_add(&provenance->whole, tagged_number(word));
}

/* What a changed object holds has not been through a commit yet. */
void provenance_follow(Provenance *provenance, Object *object) {
    if (!provenance->keeps_account || oids_order(provenance->oids, object->oid) != 0) {
        object_set(object, IS_FOLLOWED);
    } else if (object_state(object) == CLEAN &&
               bitset_has(&provenance->whole, tagged_number(object->oid))) {
        object_set(object, IS_FOLLOWED);
        provenance_vouch(provenance, object->meta);
        for (uint32_t i = 0, count = object_tagged_slots(object); i < count; i++)
            provenance_vouch(provenance, object->slots[i]);
    }
}

void provenance_prune(Provenance *provenance, const Bitset *marked) {
    bitset_intersect(&provenance->whole, marked);
}
