/* The boxes go in rows, each as long as keeps them nearest to squares. */
#include "tools/tsp/treemap.h"

#include "tools/common/print.h"

#include <math.h>
#include <string.h>

enum {
    WIDTH = 1200,
    HEIGHT = 640,
    LABEL_HEIGHT = 20,
    MARGIN = 3,
    SMALLEST = 2,
    GOLDEN_ANGLE = 137,
    GREY = -1
};

typedef struct {
    double x, y, width, height;
} Box;

/* A part; or with a label, an amount that has no path. */
typedef struct {
    const Part *part;
    const char *label;
    Amount amount;
} Tile;

typedef ARRAY_OF(Tile) Tiles;

static void print_escaped(const char *text) {
    for (; *text; text++)
        printf(strchr("<>&\"'", *text) ? "&#%d;" : "%c", (uint8_t)*text);
}

static void print_through(void (*print)(FILE *, const void *), const void *context) {
    char *text = print_to_text(print, context);
    print_escaped(text ? text : "?");
    free(text);
}

static void print_own_step(FILE *out, const void *context) {
    const Trail *trail = context;
    if (trail->before)
        step_print(out, trail->s, trail->part->step);
    else
        usage_print_path(out, trail);
    if (trail->part->step.kind == STEP_ANY)
        fprintf(out, " (%s more)", figure_of_count(trail->part->count).text);
}

static void print_plain_name(FILE *out, const void *name) {
    print_name(out, name);
}

static int compare_tiles(const void *left, const void *right) {
    const uint64_t a = ((const Tile *)left)->amount.bytes, b = ((const Tile *)right)->amount.bytes;
    return (a < b) - (a > b);
}

static void add_tile(tsp_Store s, Tiles *tiles, Tile tile) {
    if (tile.amount.bytes > 0 && !array_push(tiles, tile))
        tsp_fail(s, tsp_Failure_OUT_OF_MEMORY, "out of memory");
}

/* Returns the number of tiles in the next row, and their bytes. */
static size_t choose_row(const Tile *tiles, size_t count, double area_of_byte, double length,
                         double *bytes) {
    double best = INFINITY;
    size_t taken = 0;
    for (*bytes = 0; taken < count; *bytes += (double)tiles[taken++].amount.bytes) {
        const double thickness =
            (*bytes + (double)tiles[taken].amount.bytes) * area_of_byte / length;
        const double square = thickness * thickness / area_of_byte;
        const double worst = fmax((double)tiles[0].amount.bytes / square,
                                  square / (double)tiles[taken].amount.bytes);
        if (taken > 0 && worst > best)
            break;
        best = worst;
    }
    return taken;
}

static void lay_out(Tiles *tiles, Box box, const Trail *holder, int hue, int depth);

/* NOLINTBEGIN(misc-no-recursion): to the chosen depth */
static void print_tile(const Tile *tile, Box box, const Trail *holder, int hue, int depth) {
    const Trail trail = {holder->s, holder->start, holder->part ? holder : NULL, tile->part};
    const Figure size = figure_of_bytes(tile->amount.bytes);
    if (box.width < SMALLEST || box.height < SMALLEST)
        return;
    printf("<div "
           "style=\"left:%.2f%%;top:%.0fpx;width:%.2f%%;height:%.0fpx;background:hsl(%d,%d%%,%d%%)"
           "\" title=\"",
           100 * box.x / WIDTH, box.y, 100 * box.width / WIDTH, box.height, hue == GREY ? 0 : hue,
           hue == GREY  ? 0
           : tile->part ? 60
                        : 20,
           92 - 8 * (depth % 4));
    if (tile->part)
        print_through(usage_print_path, &trail);
    printf("%s: %s in %s objects\">", tile->part ? "" : tile->label, size.text,
           figure_of_count(tile->amount.objects).text);
    if (box.height >= LABEL_HEIGHT && box.width >= 2 * LABEL_HEIGHT) {
        if (tile->part)
            print_through(print_own_step, &trail);
        printf("%s <small>%s</small>", tile->part ? "" : tile->label, size.text);
    }
    puts("</div>");
    const Box inside = {box.x + MARGIN, box.y + LABEL_HEIGHT, box.width - 2 * MARGIN,
                        box.height - LABEL_HEIGHT - MARGIN};
    if (!tile->part || (tile->part->parts.count == 0 && !tile->part->rest) ||
        inside.width < LABEL_HEIGHT || inside.height < LABEL_HEIGHT)
        return;
    const Part *part = tile->part;
    Tiles tiles = {0};
    Amount own = part->amount;
    for (size_t i = 0; i < part->parts.count + (part->rest != NULL); i++) {
        const Part *each = i < part->parts.count ? &part->parts.items[i] : part->rest;
        add_tile(trail.s, &tiles, (Tile){each, NULL, each->amount});
        own = (Amount){own.bytes - each->amount.bytes, own.objects - each->amount.objects};
    }
    add_tile(trail.s, &tiles, (Tile){NULL, "(its own keys and slots)", own});
    lay_out(&tiles, inside, &trail, hue, depth + 1);
}

/* Each part of the top has a colour of its own. It frees the tiles. */
static void lay_out(Tiles *tiles, Box box, const Trail *holder, int hue, int depth) {
    double total = 0, bytes;
    for (size_t i = 0; i < tiles->count; i++)
        total += (double)tiles->items[i].amount.bytes;
    if (tiles->count > 1)
        qsort(tiles->items, tiles->count, sizeof(Tile), compare_tiles);
    const double area_of_byte = box.width * box.height / fmax(total, 1);
    for (size_t at = 0; at < tiles->count && box.width >= SMALLEST && box.height >= SMALLEST;) {
        const bool is_column = box.width >= box.height;
        const double length = is_column ? box.height : box.width;
        const size_t end =
            at + choose_row(tiles->items + at, tiles->count - at, area_of_byte, length, &bytes);
        const double thickness = bytes * area_of_byte / length;
        for (double done = 0; at < end; at++) {
            const double share = length * (double)tiles->items[at].amount.bytes / bytes;
            print_tile(&tiles->items[at],
                       is_column ? (Box){box.x, box.y + done, thickness, share}
                                 : (Box){box.x + done, box.y, share, thickness},
                       holder, depth == 1 ? (int)((210 + at * GOLDEN_ANGLE) % 360) : hue, depth);
            done += share;
        }
        box = is_column ? (Box){box.x + thickness, box.y, box.width - thickness, box.height}
                        : (Box){box.x, box.y + thickness, box.width, box.height - thickness};
    }
    array_free(tiles);
}
/* NOLINTEND(misc-no-recursion) */

static void print_cells(Amount amount) {
    printf("<td>%s<td>%s\n", figure_of_bytes(amount.bytes).text,
           figure_of_count(amount.objects).text);
}

static void print_tables(const Usage *usage) {
    PartKind kinds[PART_KINDS];
    puts("<table><tr><th>Type<th>Bytes<th>Objects");
    for (size_t i = 0, count = usage_order_kinds(usage, kinds); i < count; i++) {
        printf("<tr><td>%s", part_kind_name(kinds[i]));
        print_cells(usage->kinds[kinds[i]]);
    }
    puts(usage->classes.count > 0
             ? "</table>\n<table><tr><th>Class<th>Instances<th>Bytes<th>Objects"
             : "");
    for (size_t i = 0; i < usage->classes.count; i++) {
        fputs("<tr><td>", stdout);
        print_through(print_plain_name, usage->classes.items[i].name);
        printf("<td>%s", figure_of_count(usage->classes.items[i].instances).text);
        print_cells(usage->classes.items[i].amount);
    }
    puts("</table>");
}

void treemap_print(const Usage *usage, const Trail *top) {
    Tiles tiles = {0};
    fputs("<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n<title>Usage of ",
          stdout);
    print_through(print_plain_name, tsp_storeName(top->s));
    printf(
        "</title>\n<style>\nbody{font:14px "
        "system-ui,sans-serif;margin:1.5em;color:#111;background:#fff}\n"
        "main{position:relative;height:%dpx}\n"
        "main div{position:absolute;box-sizing:border-box;border:1px solid #fff;padding:0 3px;"
        "font-size:13px;line-height:18px;overflow:hidden;white-space:nowrap;text-overflow:ellipsis}"
        "\n"
        "main div:hover{border-color:#111}small{color:#444}\n"
        "table{display:inline-table;margin:1em 3em 0 0;border-collapse:collapse}\n"
        "td,th{padding:2px 10px;text-align:right}td:first-child,th:first-child{text-align:left}\n"
        "</style>\n<h1>Usage of ",
        HEIGHT);
    print_through(print_plain_name, tsp_storeName(top->s));
    printf("</h1>\n<p>%s in %s objects", figure_of_bytes(usage->top.amount.bytes).text,
           figure_of_count(usage->top.amount.objects).text);
    if (usage->is_whole)
        printf(", and %s of garbage. The files take %s", figure_of_bytes(usage->garbage.bytes).text,
               figure_of_bytes(usage->disk_bytes).text);
    puts(". Point at a box for its path.\n<main>");
    add_tile(top->s, &tiles, (Tile){&usage->top, NULL, usage->top.amount});
    add_tile(top->s, &tiles, (Tile){NULL, usage_name_layers(top->s), usage->layers});
    add_tile(top->s, &tiles, (Tile){NULL, "garbage", usage->garbage});
    lay_out(&tiles, (Box){0, 0, WIDTH, HEIGHT}, &(Trail){top->s, top->start, NULL, NULL}, GREY, 0);
    puts("</main>");
    print_tables(usage);
}
