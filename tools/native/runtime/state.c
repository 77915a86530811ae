/* Knows the endpoints by rank, and prints their fields as JSON. */
#include "choreo.h"

#include <errno.h>
#include <limits.h>
#include <math.h>

struct sort {
  const char *name;
  LIST(word) extents;
};

static LIST(struct sort) sorts;
static FILE *fields; /* Those of this rank's endpoint, without the braces. */
static char *fields_text;
static size_t fields_size;

void choreo_sort(word name) { PUSH(sorts, (struct sort){.name = choreo_text + name}); }
void choreo_extent(word size) { PUSH(sorts.items[sorts.count - 1].extents, size); }

/* How many members share their first few indices. A double does not overflow. */
static double members(const struct sort *sort, size_t depth) {
  double count = 1;
  for (size_t i = depth; i < sort->extents.count; i++) count *= sort->extents.items[i];
  return count;
}

void require_ranks(void) {
  double count = 0;
  for (size_t i = 0; i < sorts.count; i++) count += members(&sorts.items[i], 0);
  if (ranks == (count = fmax(count, 1))) return;
  /* Under Open MPI's launcher, each process of an MPICH program takes itself for the only one. */
  if (getenv("OMPI_COMM_WORLD_SIZE"))
    stop(2, "error: Open MPI started this, but it needs the mpiexec of MPICH [usage]");
  stop(2, "error: each endpoint needs a rank, so start this with mpiexec -n %.0f, not %d [usage]",
       count, ranks);
}

void print_endpoint(FILE *file) {
  word number = rank;
  for (struct sort *sort = sorts.items; sort < sorts.items + sorts.count; sort++) {
    if (number >= members(sort, 0)) {
      number -= members(sort, 0);
      continue;
    }
    fprintf(file, "\nnote: this happened at the endpoint `%s", sort->name);
    for (size_t i = 0; i < sort->extents.count; i++)
      fprintf(file, "[%" PRId64 "]", number / (word)members(sort, i + 1) % sort->extents.items[i]);
    fputc('`', file);
    return;
  }
}

static void show_float(double number) {
  if (!isfinite(number)) {
    fputs(isnan(number) ? "\"NaN\"" : number > 0 ? "\"Infinity\"" : "\"-Infinity\"", fields);
    return;
  }
  char text[32];
  sprintf(text, "%.15g", number);
  if (strtod(text, NULL) != number) sprintf(text, "%.17g", number);
  fprintf(fields, strpbrk(text, ".e") ? "%s" : "%s.0", text);
}

static void show(word type, word value) {
  if (kind_of(type) == INT) {
    fprintf(fields, "%" PRId64, value);
  } else if (kind_of(type) == BOOL) {
    fputs(value ? "true" : "false", fields);
  } else if (kind_of(type) == FLOAT) {
    show_float((union bits){.bits = value}.number);
  } else if (kind_of(type) == ARRAY && !value) {
    fputs("null", fields);
  } else {
    fputc('[', fields);
    for (word i = 0; i < choreo_length(value); i++) {
      if (i) fputs(", ", fields);
      show(element_of(type), get_cell(value, element_of(type), i));
    }
    fputc(']', fields);
  }
}

void choreo_show(word name, word type, word value) {
  if (fields)
    fputs(", ", fields);
  else if (!(fields = open_memstream(&fields_text, &fields_size)))
    out_of_memory();
  fprintf(fields, "\"%s\": ", choreo_text + name);
  show(type, value);
}

/* `texts` has the fields of each rank, ended by a zero. It gives those that are left. */
static const char *print_members(FILE *file, struct sort *sort, size_t depth, const char *texts) {
  if (depth == sort->extents.count) {
    fprintf(file, "{%s}", texts);
    return texts + strlen(texts) + 1;
  }
  fputc('[', file);
  for (word i = 0; i < sort->extents.items[depth]; i++) {
    if (i) fputs(", ", file);
    texts = print_members(file, sort, depth + 1, texts);
  }
  fputc(']', file);
  return texts;
}

static void print_sorts(const char *texts) {
  const char *path = option("--output");
  FILE *file = path ? fopen(path, "w") : stdout;
  if (file) {
    fputc('{', file);
    for (size_t i = 0; i < sorts.count; i++) {
      fprintf(file, "%s\"%s\": ", i ? ", " : "", sorts.items[i].name);
      texts = print_members(file, &sorts.items[i], 0, texts);
    }
    fputs("}\n", file);
  }
  if (!file || fflush(file) || ferror(file))
    stop(2, "error: cannot write %s: %s [usage]", path ? path : "the state", strerror(errno));
}

void choreo_print_state(void) {
  if (fields && (ferror(fields) || fclose(fields))) out_of_memory();
  word size = fields_size + 1, total = 0, *sizes = resize(NULL, ranks * sizeof *sizes);
  int *counts = resize(NULL, 2 * ranks * sizeof *counts), *starts = counts + ranks;
  MPI_Request request;
  MPI_Iallgather(&size, 1, MPI_INT64_T, sizes, 1, MPI_INT64_T, MPI_COMM_WORLD, &request);
  complete(&request);
  for (int i = 0; i < ranks; i++) starts[i] = total, counts[i] = sizes[i], total += sizes[i];
  if (total > INT_MAX) stop(1, "error: the final state is too large to show [limit]");
  char *texts = resize(NULL, rank ? 0 : total);
  MPI_Igatherv(fields ? fields_text : "", size, MPI_CHAR, texts, counts, starts, MPI_CHAR, 0,
               MPI_COMM_WORLD, &request);
  complete(&request);
  if (rank == 0) print_sorts(texts);
}
