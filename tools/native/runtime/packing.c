/*
 * Values as the words of a message. Cells are their length, or -1 at the address 0, then the name
 * if they are an array, and then their elements.
 *
 * A message has a head of two words: the size of its body, and its value if there is no body. A
 * body is the value, and then the writes that the receiver may not know of.
 */
#include "choreo.h"

#include <limits.h>

static LIST(word) packed;

word *append(word words) {
  if ((packed.count += words) > packed.room)
    packed.items = resize(packed.items, (packed.room += packed.count) * sizeof(word));
  return packed.items + packed.count - words;
}

static word words_for(word length, word element) { return (length * cell_size(element) + 7) / 8; }

void pack(word type, word value) {
  *append(1) = !is_cells(type) ? value : value ? choreo_length(value) : -1;
  if (!is_cells(type) || !value) return;
  word length = choreo_length(value), element = element_of(type);
  if (kind_of(type) == ARRAY) *append(1) = name_of(value);
  if (is_cells(element))
    for (word i = 0; i < length; i++) pack(element, get_cell(value, element, i));
  else
    memcpy(append(words_for(length, element)), (void *)value, length * cell_size(element));
}

/* An array that is here already stays as it is: the writes bring it up to date. */
word unpack(const word **from, word type) {
  word length = *(*from)++, element = element_of(type);
  if (!is_cells(type)) return length;
  if (length < 0) return 0;
  bool lacks_cells = true;
  word cells = kind_of(type) == ARRAY ? arriving(*(*from)++, type, length, &lacks_cells)
                                      : choreo_allocate(NO_SITE, type, length);
  word flat = (word)*from;
  if (!is_cells(element)) *from += words_for(length, element);
  if (!is_cells(element) && !header_of(cells)->history) {
    if (lacks_cells) memcpy((void *)cells, (void *)flat, length * cell_size(element));
    return cells;
  }
  for (word i = 0; i < length; i++) {
    word value = is_cells(element) ? unpack(from, element) : get_cell(flat, element, i);
    if (lacks_cells && !is_stamped(cells, i)) set_cell(cells, element, i, value);
  }
  return cells;
}

/* It gives the size of the body. */
word choreo_pack(word site, word type, word value, word peer, word tag) {
  pack(type, value);
  pack_writes(peer, told_on(peer, tag));
  if (packed.count > INT_MAX) choreo_fail(site, packed.count, 0);
  return !is_cells(type) && packed.count == 1 ? packed.count = 0 : packed.count;
}

word *choreo_head(word words, word value) {
  word *buffer = outbox(2);
  buffer[0] = words, buffer[1] = value;
  return buffer;
}

word *choreo_body(void) {
  word *buffer = packed.items, room = packed.room;
  packed.items = swap_outbox(buffer, &room);
  packed.count = 0, packed.room = room;
  return buffer;
}

word choreo_unpack(word type, word words, word peer) {
  if (!words) return inbox[1];
  const word *from = inbox;
  word value = unpack(&from, type);
  unpack_writes(from, inbox + words, peer);
  return value;
}

/* What each rank has packed, end to end. */
word *gather_packed(word *total) {
  word size = packed.count, *sizes = resize(NULL, ranks * sizeof *sizes);
  int *counts = resize(NULL, 2 * ranks * sizeof *counts), *starts = counts + ranks;
  MPI_Request request;
  MPI_Iallgather(&size, 1, MPI_INT64_T, sizes, 1, MPI_INT64_T, MPI_COMM_WORLD, &request);
  complete(&request);
  *total = 0;
  for (int i = 0; i < ranks; i++) starts[i] = *total, counts[i] = sizes[i], *total += sizes[i];
  if (*total > INT_MAX) stop(1, "error: the writes to shared arrays are too many to send [limit]");
  word *all = resize(NULL, (*total + 1) * sizeof *all);
  MPI_Iallgatherv(packed.items, size, MPI_INT64_T, all, counts, starts, MPI_INT64_T, MPI_COMM_WORLD,
                  &request);
  complete(&request);
  free(sizes), free(counts);
  packed.count = 0;
  return all;
}

/* A scatter computes all its messages before it sends any, and a gather receives all of them before
 * it works out a place. No collection frees one meanwhile, as it is older than any loop's mark. */
static LIST(word) queue;
static size_t dequeued;

void choreo_enqueue(word value) { PUSH(queue, value); }

word choreo_dequeue(void) {
  word value = queue.items[dequeued++];
  if (dequeued == queue.count) dequeued = queue.count = 0;
  return value;
}

/* A gather works out all its places before it writes any. */
struct held {
  word place, type, value;
};

static LIST(struct held) held;

void choreo_hold(word type, word cells, word index, word value) {
  PUSH(held, (struct held){cells + index * cell_size(type), type, value});
}

static int by_place(const void *left, const void *right) {
  word a = ((const struct held *)left)->place, b = ((const struct held *)right)->place;
  return (a > b) - (a < b);
}

void choreo_store_held(word site) {
  if (held.count > 1) qsort(held.items, held.count, sizeof *held.items, by_place);
  for (size_t i = 0; i < held.count; i++) {
    if (i && held.items[i].place == held.items[i - 1].place) choreo_fail(site, 0, 0);
    set_cell(held.items[i].place, held.items[i].type, 0, held.items[i].value);
  }
  held.count = 0;
}
