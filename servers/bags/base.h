/* The base: a bag's four files in one directory. */
#ifndef BAGD_BASE_H
#define BAGD_BASE_H

#include "servers/bags/record.h"

enum { BAG_NAME_BYTES = 16 };

/* The header file. Of two for one number, the later birth and then the more moves wins. */
typedef struct {
    uint64_t item_length; /* 0 for any */
    Position birth;       /* of the record that created it */
    uint64_t moves;
} Header;

/* A file as we last left it. If it is now otherwise, somebody has replaced or overwritten it. */
typedef struct {
    ino_t inode;
    off_t size;
    struct timespec changed;
} Stamp;

typedef struct {
    int directory;
    uint32_t number;
    bool is_open;
    bool is_dirty; /* it is then open */
    File files[BAG_FILES];
    char names[BAG_FILES][BAG_NAME_BYTES];
    bool is_stamped; /* unless it is being written; a read then fails on a file that differs */
    Stamp stamps[BAG_FILES];
    Stamp directory_stamp; /* when its names were last found in place */
} Base;

/* If the name is one of a bag's files, gives the bag's number. */
bool base_number_of(const char *name, uint32_t *number);

/* A header that is missing or damaged is CORRUPT. */
bool base_read_header(const Base *base, Header *header, tsp_Error *error);

/* It is synced, but its name is not. */
bool base_write_header(const Base *base, const Header *header, tsp_Error *error);

/* Makes or empties the three other files. */
bool base_create(Base *base, tsp_Error *error);
void base_close(Base *base);

/* Stamping takes the files as they are, after writing. Unstamping comes before that, and fails if
 * they have changed meanwhile. */
bool base_stamp(Base *base, tsp_Error *error);
bool base_unstamp(Base *base, tsp_Error *error);

/* Fails unless the bag's names still lead to its files, as they were left. The second is quicker,
 * and looks only if a name in the directory has changed. */
bool base_is_in_place(const Base *base, tsp_Error *error);
bool base_keeps_its_names(Base *base, tsp_Error *error);

/* Whether so many are open that each should be closed after use. */
bool base_is_crowded(void);

bool base_measure(Base *base, uint64_t sizes[BAG_FILES], tsp_Error *error);

/* Pages past the end are zeros. */
bool base_read(Base *base, BagFile file, uint64_t page, uint64_t count, void *data,
               tsp_Error *error);

/* Moves `*page` over any gap in a sparse file: to UINT64_MAX if no data follows. */
bool base_skip_gap(Base *base, BagFile file, uint64_t *page, tsp_Error *error);

/* Has the disk start to read pages of the data file, and does not wait. */
void base_foresee(Base *base, uint64_t page, uint64_t count);

/* Shortens the data file to at most so many pages. */
bool base_cut(Base *base, uint64_t pages, tsp_Error *error);

/* Frees the blocks of the item table that are all zeros, where the file system can: some of them,
 * from `*page` on. It moves that past them, or to UINT64_MAX at the end. */
bool base_free_blanks(Base *base, uint64_t *page, tsp_Error *error);

/* Carries out a PAGES or SIZE record. */
bool base_apply(Base *base, const Record *record, tsp_Error *error);

/* It reads no field that base_read changes in an open base. */
bool base_sync(const Base *base, tsp_Error *error);

/* Neither syncs the directory. The header goes first, but a power cut may keep any of the files. */
bool base_remove_header(const Base *base, tsp_Error *error);
bool base_remove(Base *base, tsp_Error *error);

#endif
