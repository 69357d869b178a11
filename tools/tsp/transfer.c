/* The commands that move TXR: dump, load and copy. */
#include "support/checksum.h"
#include "tools/tsp/blank.h"
#include "tools/tsp/commands.h"
#include "tools/tsp/gzip.h"
#include "tools/tsp/locate.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

typedef struct {
    int fd; /* -1 to take the digest only */
    int error;
    uint64_t digest;
} Stream;

static tsp_Word write_stream(void *handle, tsp_Byte *bytes, tsp_Word size) {
    Stream *stream = handle;
    stream->digest = checksum_of(bytes, size, stream->digest);
    for (size_t done = 0; stream->fd >= 0 && done < size;) {
        const ssize_t written = write(stream->fd, bytes + done, size - done);
        if (written < 0 && (errno != EINTR || cli_interrupted())) {
            stream->error = errno;
            return 0;
        }
        done += written > 0 ? (size_t)written : 0;
    }
    return size;
}

static tsp_Word read_stream(void *handle, tsp_Byte *bytes, tsp_Word size) {
    Stream *stream = handle;
    while (!cli_interrupted()) {
        const ssize_t got = read(stream->fd, bytes, size);
        if (got >= 0)
            return (tsp_Word)got;
        if (errno != EINTR) {
            stream->error = errno;
            break;
        }
    }
    return 0;
}

/* What the layers keep is for the administrator alone. */
static bool carries_layers(const Invocation *call) {
    return (call->command != &dump_command || call->count == 1) && !cli_option(call, "--plain") &&
           !cli_option(call, "--as");
}

static void write_store(tsp_Store s, bool with_layers, Stream *out) {
    if (with_layers)
        tsp_externStore(s, out, write_stream);
    else
        tsp_extern(s, tsp_getRoot(s), out, write_stream);
}

/* The work is done, so it does not matter if that cannot be found out. A savepoint stays put. */
static void warn_if_moved_on(const Invocation *call, tsp_Store s, const char *remedy) {
    if (tsp_lastError(s) || uri_has_option(call->operands[0], "at"))
        return;
    if (tsp_waitForCommit(s, 0))
        cli_warn("%s has changed meanwhile: the %s is whole, but lacks the newer commits%s",
                 tsp_storeName(s), call->command->name, remedy);
    tsp_clearError(s);
}

static void report_loss(tsp_Store s, const char *loss) {
    ++*(uint64_t *)tsp_getClientData(s);
    cli_warn("%s", loss);
}

static tsp_Store open_damaged(const Invocation *call, uint64_t *losses) {
    tsp_Error error;
    tsp_Store s = handle_try_read(call, call->operands[0], "ro", &error);
    if (!s && error.code == tsp_Failure_CORRUPT) {
        cli_warn("%s", error.message);
        ++*losses;
        s = handle_try_read(call, call->operands[0], "salvage", &error);
        if (s)
            cli_warn("opened in spite of that; some objects may be from an earlier commit");
    }
    if (!s && *losses == 0)
        cli_fail("%s", error.message);
    else if (!s)
        cli_fail("nothing can be rescued");
    return s;
}

static tsp_Tagged top_value(const Invocation *call, tsp_Store s) {
    if (!cli_option(call, "--orphans"))
        return locate_value(s, path_operand(call));
    const tsp_OID pair = tsp_newArrayInit(s, tsp_Format_TAGGED, 2, tsp_getRoot(s));
    const tsp_OID orphans = tsp_findOrphans(s);
    tsp_setWord(s, pair, 1, orphans);
    return pair;
}

static int run_dump(const Invocation *call) {
    const bool salvaging = cli_option(call, "--salvage");
    Stream out = {.fd = STDOUT_FILENO};
    uint64_t losses = 0;
    if (path_operand(call) && cli_option(call, "--orphans"))
        return cli_misuse(call, "--orphans is for a whole store, with no path");
    if (isatty(out.fd))
        return cli_misuse(call, "TXR is binary; send it to a file or a pipe");
    tsp_Store s = salvaging ? open_damaged(call, &losses) : handle_read(call, call->operands[0]);
    if (!s)
        return CLI_FAILURE;
    tsp_setClientData(s, &losses);
    const tsp_Tagged top = top_value(call, s);
    if (!tsp_lastError(s) && salvaging)
        tsp_salvage(s, top, &out, write_stream, report_loss);
    else if (!tsp_lastError(s) && (cli_option(call, "--orphans") || path_operand(call)))
        tsp_extern(s, top, &out, write_stream);
    else if (!tsp_lastError(s))
        write_store(s, carries_layers(call), &out);
    if (*tsp_layers(s) && carries_layers(call) && (salvaging || cli_option(call, "--orphans")))
        cli_warn("the stream has the data alone, without what these layers keep: %s",
                 tsp_layers(s));
    if (out.error)
        return handle_close(s, cli_fail("cannot write the output: %s", strerror(out.error)));
    warn_if_moved_on(call, s, "");
    if (losses == 0 || tsp_lastError(s))
        return handle_close(s, CLI_SUCCESS);
    return handle_close(s, cli_fail("the stream is complete, with 0 in place of what is lost%s",
                                    cli_option(call, "--orphans")
                                        ? ""
                                        : "; --orphans adds the objects that this has cut off"));
}

const Command dump_command = {
    .name = "dump",
    .operands = "STORE [PATH]",
    .fewest = 1,
    .most = 2,
    .run = run_dump,
    .summary = "Write a store to standard output as TXR",
    .details = "The same graph gives the same bytes from any backend.\n"
               "With PATH it is that value's graph alone.\n" PATH_HELP,
    .example = "tsp dump app.db > backup.txr",
    .options = {
        {"--salvage", NULL, "skip damaged objects and list them; the status is then 1"},
        {"--orphans", NULL, "write a pair: the root, and an array of all it does not reach"},
        {"--plain", NULL, "leave out savepoints and access lists, as --as does"},
        AS_OPTION}};

enum { LAYER_LIST_BYTES = 512 };

typedef struct {
    bool is_explicit;
    char list[LAYER_LIST_BYTES];
} Layers;

/* The layers that a new draft's address asks for. A stream brings its own, unless it asks. */
static Layers layers_asked(tsp_Store draft, const char *uri) {
    Layers layers = {uri_has_option(uri, "layers"), ""};
    snprintf(layers.list, sizeof layers.list, "%s", draft ? tsp_layers(draft) : "");
    return layers;
}

static bool lists(const char *list, const char *name, size_t length) {
    for (; *list; list += *list == ',') {
        if (strcspn(list, ",") == length && strncmp(list, name, length) == 0)
            return true;
        list += strcspn(list, ",");
    }
    return false;
}

static int publish_with(tsp_Store draft, const Layers *layers, int status) {
    if (!draft || status != CLI_SUCCESS || tsp_lastError(draft) || !layers->is_explicit)
        return handle_publish(draft, status);
    bool drops = false;
    for (const char *name = tsp_layers(draft); *name; name += *name == ',') {
        const size_t length = strcspn(name, ",");
        if (!lists(layers->list, name, length)) {
            cli_warn("the new store lacks the layer %.*s, and all that it kept", (int)length, name);
            drops = true;
        }
        name += length;
    }
    if (tsp_setLayers(draft, layers->list) && drops)
        tsp_compact(draft);
    return handle_publish(draft, status);
}

typedef struct {
    GzipSource gzip;
    tsp_Error error;
} Input;

static tsp_Word read_input(void *handle, tsp_Byte *bytes, tsp_Word size) {
    Input *in = handle;
    size_t got;
    return !in->error.code && !cli_interrupted() &&
                   in->gzip.source.read(&in->gzip.source, bytes, (size_t)size, &got, &in->error)
               ? got
               : 0;
}

/* A new store has no damage of its own, so that is reported under the file's name. */
static int load_stream(tsp_Store s, Input *in, const char *path) {
    tsp_Byte extra;
    const tsp_Error *error = tsp_internRoot(s, in, read_input) ? NULL : tsp_lastError(s);
    if (!error && read_input(in, &extra, 1) > 0)
        return cli_fail("%s: other data follows the end of the TXR stream", path);
    if (in->error.code)
        return cli_fail("%s: %s", path, in->error.message);
    if (!error || error->code != tsp_Failure_CORRUPT)
        return CLI_SUCCESS;
    const size_t named = strlen(tsp_storeName(s));
    const bool has_name = strncmp(error->message, tsp_storeName(s), named) == 0;
    return cli_fail("%s%s%s", path, has_name ? "" : ": ", error->message + (has_name ? named : 0));
}

static int run_load(const Invocation *call) {
    static Input in;
    FileSource file = file_source(cli_open_input(call->operands[0]));
    if (file.fd < 0)
        return CLI_FAILURE;
    tsp_Store s = handle_draft(call, call->operands[1]);
    const Layers layers = layers_asked(s, call->operands[1]);
    gzip_begin(&in.gzip, &file.source);
    const int status = s ? load_stream(s, &in, call->operands[0]) : CLI_FAILURE;
    gzip_end(&in.gzip);
    close(file.fd);
    return publish_with(s, &layers, status);
}

const Command load_command = {.name = "load",
                              .operands = "FILE STORE",
                              .fewest = 2,
                              .most = 2,
                              .run = run_load,
                              .summary = "Read TXR into a new store",
                              .details = "The file may be compressed with gzip.",
                              .example = "tsp load backup.txr cpoms:restored",
                              .options = {FORCE_OPTION}};

typedef struct {
    tsp_Store s;
    bool with_layers;
    Stream out;
} Sender;

static void *send_store(void *context) {
    Sender *sender = context;
    write_store(sender->s, sender->with_layers, &sender->out);
    close(sender->out.fd);
    return NULL;
}

/* One thread writes the stream and another reads it, so it is never held whole. */
static int pipe_store(tsp_Store from, tsp_Store to, bool with_layers, uint64_t *digest) {
    int ends[2];
    pthread_t thread;
    if (pipe2(ends, O_CLOEXEC) != 0)
        return cli_fail("cannot make a pipe: %s", strerror(errno));
    Sender sender = {from, with_layers, {.fd = ends[1]}};
    signal(SIGPIPE, SIG_IGN);
    tsp_setProgressHandler(from, NULL);
    const int failure = pthread_create(&thread, NULL, send_store, &sender);
    if (failure == 0)
        tsp_internRoot(to, &(Stream){.fd = ends[0]}, read_stream);
    close(ends[0]);
    if (failure != 0) {
        close(ends[1]);
        return cli_fail("cannot start a thread: %s", strerror(failure));
    }
    pthread_join(thread, NULL);
    *digest = sender.out.digest;
    if (sender.out.error) /* the reader gave up, and has the reason */
        tsp_clearError(from);
    return CLI_SUCCESS;
}

static int verify(tsp_Store copy, bool with_layers, uint64_t digest) {
    Stream again = {.fd = -1};
    write_store(copy, with_layers, &again);
    const bool is_same = again.digest == digest && tsp_check(copy, NULL) == 0;
    return is_same || tsp_lastError(copy)
               ? CLI_SUCCESS
               : cli_fail("the copy does not read back the same as the original; it is discarded");
}

/* The source is read once, so it needs little cache, and the memory serves the copy better. */
static int run_copy(const Invocation *call) {
    if (cli_option(call, "--follow")) {
        blank_make_room(call->operands[1]);
        const int status = follow_store(call);
        blank_restore();
        return status;
    }
    if (cli_option(call, "--json"))
        return cli_misuse(call, "--json needs --follow");
    tsp_Store from = handle_read_once(call, call->operands[0]);
    tsp_Store to = from ? handle_draft(call, call->operands[1]) : NULL;
    const Layers layers = layers_asked(to, call->operands[1]);
    const bool with_layers = from && *tsp_layers(from) && carries_layers(call);
    if (to && *tsp_layers(from) && !with_layers)
        cli_warn("the copy has the data alone, without what these layers keep: %s",
                 tsp_layers(from));
    uint64_t digest = 0;
    int status = to ? pipe_store(from, to, with_layers, &digest) : CLI_FAILURE;
    if (status == CLI_SUCCESS && !tsp_lastError(from) && !tsp_lastError(to))
        status = verify(to, with_layers, digest);
    if (status == CLI_SUCCESS && !tsp_lastError(to))
        warn_if_moved_on(call, from, "; --follow keeps one up to date");
    return publish_with(to, &layers, handle_close(from, status));
}

const Command copy_command = {
    .name = "copy",
    .operands = "FROM TO",
    .fewest = 2,
    .most = 2,
    .run = run_copy,
    .summary = "Migrate a store to a new one, on any backend",
    .details = "The graph goes through a TXR stream. The copy appears only once it is verified.\n"
               "It has the same layers, unless TO names others with ?layers=.\n"
               "With --follow, TO is always at some commit of FROM, and a later run resumes it.\n"
               "SIGINT or SIGTERM makes the command catch up, verify and exit with status 0.",
    .example = "tsp copy lmdb:app.db sqlite:app.sqlite",
    .options = {FORCE_OPTION,
                AS_OPTION,
                {"--follow", NULL, "go on to keep TO up to date, beside the writer of FROM"},
                {"--json", NULL, "with --follow: print the lag each second, as JSON Lines"}}};
