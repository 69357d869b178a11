/* The layouts have the same pages and chunks, so an upgrade is one short transaction. */
#include "backends/paged/layout.h"

#include "backends/paged/log.h"

bool layout_choose(const Remote *remote, const tsp_Address *address, Layout *layout,
                   tsp_Error *error) {
    const char *chosen = tsp_addressOption(address, "layout");
    *layout = !remote->log || (chosen && strcmp(chosen, "1") == 0) ? LAYOUT_PLAIN : LAYOUT_LOGGED;
    return !chosen || strcmp(chosen, "1") == 0 || strcmp(chosen, "2") == 0 ||
           error_set(error, tsp_Failure_ERROR, "the option layout is 1 or 2");
}

bool layout_add_log(const Remote *remote, void *link, const Version *version, tsp_Error *error) {
    uint8_t old_bytes[PAGED_HEAD_BYTES], new_bytes[PAGED_HEAD_BYTES];
    const Item old = version_encode(version, LAYOUT_PLAIN, old_bytes),
               head = version_encode(version, LAYOUT_LOGGED, new_bytes);
    return remote->log->start(link, &old, &head, (Point){version->sequence, version->token}, error);
}

bool layout_upgrade(const Remote *remote, const tsp_Address *address, tsp_Error *error) {
    HeadTaker head = head_taker();
    void *link = remote->open(address, tsp_Intent_OPEN, NULL, error);
    if (!link)
        return false;
    const bool has_read = remote->begin(link, false, NULL, 0, &head.taker, error);
    remote->end(link);
    const bool ok = has_read && (head.layout == LAYOUT_LOGGED ||
                                 layout_add_log(remote, link, &head.version, error));
    remote->close(link);
    return ok;
}
