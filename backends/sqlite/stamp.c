#include "backends/sqlite/stamp.h"

#include <endian.h>
#include <sys/random.h>
#include <time.h>

enum { AT_USER_VERSION = 60, LARGEST_COUNT = STAMP_STARTING - 1 };

bool stamp_read(const File *main, uint32_t *stamp, tsp_Error *error) {
    const bool is_read = file_read(main, stamp, sizeof *stamp, AT_USER_VERSION, error);
    *stamp = is_read ? be32toh(*stamp) : 0;
    return is_read;
}

bool stamp_write(const File *main, uint32_t stamp, tsp_Error *error) {
    return file_write(main, &(uint32_t){htobe32(stamp)}, sizeof stamp, AT_USER_VERSION, error);
}

uint32_t stamp_next(uint32_t stamp) {
    uint32_t count = stamp & LARGEST_COUNT;
    if (count == 0 && getrandom(&count, sizeof count, GRND_NONBLOCK) != sizeof count)
        count = (uint32_t)time(NULL);
    return count % LARGEST_COUNT + 1;
}

bool stamp_matches(uint32_t in_file, uint32_t seen) {
    const uint32_t count = in_file & LARGEST_COUNT;
    return count == (seen & LARGEST_COUNT) ||
           ((in_file & STAMP_STARTING) &&
            ((seen & LARGEST_COUNT) == 0 || count == stamp_next(seen)));
}

/* The mark can only be left if another program checkpointed just before it was made. */
bool stamp_forget_log(const File *main, tsp_Error *error) {
    uint32_t stamp;
    return stamp_read(main, &stamp, error) &&
           (!(stamp & STAMP_LOGGED) ||
            (stamp_write(main, stamp & LARGEST_COUNT, error) && file_sync(main, error)));
}
