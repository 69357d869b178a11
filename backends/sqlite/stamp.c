#include "backends/sqlite/stamp.h"

#include "support/clock.h"

#include <endian.h>
#include <sys/random.h>

enum { AT_USER_VERSION = 60, LARGEST_COUNT = STAMP_STARTING - 1, LONGEST_STEP = 1 << 16 };

bool stamp_read(const File *main, uint32_t *stamp, tsp_Error *error) {
    const bool is_read = file_read(main, stamp, sizeof *stamp, AT_USER_VERSION, error);
    *stamp = is_read ? be32toh(*stamp) : 0;
    return is_read;
}

bool stamp_write(const File *main, uint32_t stamp, tsp_Error *error) {
    return file_write(main, &(uint32_t){htobe32(stamp)}, sizeof stamp, AT_USER_VERSION, error);
}

/* An announced count is kept, as a killed writer may have left a commit with it in the log. */
uint32_t stamp_next(uint32_t in_file) {
    const uint32_t count = in_file & LARGEST_COUNT;
    uint32_t chance;
    if ((in_file & STAMP_STARTING) && count != 0)
        return count;
    if (getrandom(&chance, sizeof chance, GRND_NONBLOCK) != sizeof chance)
        chance = (uint32_t)clock_ms();
    return (count == 0 ? chance : count + chance % LONGEST_STEP) % LARGEST_COUNT + 1;
}

bool stamp_matches(uint32_t in_file, uint32_t seen) {
    const uint32_t count = in_file & LARGEST_COUNT, earlier = seen & LARGEST_COUNT;
    return count == earlier ||
           ((in_file & STAMP_STARTING) &&
            (earlier == 0 || (count + LARGEST_COUNT - earlier) % LARGEST_COUNT <= LONGEST_STEP));
}

/* The mark can only be left if another program checkpointed just before it was made. */
bool stamp_forget_log(const File *main, tsp_Error *error) {
    uint32_t stamp;
    return stamp_read(main, &stamp, error) &&
           (!(stamp & STAMP_LOGGED) ||
            (stamp_write(main, stamp & LARGEST_COUNT, error) && file_sync(main, error)));
}
