/* The memory engine: every value in memory, and unless it is volatile, a redo log on disk. */
#include "backends/mem/image.h"
#include "backends/packed/packed.h"

typedef struct {
    Cells cells;
    Log log;     /* without a file if the store is volatile */
    Image image; /* the one being written */
    const tsp_Address *address;
    bool is_draft, is_writer;
} Mem;

static bool syncs(const Mem *self) {
    return self->address->sync && !self->is_draft;
}

static void mem_detach(void *engine) {
    Mem *self = engine;
    tsp_Error ignored;
    if (self->is_writer && !self->is_draft && !self->log.in_doubt && self->log.lock &&
        log_is_current(&self->log, &ignored))
        log_seal(&self->log, &ignored);
    cells_free(&self->cells);
    image_free(&self->image);
    free(self);
}

static bool create_log(Log *log, LockFile *file, tsp_Error *error) {
    log_start(log, file);
    return log_extend(log, &(CellBatch){0}, false, error) && log_seal(log, error);
}

static void *mem_attach(const EngineFile *file, tsp_Error *error) {
    Mem *self = calloc(1, sizeof *self);
    if (!self) {
        error_memory(error);
        return NULL;
    }
    self->address = file->address;
    self->is_draft = file->role == ROLE_DRAFTER;
    if (!file->path)
        return self;
    if (self->is_draft
            ? create_log(&self->log, file->lock, error)
            : log_replay(&self->log, file->lock, file->address, &self->cells, error) &&
                  (file->address->readOnly || log_recover(&self->log, syncs(self), error))) {
        self->is_writer = !file->address->readOnly;
        return self;
    }
    mem_detach(self);
    return NULL;
}

static bool follows(const Mem *self) {
    return self->log.is_shared && !self->address->salvage;
}

static bool mem_refresh(void *engine, tsp_Error *error) {
    Mem *self = engine;
    if (!follows(self) || log_follow(&self->log, &self->cells, error))
        return true;
    if (error->code != tsp_Failure_CONFLICT)
        return false;
    cells_free(&self->cells);
    self->cells = (Cells){0};
    return log_replay(&self->log, self->log.lock, self->address, &self->cells, error);
}

static bool mem_rest(void *engine) {
    (void)engine;
    return true;
}

static bool mem_peek(void *engine, bool *is_newer, tsp_Error *error) {
    const Mem *self = engine;
    Log ahead = self->log;
    const bool is_read = !follows(self) || log_follow(&ahead, NULL, error);
    *is_newer = !is_read || ahead.end != self->log.end;
    return is_read || error->code == tsp_Failure_CONFLICT;
}

static bool mem_find(void *engine, uint64_t key, Value *value, tsp_Error *error) {
    const Cell *cell = cells_floor(&((Mem *)engine)->cells, key);
    (void)error;
    if (cell)
        *value = (Value){cell->key, cell->data, cell->size};
    return true;
}

static bool stage(CellBatch *batch, Put *puts, size_t count) {
    if (!array_reserve(batch, count))
        return false;
    for (size_t i = 0; i < count; i++) {
        uint8_t *data = puts[i].size ? malloc(puts[i].size) : NULL;
        if (data)
            put_fill(&puts[i], data);
        else if (puts[i].size)
            return false;
        batch->items[batch->count++] = (Cell){puts[i].key, data, puts[i].size};
    }
    return true;
}

static bool mem_write(void *engine, uint64_t seal, Put *puts, size_t count, tsp_Error *error) {
    Mem *self = engine;
    CellBatch batch = {0};
    Value head = {0};
    if (!mem_find(self, HEAD_KEY, &head, error) || !head_continues(&head, seal, error) ||
        (self->log.lock && !log_is_current(&self->log, error)))
        return false;
    const bool written = ((stage(&batch, puts, count) && cells_reserve(&self->cells, &batch)) ||
                          error_memory(error)) &&
                         (!self->log.lock || log_extend(&self->log, &batch, syncs(self), error));
    if (written) {
        image_note(&self->image, &batch);
        cells_apply(&self->cells, &batch);
    }
    cell_batch_free(&batch);
    return written;
}

static bool mem_settle(void *engine, tsp_Error *error) {
    Mem *self = engine;
    return self->is_draft ? log_seal(&self->log, error) : log_is_current(&self->log, error);
}

static void mem_measure(void *engine, uint64_t *live_bytes, uint64_t *file_bytes) {
    const Mem *self = engine;
    *live_bytes = self->cells.bytes;
    *file_bytes = self->log.end;
}

/* Most of the time that it takes to remove a large file goes to its cached pages. So those of the
 * old one go as the new one grows. */
static void uncache_log(const Mem *self, uint64_t from, uint64_t to) {
    const double ratio = (double)self->log.end / (double)self->cells.bytes;
    posix_fadvise(self->log.lock->file.fd, (off_t)((double)from * ratio),
                  (off_t)((double)(to - from) * ratio), POSIX_FADV_DONTNEED);
}

static bool mem_write_image(void *engine, LockFile *file, uint64_t bytes, bool *is_done,
                            tsp_Error *error) {
    Mem *self = engine;
    const uint64_t before = self->image.log.end;
    if (!log_is_current(&self->log, error) ||
        !image_extend(&self->image, file, &self->cells, bytes, syncs(self), is_done, error))
        return false;
    if (!*is_done)
        uncache_log(self, before, self->image.log.end);
    return true;
}

static void mem_forget_image(void *engine) {
    image_free(&((Mem *)engine)->image);
}

static void mem_move(void *engine, const EngineFile *file) {
    Mem *self = engine;
    if (!self->is_draft)
        self->log = self->image.log;
    self->log.lock = file->lock;
    self->is_draft = false;
}

static const Engine engine = {.noun = "a memory image",
                              .sidecars = (const char *const[]){NULL},
                              .has_own_magic = true,
                              .recognize = log_recognize,
                              .attach = mem_attach,
                              .detach = mem_detach,
                              .find = mem_find,
                              .write = mem_write,
                              .refresh = mem_refresh,
                              .rest = mem_rest,
                              .peek = mem_peek,
                              .settle = mem_settle,
                              .measure = mem_measure,
                              .write_image = mem_write_image,
                              .forget_image = mem_forget_image,
                              .move = mem_move};

static bool volatile_is_gone(tsp_Error *error) {
    return error_set(
        error, tsp_Failure_NOT_FOUND,
        "a volatile store lasts only while its handle is open; use mem:PATH to keep one");
}

static void *mem_open(const tsp_Address *address, tsp_Intent intent, tsp_Error *error) {
    if (*address->place)
        return packed_open(&engine, address, intent, error);
    if (intent != tsp_Intent_OPEN)
        return packed_open_volatile(&engine, address, error);
    volatile_is_gone(error);
    return NULL;
}

static tsp_Bool mem_destroy(const tsp_Address *address, tsp_Error *error) {
    return *address->place ? packed_destroy(&engine, address, error) : volatile_is_gone(error);
}

static tsp_Word mem_capabilities(const tsp_Address *address) {
    return *address->place
               ? tsp_Capability_DURABLE | tsp_Capability_FILES | tsp_Capability_SNAPSHOTS
               : 0;
}

static tsp_Bool mem_recognize(const char *path) {
    return site_recognize(&engine, path);
}

const tsp_Backend mem_backend = {
    PACKED_BACKEND_FIELDS,
    .scheme = "mem",
    .summary = "mem:PATH, all in memory with an image and a redo log; mem: alone is volatile",
    .open = mem_open,
    .destroy = mem_destroy,
    .capabilities = mem_capabilities,
    .recognize = mem_recognize};
