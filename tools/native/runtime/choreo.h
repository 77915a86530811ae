/* What the files of the runtime share. The functions named choreo_* are called by lowered code. */
#pragma once
#define _GNU_SOURCE

#include <inttypes.h>
#include <mpi.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#if !defined(MPICH) || defined(MPI_ABI_VERSION)
#error "xDSL's lower-mpi writes the constants of MPICH, so this needs an MPI with that ABI"
#endif

/* An integer, a boolean, the bits of a float, or the address of cells. */
typedef int64_t word;
union bits {
  word bits;
  double number;
};

/* A type is a word with an octal digit for each layer. The last digit is the outermost kind. */
enum kind { INT = 1, BOOL, FLOAT, SEQ, ARRAY };
static inline enum kind kind_of(word type) { return type & 7; }
static inline word element_of(word type) { return type >> 3; }
static inline bool is_cells(word type) { return kind_of(type) >= SEQ; }

/* Names and error messages, which lowered code refers to by their offset. */
extern const char choreo_text[];
enum { NO_SITE = -1 };

/* heap.c */
word choreo_allocate(word site, word type, word length);
word choreo_length(word cells);
size_t cell_size(word type);
word get_cell(word cells, word type, word index);
void set_cell(word cells, word type, word index, word value);
void share(word cells);

/* process.c */
extern int rank, ranks;
extern bool is_connected;
_Noreturn void choreo_fail(word site, word first, word second);
_Noreturn void stop(int status, const char *format, ...);
_Noreturn void out_of_memory(void);
void *resize(void *memory, size_t bytes);
const char *option(const char *name);
extern char **options;

/* A list that doubles its memory. */
#define LIST(type) struct { type *items; size_t count, room; }
#define PUSH(list, ...) do { \
    if ((list).count == (list).room) \
      (list).items = resize((list).items, ((list).room = 2 * (list).room + 8) * sizeof *(list).items); \
    (list).items[(list).count++] = __VA_ARGS__; \
  } while (0)

/* state.c */
void require_ranks(void);
void print_endpoint(FILE *file);
void print_state(void);

/* messages.c */
void complete(MPI_Request *request);
word *outbox(word words);
extern word *inbox;
