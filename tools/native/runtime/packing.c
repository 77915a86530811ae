/*
 * Values as the words of a message. Cells are their length, or -1 at the address 0, and then
 * their elements. Both ends have a copy from then on, so both mark them as shared.
 */
#include "choreo.h"

#include <limits.h>

static word measure(word type, word value) {
  if (!is_cells(type)) return 1;
  word words = 1, length = choreo_length(value), element = element_of(type);
  if (!is_cells(element)) return 1 + (length * cell_size(element) + 7) / 8;
  for (word i = 0; i < length && words <= INT_MAX; i++)
    words += measure(element, get_cell(value, element, i));
  return words;
}

word choreo_measure(word site, word type, word value) {
  word words = measure(type, value);
  if (words > INT_MAX) choreo_fail(site, words, 0);
  return words;
}

static word *pack(word *to, word type, word cells) {
  word length = choreo_length(cells), element = element_of(type);
  *to = cells ? length : -1;
  if (!cells) return to + 1;
  share(cells);
  if (!is_cells(element)) {
    memcpy(to + 1, (void *)cells, length * cell_size(element));
    return to + measure(type, cells);
  }
  to++;
  for (word i = 0; i < length; i++) to = pack(to, element, get_cell(cells, element, i));
  return to;
}

word *choreo_pack(word type, word cells, word words) {
  word *buffer = outbox(words);
  pack(buffer, type, cells);
  return buffer;
}

word *choreo_pack_word(word value) {
  word *buffer = outbox(1);
  *buffer = value;
  return buffer;
}

static word unpack(const word **from, word type) {
  word length = *(*from)++, element = element_of(type);
  if (length < 0) return 0;
  word cells = choreo_allocate(NO_SITE, type, length);
  share(cells);
  if (is_cells(element)) {
    for (word i = 0; i < length; i++) set_cell(cells, element, i, unpack(from, element));
  } else {
    memcpy((void *)cells, *from, length * cell_size(element));
    *from += measure(type, cells) - 1;
  }
  return cells;
}

word choreo_unpack(word type) {
  const word *from = inbox;
  return unpack(&from, type);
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
