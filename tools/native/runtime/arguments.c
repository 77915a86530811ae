/* Reads the command line, and each argument as JSON of its parameter's type. */
#include "choreo.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>

static LIST(char *) pairs; /* Each NAME=JSON. One that has been used is NULL. */
static bool is_checked;
static const char *name, *next;

static void read_pairs(const char *path) {
  FILE *file = fopen(path, "r");
  if (!file) stop(2, "error: cannot read %s: %s [usage]", path, strerror(errno));
  size_t size = 0;
  for (char *line = NULL; getline(&line, &size, file) > 0; line = NULL) PUSH(pairs, line);
  fclose(file);
}

void choreo_start(word own, word count) {
  rank = own, ranks = count;
  for (char **flag = options; *flag; flag++) {
    if (!strcmp(*flag, "--arg") && flag[1])
      PUSH(pairs, *++flag);
    else if (!strcmp(*flag, "--args") && flag[1])
      read_pairs(*++flag);
    else if ((!strcmp(*flag, "--output") || !strcmp(*flag, "--errors")) && flag[1])
      flag++;
    else if (!strcmp(*flag, "--checked"))
      is_checked = true;
    else if (strcmp(*flag, "--json"))
      stop(2, "error: expected --arg NAME=JSON, --args FILE or --output FILE, found `%s` [usage]",
           *flag);
  }
}

static _Noreturn void expected(const char *what) {
  stop(2, "error: the argument `%s`: expected %s at `%.*s` [usage]", name, what,
       (int)fmin(20, strcspn(next, "\n")), next);
}

static bool take(const char *token) {
  while (isspace((unsigned char)*next)) next++;
  if (strncmp(next, token, strlen(token))) return false;
  next += strlen(token);
  return true;
}

static bool at_number(void) { return take("") && isdigit((unsigned char)next[*next == '-']); }

static word read_integer(void) {
  if (!at_number()) expected("an integer");
  char *end;
  errno = 0;
  word number = strtoll(next, &end, 10);
  if (errno || (*end && strchr(".eE", *end))) expected("an integer of 64 bits");
  next = end;
  return number;
}

static double read_float(void) {
  if (take("\"NaN\"")) return NAN;
  if (take("\"Infinity\"")) return INFINITY;
  if (take("\"-Infinity\"")) return -INFINITY;
  if (!at_number()) expected("a number");
  char *end;
  double number = strtod(next, &end);
  bool is_integer = next + strspn(next, "-0123456789") == end;
  next = end;
  return is_integer && number == 0 ? 0.0 : number; /* The integer -0 has no sign. */
}

static word read_value(word type);

static word read_cells(word type) {
  if (kind_of(type) == ARRAY && take("null")) return 0;
  if (!take("[")) expected("a list");
  LIST(word) items = {0};
  while (!take("]")) {
    if (items.count && !take(",")) expected("`,` or `]`");
    word item = read_value(element_of(type));
    PUSH(items, item);
  }
  word cells = choreo_allocate(NO_SITE, type, items.count);
  for (size_t i = 0; i < items.count; i++) set_cell(cells, element_of(type), i, items.items[i]);
  free(items.items);
  static word arrays; /* Each rank reads them in the same order. */
  if (kind_of(type) == ARRAY) give_name(cells, -++arrays);
  return cells;
}

static word read_value(word type) {
  if (is_cells(type)) return read_cells(type);
  if (kind_of(type) == INT) return read_integer();
  if (kind_of(type) == FLOAT) return (union bits){.number = read_float()}.bits;
  if (take("true")) return 1;
  if (!take("false")) expected("true or false");
  return 0;
}

word choreo_argument(word title, word type) {
  size_t length = strlen(name = choreo_text + title);
  for (size_t i = 0; i < pairs.count; i++) {
    const char *pair = pairs.items[i];
    if (!pair || strncmp(pair, name, length) || pair[length] != '=') continue;
    pairs.items[i] = NULL, next = pair + length + 1;
    word value = read_value(type);
    if (take("") && *next) expected("the end");
    return value;
  }
  stop(2, "error: the argument `%s` is missing: give it as --arg %s=JSON [usage]", name, name);
}

/* It tells whether the precondition has yet to be checked. */
bool choreo_end_arguments(void) {
  for (size_t i = 0; i < pairs.count; i++)
    if (pairs.items[i])
      stop(2, "error: the argument `%.*s` is unknown, or is given twice [usage]",
           (int)strcspn(pairs.items[i], "=\n"), pairs.items[i]);
  return !is_checked;
}
