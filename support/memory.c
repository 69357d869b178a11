#include "support/memory.h"

#include <stdint.h>
#include <sys/mman.h>
#include <unistd.h>

/* The advice covers the whole of malloc's mapping, or realloc could no longer move it in one piece.
 */
void memory_prefer_huge_pages(void *block, size_t size) {
    if (!block || size < HUGE_PAGE_BYTES)
        return;
    const size_t skew = (uintptr_t)block % (size_t)sysconf(_SC_PAGESIZE);
    madvise((char *)block - skew, size + skew, MADV_HUGEPAGE);
}
