/* The catalog, bag 0, has an item for each store: the next number to hand out, its id, its bags,
 * and its name. A draft has no name. Every link holds its store's first bag, to show that it is
 * open. */
#include "backends/bags/catalog.h"

#include "support/invariant.h"
#include "support/lock.h"
#include "support/random.h"

#include <fcntl.h>
#include <unistd.h>

enum { AT_NEXT_NUMBER = 0, AT_ID = 8, AT_BAGS = 16, AT_NAME = AT_BAGS + 8 * SPACES };
enum { AT_FIRST_BAG = AT_BAGS + 8, AT_STRIPES = AT_BAGS + 16 }; /* after STRIPED_MARK */
enum { USUAL_TIMEOUT_MS = 60000, MOST_TIDIED = 16 };

/* A killed client's hold lasts until the server notices. */
enum { GRACE_MS = 200 };

/* A store's successor differs from it in these bits of the id alone. So it keeps its identity, and
 * yet a link that knows the old bags never takes it for its own. */
enum { GENERATION_MASK = 0xff };

static const Listing no_store = {.item = -1};

static bool call(Link *link, Request request, tsp_Error *error) {
    return link_call(link, request, error).status >= 0;
}

static bool is_gone(tsp_Error *error) {
    return error_set(error, tsp_Failure_NOT_FOUND, "there is no such store");
}

static bool exists_already(tsp_Error *error) {
    return error_set(error, tsp_Failure_EXISTS, "a store already exists with this name");
}

bool catalog_decode(const Item *item, Listing *listing, const char **name, size_t *length) {
    if (item->size < AT_NAME)
        return false;
    *listing = (Listing){(int64_t)item->key, bytes_get64(item->data + AT_ID),
                         .first_bag = (int64_t)bytes_get64(item->data + AT_BAGS)};
    *name = (const char *)item->data + AT_NAME;
    *length = item->size - AT_NAME;
    if (listing->first_bag == STRIPED_MARK) {
        listing->first_bag = (int64_t)bytes_get64(item->data + AT_FIRST_BAG);
        listing->stripes = bytes_get64(item->data + AT_STRIPES);
        return listing->stripes >= 1 && listing->stripes <= MOST_STRIPES;
    }
    for (size_t space = 1; space < SPACES; space++)
        listing->other_bags[space - 1] = (int64_t)bytes_get64(item->data + AT_BAGS + 8 * space);
    return true;
}

static void encode(const Listing *listing, uint8_t bytes[AT_NAME]) {
    bytes_put64(bytes + AT_NEXT_NUMBER, 1);
    bytes_put64(bytes + AT_ID, listing->id);
    if (listing->stripes) {
        bytes_put64(bytes + AT_BAGS, (uint64_t)STRIPED_MARK);
        bytes_put64(bytes + AT_FIRST_BAG, (uint64_t)listing->first_bag);
        bytes_put64(bytes + AT_STRIPES, listing->stripes);
        return;
    }
    bytes_put64(bytes + AT_BAGS, (uint64_t)listing->first_bag);
    for (size_t space = 1; space < SPACES; space++)
        bytes_put64(bytes + AT_BAGS + 8 * space, (uint64_t)listing->other_bags[space - 1]);
}

/* After a failure the layout has the first bag alone. */
bool catalog_read_layout(Link *link, const Listing *store, Layout *layout, tsp_Error *error) {
    *layout = (Layout){store->stripes, 1, {store->first_bag}};
    if (!store->stripes) {
        memcpy(layout->bags + 1, store->other_bags, sizeof store->other_bags);
        layout->count = SPACES;
        return true;
    }
    const Reply reply = link_call(
        link,
        (Request){OP_RETRIEVE, 0, store->first_bag, STRIPES_ITEM, .argument = 8 * MOST_STRIPES},
        error);
    if (reply.status < 0)
        return false;
    if (reply.size != 8 * store->stripes)
        return error_set(error, tsp_Failure_CORRUPT, "the store's list of stripes is damaged");
    for (size_t i = 0; i < store->stripes; i++)
        layout->bags[layout->count++] = (int64_t)bytes_get64(reply.data + 8 * i);
    RUN_CHECK(layout_check(layout));
    return true;
}

typedef struct {
    Taker taker;
    const char *name;
    Listing found, drafts[MOST_TIDIED];
    size_t draft_count;
} Search;

static bool take_listing(Taker *taker, const Item *item, tsp_Error *error) {
    Search *search = (Search *)taker;
    Listing listing;
    const char *name;
    size_t length;
    if (!catalog_decode(item, &listing, &name, &length))
        return error_set(error, tsp_Failure_CORRUPT, "the server's catalog, bag 0, is damaged");
    if (length == 0 && search->draft_count < MOST_TIDIED)
        search->drafts[search->draft_count++] = listing;
    if (length == strlen(search->name) && memcmp(name, search->name, length) == 0)
        search->found = listing;
    return true;
}

static bool search_catalog(Link *link, Search *search, tsp_Error *error) {
    *search = (Search){{take_listing}, link->name, no_store, .draft_count = 0};
    return link_scan(link, (Place){CATALOG_BAG, 0}, tsp_MAX_ITEMS, 0, INT32_MAX, &search->taker,
                     error);
}

/* Copies the store's item, if it is still there. */
static bool read_listing(Link *link, const Listing *store, uint8_t bytes[AT_NAME], size_t *size,
                         tsp_Error *error) {
    const Reply reply = link_call(
        link, (Request){OP_RETRIEVE, FLAG_LENIENT, CATALOG_BAG, store->item, .argument = AT_NAME},
        error);
    if (reply.status < 0)
        return false;
    if (reply.size < AT_NAME || bytes_get64(reply.data + AT_ID) != store->id)
        return is_gone(error);
    memcpy(bytes, reply.data, AT_NAME);
    *size = (size_t)reply.status;
    return true;
}

static bool try_to_hold(Link *link, const Listing *store, HoldMode mode, tsp_Error *error) {
    uint8_t bytes[AT_NAME];
    size_t size;
    return (call(link, (Request){OP_HOLD, 0, store->first_bag, .argument = mode}, error) ||
            (error->code == tsp_Failure_NOT_FOUND && is_gone(error))) &&
           read_listing(link, store, bytes, &size, error);
}

static bool hold(Link *link, const Listing *store, HoldMode mode, tsp_Error *error) {
    const uint64_t deadline = lock_deadline(max64(link->address->timeoutMs, GRACE_MS));
    while (!try_to_hold(link, store, mode, error))
        if (error->code != tsp_Failure_LOCKED || !lock_wait(deadline))
            return error->code == tsp_Failure_LOCKED &&
                   error_set(error, tsp_Failure_LOCKED, "%s",
                             mode == HOLD_SHARED ? "the store is being replaced or deleted"
                                                 : "the store is open elsewhere");
    return true;
}

/* The server would hand our numbers out again. */
static bool remembers_numbers(Link *link, tsp_Error *error) {
    uint8_t bytes[AT_NAME];
    size_t size;
    return link->numbers_end == 0 || (read_listing(link, &link->store, bytes, &size, error) &&
                                      (bytes_get64(bytes + AT_NEXT_NUMBER) >= link->numbers_end ||
                                       remote_has_forgotten(error)));
}

bool catalog_reconnect(Link *link, tsp_Error *error) {
    if (client_is_alive(link->b))
        return true;
    link->in_transaction = false;
    if (link_check(link, client_connect(link->b), error) &&
        (link->store.item < 0 || hold(link, &link->store, HOLD_SHARED, error)) &&
        remembers_numbers(link, error))
        return true;
    client_disconnect(link->b);
    return false;
}

static void queue_beginning(Link *link) {
    link_queue_ending(link);
    link_queue(link, (Request){.op = OP_BEGIN});
    link_queue(link, (Request){OP_OPEN, 0, CATALOG_BAG, true, .argument = tsp_BagLock_UPDATE});
    link->in_transaction = true;
}

static bool commit(Link *link, tsp_Error *error) {
    if (link_finish(link, error).status < 0)
        return false;
    link->in_transaction = false;
    if (call(link, (Request){.op = OP_COMMIT}, error))
        return true;
    if (!tsp_connected(link->b))
        error->code = tsp_Failure_COMMIT_UNKNOWN;
    return false;
}

/* A store whose list of stripes is damaged can still go, but leaves them behind. */
static bool queue_removal(Link *link, const Listing *store, tsp_Error *error) {
    Layout layout;
    if (!catalog_read_layout(link, store, &layout, error) && error->code != tsp_Failure_CORRUPT)
        return false;
    link_queue(link, (Request){OP_DELETE, 0, CATALOG_BAG, .item = store->item});
    for (size_t i = 0; i < layout.count; i++)
        link_queue(link, (Request){OP_DELETE_BAG, .bag = layout.bags[i]});
    return link_finish(link, error).status >= 0;
}

static bool remove_store(Link *link, const Listing *store, bool only_as_draft, tsp_Error *error) {
    uint8_t bytes[AT_NAME];
    size_t size;
    queue_beginning(link);
    const bool ok = read_listing(link, store, bytes, &size, error) &&
                    !(only_as_draft && size > AT_NAME) && queue_removal(link, store, error) &&
                    commit(link, error);
    link_end(link);
    return ok;
}

/* Removes the drafts that killed programs have left. */
static void tidy(Link *link, const Search *search) {
    tsp_Error ignored;
    for (size_t i = 0; i < search->draft_count; i++) {
        const Listing *draft = &search->drafts[i];
        if (try_to_hold(link, draft, HOLD_EXCLUSIVE, &ignored))
            remove_store(link, draft, true, &ignored);
        call(link, (Request){OP_HOLD, 0, draft->first_bag, .argument = HOLD_NONE}, &ignored);
    }
}

/* Puts, for now, a directory in the place of each bag. A server of 1.0.0 has no stripes. */
static bool plan_layout(Link *link, Layout *layout, tsp_Error *error) {
    *layout = (Layout){0, SPACES, {-1, -1, -1}};
    if (link->b->level == 0)
        return true;
    const Reply reply = link_call(link, (Request){.op = OP_SPREAD}, error);
    const size_t directories = min64(reply.size / 8, MOST_DIRECTORIES);
    if (reply.status < 0 || directories == 0)
        return reply.status >= 0 && error_set(error, tsp_Failure_IO, "the server has no directory");
    layout->stripes = layout_stripes_for(directories);
    layout->count = 1 + layout->stripes;
    for (size_t i = 0; i < layout->stripes; i++)
        layout->bags[1 + i] = (int64_t)bytes_get64(reply.data + 8 * (i % directories));
    return true;
}

static bool create_bags(Link *link, Layout *layout, tsp_Error *error) {
    uint8_t list[8 * MOST_STRIPES];
    for (size_t i = 0; i < layout->count; i++) {
        layout->bags[i] =
            link_call(link, (Request){OP_CREATE_BAG, .argument = layout->bags[i]}, error).status;
        if (layout->bags[i] < 0)
            return false;
    }
    RUN_CHECK(layout_check(layout));
    for (size_t i = 0; i < layout->stripes; i++)
        bytes_put64(list + 8 * i, (uint64_t)layout->bags[1 + i]);
    return !layout->stripes || call(link,
                                    (Request){OP_PUT, 0, layout->bags[0], STRIPES_ITEM, 0, list,
                                              (uint32_t)(8 * layout->stripes)},
                                    error);
}

/* `head` may be NULL. */
static bool add_draft(Link *link, uint64_t id, const Item *head, tsp_Error *error) {
    uint8_t bytes[AT_NAME];
    Listing store = {.id = id};
    Layout *layout = &link->layout;
    if (!plan_layout(link, layout, error))
        return false;
    queue_beginning(link);
    if (!create_bags(link, layout, error))
        return false;
    store.first_bag = layout->bags[0];
    store.stripes = layout->stripes;
    memcpy(store.other_bags, layout->bags + 1, sizeof store.other_bags);
    encode(&store, bytes);
    link_queue(link, (Request){OP_HOLD, 0, store.first_bag, .argument = HOLD_SHARED});
    if (head)
        link_queue(link,
                   (Request){OP_PUT, 0, store.first_bag, layout_place(layout, KEY_OF_HEAD).item, 0,
                             head->data, (uint32_t)head->size});
    store.item =
        link_call(link, (Request){OP_INSERT, 0, CATALOG_BAG, 0, 0, bytes, sizeof bytes}, error)
            .status;
    if (store.item < 0 || !commit(link, error)) {
        error->code = error->code == tsp_Failure_COMMIT_UNKNOWN ? tsp_Failure_IO : error->code;
        return false;
    }
    link->store = store;
    return link->is_draft = true;
}

/* So a client that may only read is refused as it opens the store, and not as it commits. */
static bool check_rights(Link *link, tsp_Error *error) {
    if (link->address->readOnly || link->b->level == 0)
        return true;
    link_queue(link, (Request){.op = OP_BEGIN});
    link_queue(link,
               (Request){OP_OPEN, 0, link->store.first_bag, true, .argument = tsp_BagLock_ITEMS});
    return call(link, (Request){.op = OP_ABORT}, error);
}

static bool attach(Link *link, tsp_Intent intent, const Item *head, tsp_Error *error) {
    Search search;
    if (!search_catalog(link, &search, error))
        return false;
    const bool exists = search.found.item >= 0;
    if (intent == tsp_Intent_OPEN) {
        link->store = search.found;
        return (exists || is_gone(error)) && hold(link, &link->store, HOLD_SHARED, error) &&
               catalog_read_layout(link, &link->store, &link->layout, error) &&
               check_rights(link, error);
    }
    if (exists && intent != tsp_Intent_REPLACE)
        return exists_already(error);
    link->replaced = search.found;
    if (exists && !hold(link, &link->replaced, HOLD_EXCLUSIVE, error))
        return false;
    tidy(link, &search);
    uint64_t id;
    return random_from_system(&id, error) && add_draft(link, id, head, error);
}

static Link *new_link(const tsp_Address *address, tsp_Error *error) {
    const char *name = remote_store_name(address, error);
    Link *link = name ? malloc(sizeof *link) : NULL;
    if (link)
        *link = (Link){tsp_newBags(), address, name, no_store, no_store, .awaited = 0};
    if (link && link->b)
        return link;
    if (name)
        error_memory(error);
    free(link);
    return NULL;
}

static bool dial(Link *link, tsp_Error *error) {
    const tsp_Address *address = link->address;
    return link_check(
        link,
        tsp_openConnection(link->b, address->place,
                           address->timeoutMs ? address->timeoutMs : USUAL_TIMEOUT_MS),
        error);
}

void catalog_close_store(void *state) {
    Link *link = state;
    if (link->is_draft)
        remove_store(link, &link->store, true, &(tsp_Error){0});
    if (link->has_shrunk) {
        link_end(link);
        call(link, (Request){.op = OP_CHECKPOINT}, &(tsp_Error){0});
    }
    hot_end(&link->hot);
    tsp_freeBags(link->b);
    free(link);
}

void *catalog_open_store(const tsp_Address *address, tsp_Intent intent, const Item *head,
                         tsp_Error *error) {
    Link *link = new_link(address, error);
    if (!link || (dial(link, error) && attach(link, intent, head, error)))
        return link;
    catalog_close_store(link);
    return NULL;
}

/* It connects when it is first used, to the same socket even after a chdir. */
void *catalog_open_twin(void *state, tsp_Error *error) {
    const Link *first = state;
    Link *twin = new_link(first->address, error);
    if (!twin)
        return NULL;
    twin->store = first->store;
    twin->layout = first->layout;
    twin->numbers_end = first->numbers_end;
    twin->b->timeout_ms = first->b->timeout_ms;
    memcpy(twin->b->name, first->b->name, sizeof twin->b->name);
    twin->b->directory = fcntl(first->b->directory, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    return twin;
}

/* A lost connection stays lost, so that the next read does not go on outside its snapshot. */
bool catalog_reserve_numbers(void *state, uint64_t count, uint64_t *first, tsp_Error *error) {
    Link *link = state, *through = client_is_alive(link->b) ? link : catalog_open_twin(link, error);
    const Request add = {OP_ADD, FLAG_OUTSIDE, CATALOG_BAG, link->store.item,
                         .argument = (int64_t)count};
    const int64_t status = through && (through == link || catalog_reconnect(through, error))
                               ? link_call(through, add, error).status
                               : -1;
    if (through && through != link)
        catalog_close_store(through);
    *first = (uint64_t)status;
    link->numbers_end = status >= 0 ? *first + count : link->numbers_end;
    return status >= 0;
}

uint64_t catalog_identity(void *state) {
    return ((const Link *)state)->store.id | GENERATION_MASK;
}

static bool give_name(Link *link, tsp_Error *error) {
    uint8_t bytes[AT_NAME + LONGEST_STORE_NAME];
    size_t size;
    Search search;
    queue_beginning(link);
    if (!read_listing(link, &link->store, bytes, &size, error) ||
        !search_catalog(link, &search, error))
        return false;
    if (search.found.item >= 0 && (link->replaced.item < 0 || search.found.id != link->replaced.id))
        return exists_already(error);
    if (search.found.item >= 0 && !queue_removal(link, &search.found, error))
        return false;
    size = strlen(link->name);
    memcpy(bytes + AT_NAME, link->name, size);
    link_queue(link, (Request){OP_MODIFY, 0, CATALOG_BAG, link->store.item, 0, bytes,
                               (uint32_t)(AT_NAME + size)});
    return commit(link, error);
}

bool catalog_publish_store(void *state, tsp_Error *error) {
    Link *link = state;
    const bool ok = catalog_reconnect(link, error) && give_name(link, error);
    link_end(link);
    link->is_draft = !ok;
    if (ok && link->replaced.item >= 0)
        call(link, (Request){OP_HOLD, 0, link->replaced.first_bag, .argument = HOLD_NONE},
             &(tsp_Error){0});
    return ok;
}

bool catalog_destroy_store(const tsp_Address *address, tsp_Error *error) {
    Link *link = new_link(address, error);
    Search search;
    if (!link)
        return false;
    const bool ok = dial(link, error) && search_catalog(link, &search, error) &&
                    (search.found.item >= 0 || is_gone(error)) &&
                    hold(link, &search.found, HOLD_EXCLUSIVE, error) &&
                    (remove_store(link, &search.found, false, error) ||
                     (error->code == tsp_Failure_STORE_FULL && /* the server has now made room */
                      remove_store(link, &search.found, false, error)));
    if (ok)
        tidy(link, &search);
    catalog_close_store(link);
    return ok;
}

Link *catalog_seize_store(const tsp_Address *address, tsp_Error *error) {
    Link *link = new_link(address, error);
    Search search;
    if (!link)
        return NULL;
    if (dial(link, error) && search_catalog(link, &search, error) &&
        (search.found.item >= 0 || is_gone(error)) &&
        hold(link, &search.found, HOLD_EXCLUSIVE, error)) {
        link->replaced = search.found;
        tidy(link, &search);
        return link;
    }
    catalog_close_store(link);
    return NULL;
}

bool catalog_add_successor(Link *link, tsp_Error *error) {
    const uint64_t id = link->replaced.id;
    return add_draft(link, id - (id & GENERATION_MASK) + ((id + 1) & GENERATION_MASK), NULL, error);
}

bool catalog_succeed(Link *link, tsp_Error *error) {
    uint8_t bytes[AT_NAME];
    size_t size;
    const bool ok = read_listing(link, &link->replaced, bytes, &size, error) &&
                    call(link,
                         (Request){OP_ADD, 0, CATALOG_BAG, link->store.item,
                                   .argument = (int64_t)bytes_get64(bytes + AT_NEXT_NUMBER) - 1},
                         error) &&
                    give_name(link, error);
    link_end(link);
    link->is_draft = !ok;
    return ok;
}
