/* The names of the store's files, pids, and the bytes of the objects in a data file.
 * Section numbers here and in the other files are those of PPRR-13, unless they say PPRR-29. */
#ifndef CPOMS_LAYOUT_H
#define CPOMS_LAYOUT_H

#include "support/bytes.h"
#include "support/error.h"
#include "support/tagged.h"

#include <tsp/backend.h>

/* ---- Files (appendix 1) ---- */

#define DIRIN "DIRIN"
#define DIROUT "DIROUT"
#define DIRLOCK "DIRLOCK"
#define PARTSIN "PARTSIN"
#define PARTSOUT "PARTSOUT"
#define PARTSLOCK "PARTSLOCK"
#define LINKFILE "LINKFILE"
#define GARBORUNNING "GARBORUNNING"
#define METRORUNNING "METRORUNNING"
#define SAFECRACKING "SAFECRACKING"
#define INFOIN "TSPINFO"
#define INFOOUT "TSPINFOOUT"

enum { SUFFIX_DIGITS = 5, MOST_DATABASES = 32767 };

typedef struct {
    char text[24];
} FileName;

/* The prefix, then the database's number in reversed octal. */
FileName layout_file_name(const char *prefix, uint32_t database);

/* The database number of a name with this prefix, or -1. */
int layout_parse_name(const char *name, const char *prefix);

/* ---- Pids (3.3) ---- */

typedef uint32_t Pid;

#define PID_BIT UINT32_C(0x80000000)
#define PID_NIL PID_BIT /* reserved pids are those of partition 0 */
#define PID_ROOT_TRADEMARK (PID_BIT | 1)

enum { PARTITION_OBJECTS = 65536, MOST_PARTITIONS = 32767, INDEX_ENTRY_BYTES = 4 };

static inline Pid pid_make(uint32_t partition, uint32_t object) {
    return PID_BIT | partition << 16 | object;
}

static inline uint32_t pid_partition(Pid pid) {
    return pid >> 16 & MOST_PARTITIONS;
}

static inline uint32_t pid_object(Pid pid) {
    return pid & (PARTITION_OBJECTS - 1);
}

/* In a 64-bit slot a pointer is the word 1, then the pid. */
static inline uint64_t pid_to_slot(Pid pid) {
    return (uint64_t)pid << 32 | 1;
}

static inline Pid pid_from_slot(uint64_t slot) {
    return (Pid)(slot >> 32);
}

/* ---- Objects. The first byte of each says what it is. ---- */

enum { TAG_ROOT = 'R', TAG_VECTOR = 'V', TAG_CLIENT = 'O' };

/* The database root object (6.2). */
typedef struct {
    Pid root; /* of the cell that holds the TSP root, or nil while that is tsp_NIL */
    Pid linked;
    Pid parts;
    uint32_t parts_offset;
    uint32_t free_list;
    uint32_t index_size;
    uint32_t data_size;
} RootObject;

enum { ROOT_OBJECT_BYTES = 36, VECTOR_HEADER_BYTES = 12, NEW_DATA_FILE_BYTES = 52 };

void root_encode(const RootObject *root, uint32_t database, uint8_t bytes[ROOT_OBJECT_BYTES]);
bool root_decode(RootObject *root, uint32_t database, const uint8_t bytes[ROOT_OBJECT_BYTES]);

/* A vector of integers: header, lower bound, upper bound, elements. */
enum { PARTS_LOWER_BOUND = 0, LINKED_LOWER_BOUND = 1 };

static inline uint32_t vector_size(size_t count) {
    return (uint32_t)(VECTOR_HEADER_BYTES + 4 * count);
}

void vector_encode(Pid pid, uint32_t lower_bound, const uint32_t *elements, size_t count,
                   uint8_t *bytes);

/* From the header alone, and so unverified; 0 if it is no vector's. */
uint32_t vector_count(const uint8_t header[VECTOR_HEADER_BYTES]);
bool vector_verify(Pid pid, const uint8_t *bytes);

/* A client object. Header and slots have a checksum each, so the header can be trusted alone. */
typedef struct {
    tsp_Header header; /* no OID; the meta value is in stored form */
    uint32_t slots_checksum;
    bool has_room;  /* it has grown before, and its place is client_room bytes */
    bool is_marked; /* as counted in the seal's digest */
} ClientHeader;

enum { CLIENT_HEADER_BYTES = 16, LONGEST_CLIENT_HEADER = CLIENT_HEADER_BYTES + 8 };

static inline uint32_t client_header_size(const tsp_Header *header) {
    return header->meta != tsp_NIL ? LONGEST_CLIENT_HEADER : CLIENT_HEADER_BYTES;
}

/* Objects start on multiples of 4. */
static inline uint32_t client_size(const tsp_Header *header) {
    return (uint32_t)(client_header_size(header) + (tsp_slotBytes(header) + 3) / 4 * 4);
}

/* A size rounded up by at most a half, so that an object that keeps growing seldom moves. */
static inline uint32_t client_room(const tsp_Header *header) {
    const uint32_t size = client_size(header);
    const uint32_t step = UINT32_C(1) << (size < 1U << 24 ? 30 - __builtin_clz(size) : 23);
    return (size + step - 1) / step * step;
}

uint32_t client_slots_checksum(Pid pid, const void *slots, size_t size);
void client_encode(const ClientHeader *client, Pid pid, uint8_t bytes[LONGEST_CLIENT_HEADER]);
bool client_decode(ClientHeader *client, Pid pid, const uint8_t *bytes, size_t available);

#endif
