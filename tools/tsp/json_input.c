#include "tools/tsp/json_input.h"

static void warn(void *context, const char *message) {
    cli_warn("%s: %s", ((const JsonInput *)context)->name, message);
}

void json_input_begin(JsonInput *input, const Invocation *call, const char *name,
                      ByteSource *from) {
    input->name = name;
    gzip_begin(&input->gzip, from);
    input->text = text_source(&input->gzip.source, cli_option(call, "--encoding"));
    input->options =
        (JsonOptions){cli_option(call, "--lenient"), cli_option(call, "--strict"), warn, input};
}

int json_input_end(JsonInput *input, const tsp_Error *error) {
    text_source_end(&input->text);
    gzip_end(&input->gzip);
    return error->code ? cli_fail("%s: %s", input->name, error->message) : CLI_SUCCESS;
}
