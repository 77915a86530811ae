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

/* It stands just before the cells. */
struct header {
  word length, type;
  size_t older; /* The bytes of all that was allocated earlier. */
  word name;    /* Of an array that other processes may have too, and otherwise 0. */
  struct history *history;
  bool is_kept;
};

static inline struct header *header_of(word cells) { return (struct header *)cells - 1; }
word choreo_allocate(word site, word type, word length);
word choreo_length(word cells);
size_t cell_size(word type);
word get_cell(word cells, word type, word index);
void set_cell(word cells, word type, word index, word value);
void choreo_keep(word cells);

/* sharing.c */
enum { EVERYONE = -1 };
void give_name(word cells, word name);
word name_of(word cells);
void forget(struct header *header);
word arriving(word name, word type, word length, bool *lacks_cells);
bool is_stamped(word cells, word index);
void keep_written(void);
void pack_writes(word peer, word *told);
void unpack_writes(const word *from, const word *end, word source);
void choreo_agree(void);

/* packing.c */
word *append(word words);
void pack(word type, word value);
word unpack(const word **from, word type);
word *gather_packed(word *total);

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

/* messages.c */
void complete(MPI_Request *request);
word *outbox(word words);
word *swap_outbox(word *buffer, word *room);
word *told_on(word peer, word tag);
extern word *inbox;
