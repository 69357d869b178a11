#include "backends/cpoms/pidlam.h"

#include "support/invariant.h"

static uint64_t distance_of(const Pidlam *pidlam, Pid pid) {
    return (uint64_t)dense_get(&pidlam->high_by_pid, pid) << 32 |
           dense_get(&pidlam->low_by_pid, pid);
}

Pid pidlam_pid(const Pidlam *pidlam, tsp_OID oid) {
    const uint64_t number = tagged_number(oid);
    if (number >= FIRST_CELL_LON)
        return dense_get(&pidlam->pid_by_lon, number);
    /* A pid that has a lon goes by that alone, so an OID from the pid's former life stays dead. */
    return number >= PID_BIT && distance_of(pidlam, (Pid)number) == 0 ? (Pid)number : 0;
}

tsp_OID pidlam_look_up(const Pidlam *pidlam, Pid pid) {
    const uint64_t distance = distance_of(pidlam, pid);
    return tagged_oid(distance ? FIRST_CELL_LON - 1 + distance : pid);
}

bool pidlam_insert(Pidlam *pidlam, tsp_OID lon, Pid pid) {
    const uint64_t distance = tagged_number(lon) - (FIRST_CELL_LON - 1);
    pidlam->filter[pidlam_filter_index(pid)] = true;
    return array_push(&pidlam->temporary, pid) &&
           dense_put(&pidlam->high_by_pid, pid, (uint32_t)(distance >> 32)) &&
           dense_put(&pidlam->low_by_pid, pid, (uint32_t)distance) &&
           dense_put(&pidlam->pid_by_lon, tagged_number(lon), pid);
}

void pidlam_remove(Pidlam *pidlam, Pid pid) {
    const uint64_t lon = tagged_number(pidlam_oid(pidlam, pid));
    if (dense_get(&pidlam->pid_by_lon, lon) == pid)
        dense_put(&pidlam->pid_by_lon, lon, 0);
    dense_put(&pidlam->low_by_pid, pid, 0);
    dense_put(&pidlam->high_by_pid, pid, 0);
}

void pidlam_check(const Pidlam *pidlam) {
    for (size_t i = 0; i < pidlam->temporary.count; i++) {
        const Pid pid = pidlam->temporary.items[i];
        const tsp_OID lon = pidlam_oid(pidlam, pid);
        INVARIANT((pid & PID_BIT) && pid_partition(pid) != 0);
        INVARIANT(tagged_number(lon) >= FIRST_CELL_LON && pidlam_pid(pidlam, lon) == pid);
    }
}

void pidlam_make_permanent(Pidlam *pidlam) {
    RUN_CHECK(pidlam_check(pidlam));
    array_free(&pidlam->temporary);
}

void pidlam_remove_temporary(Pidlam *pidlam) {
    for (size_t i = 0; i < pidlam->temporary.count; i++)
        pidlam_remove(pidlam, pidlam->temporary.items[i]);
    array_free(&pidlam->temporary);
}

void pidlam_free(Pidlam *pidlam) {
    dense_free(&pidlam->pid_by_lon);
    dense_free(&pidlam->low_by_pid);
    dense_free(&pidlam->high_by_pid);
    array_free(&pidlam->temporary);
}
