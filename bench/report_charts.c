/* Bar charts in SVG, alone or on a page. A bar is the median, and its line runs from least to most.
 */
#include "bench/report.h"

#include <string.h>

enum {
    WIDTH = 560,
    TITLE_HEIGHT = 34,
    ROW_HEIGHT = 22,
    MARGIN = 10,
    VALUE_WIDTH = 120,
    LONGEST_LABEL = 32,
    CHARACTER_WIDTH = 7
};

static void print_escaped(const char *text) {
    for (; *text; text++) {
        if (strchr("<>&\"'", *text))
            printf("&#%d;", *text);
        else
            putchar(*text);
    }
}

/* The end of a URI has its options, and tells subjects apart best. */
static const char *label_of(const Subject *subject) {
    const char *label = subject->name;
    while (strlen(label) > LONGEST_LABEL || (*label & 0xc0) == 0x80)
        label++;
    return label;
}

static void print_bar(const Results *results, Measure measure, const Subject *subject, int left,
                      int top, double scale) {
    const Summary summary = results_summary(&subject->series[measure]);
    printf("<text x=\"%d\" y=\"%d\" text-anchor=\"end\">%s", left - 6, top + 13,
           label_of(subject) == subject->name ? "" : "&#8230;");
    print_escaped(label_of(subject));
    printf("</text>\n<rect x=\"%d\" y=\"%d\" width=\"%.1f\" height=\"16\" fill=\"%s\"/>\n", left,
           top, summary.median * scale + 1, subject->is_baseline ? "#b4b9c0" : "#3b82c4");
    printf("<path d=\"M%.1f %dH%.1f\" stroke=\"#222\"/>\n", left + summary.least * scale, top + 8,
           left + summary.most * scale);
    printf("<text x=\"%.1f\" y=\"%d\">%s <tspan fill=\"#666\">(%s&#215;)</tspan></text>\n",
           left + summary.most * scale + 6, top + 13, report_figure(summary.median).text,
           report_figure(results_ratio(results, subject, measure)).text);
}

void report_svg(const Results *results, Measure measure) {
    int rows = 0, left = 0, top = TITLE_HEIGHT;
    double most = 1e-9;
    for (const Subject *subject = results->subjects; subject < results->subjects + results->count;
         subject++) {
        const int width = 2 * MARGIN + CHARACTER_WIDTH * (int)strlen(label_of(subject));
        left = width > left ? width : left;
        if (subject->series[measure].count == 0)
            continue;
        const Summary summary = results_summary(&subject->series[measure]);
        most = summary.most > most ? summary.most : most;
        rows++;
    }
    if (rows == 0)
        return;
    const int height = TITLE_HEIGHT + rows * ROW_HEIGHT + MARGIN;
    printf("<svg xmlns=\"http://www.w3.org/2000/svg\" role=\"img\" width=\"%d\" height=\"%d\" "
           "viewBox=\"0 0 %d %d\" font-family=\"sans-serif\" font-size=\"12\" fill=\"#222\">\n"
           "<rect width=\"100%%\" height=\"100%%\" fill=\"#fff\"/>\n"
           "<text x=\"%d\" y=\"22\" font-size=\"14\" font-weight=\"bold\">%s <tspan "
           "font-weight=\"normal\">(%s)</tspan></text>\n",
           WIDTH, height, WIDTH, height, MARGIN, measure_texts[measure].title,
           measure_texts[measure].unit);
    for (size_t i = 0; i < results->count; i++) {
        if (results->subjects[i].series[measure].count == 0)
            continue;
        print_bar(results, measure, &results->subjects[i], left, top,
                  (WIDTH - left - VALUE_WIDTH) / most);
        top += ROW_HEIGHT;
    }
    puts("</svg>");
}

void report_html(const Results *results) {
    fputs(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n"
        "<meta name=\"viewport\" content=\"width=device-width\">\n<title>tsp bench</title>\n"
        "<style>body { font-family: sans-serif; margin: 1.5em; background: #f3f4f6; color: #222 }\n"
        "svg { margin: 0 1em 1em 0; max-width: 100%; height: auto; vertical-align: top }</style>\n"
        "<h1>tsp bench</h1>\n<p>",
        stdout);
    report_plan(&results->plan);
    puts("</p>\n<p>Blue is libtsp, and grey a hand-written baseline. A bar is the median, and its "
         "line runs "
         "from the least sample to the most. Ratios are to the subject marked 1.00&#215;.</p>");
    for (Measure measure = 0; measure < MEASURE_COUNT; measure++)
        report_svg(results, measure);
    puts("</html>");
}
