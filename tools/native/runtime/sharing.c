/*
 * Arrays of which several processes have a copy. A message brings along every write to them that
 * its sender has made or heard of. Of two writes to one cell, that with the later stamp counts.
 */
#include "choreo.h"

#include <search.h>

/* What a process keeps, until the run ends, of a shared array that someone has written. */
struct history {
  word *stamps;   /* For each cell, 0 until it is written. */
  word *before;   /* The cells at the last send, if this process may have written since. */
  bool is_hollow; /* Whether only writes have arrived here, and never the array. */
};

struct change {
  word cells, index, stamp;
  word number; /* It rises along the log. */
  word source; /* The rank that this process has it from. */
};

static void *directory; /* A tree of the headers that have a name. */
static LIST(word) written, unstamped;
static LIST(struct change) changes;
static word numbered, latest_stamp, stamped_cells;

static int by_name(const void *left, const void *right) {
  word a = ((const struct header *)left)->name, b = ((const struct header *)right)->name;
  return (a > b) - (a < b);
}

void give_name(word cells, word name) {
  header_of(cells)->name = name;
  if (!tsearch(header_of(cells), &directory, by_name)) out_of_memory();
}

word name_of(word cells) {
  static word named;
  if (!header_of(cells)->name) give_name(cells, ++named * ranks + rank);
  return header_of(cells)->name;
}

void forget(struct header *header) { tdelete(header, &directory, by_name); }

/* The copy in this process. If there is none, it is made, and `is_new` says so. */
static word copy_of(word name, word type, word length, bool *is_new) {
  struct header **found = tfind(&(struct header){.name = name}, &directory, by_name);
  if (!(*is_new = !found)) return (word)(*found + 1);
  word cells = choreo_allocate(NO_SITE, type, length);
  give_name(cells, name);
  return cells;
}

word arriving(word name, word type, word length, bool *lacks_cells) {
  word cells = copy_of(name, type, length, lacks_cells);
  struct history *history = header_of(cells)->history;
  if (history) *lacks_cells = history->is_hollow, history->is_hollow = false;
  return cells;
}

bool is_stamped(word cells, word index) {
  return header_of(cells)->history && header_of(cells)->history->stamps[index];
}

static word *zeros(word count) {
  return memset(resize(NULL, (count + 1) * sizeof(word)), 0, (count + 1) * sizeof(word));
}

static struct history *history_of(word cells) {
  struct header *header = header_of(cells);
  if (!header->history) {
    header->history = resize(NULL, sizeof *header->history);
    *header->history = (struct history){.stamps = zeros(header->length)};
    PUSH(written, cells);
  }
  return header->history;
}

void choreo_will_write(word cells) {
  if (!cells || !header_of(cells)->name || history_of(cells)->before) return;
  struct header *header = header_of(cells);
  word *before = header->history->before = zeros(header->length);
  for (word i = 0; i < header->length; i++) before[i] = get_cell(cells, element_of(header->type), i);
  PUSH(unstamped, cells);
}

void keep_written(void) {
  for (size_t n = 0; n < written.count; n++) {
    struct header *header = header_of(written.items[n]);
    choreo_keep(written.items[n]);
    /* If one of these were freed, a new value at its address would pass for no change. */
    if (header->history->before && is_cells(element_of(header->type)))
      for (word i = 0; i < header->length; i++) choreo_keep(header->history->before[i]);
  }
}

/* The log */

static bool is_current(struct change change) {
  return header_of(change.cells)->history->stamps[change.index] == change.stamp;
}

static void drop_outdated(void) {
  size_t count = 0;
  for (size_t i = 0; i < changes.count; i++)
    if (is_current(changes.items[i])) changes.items[count++] = changes.items[i];
  changes.count = count;
}

static void record(word cells, word index, word stamp, word source) {
  word *own = &header_of(cells)->history->stamps[index];
  stamped_cells += !*own;
  *own = stamp;
  PUSH(changes, (struct change){cells, index, stamp, ++numbered, source});
  if ((word)changes.count > 2 * stamped_cells) drop_outdated();
}

/* The new stamp is later than all that this process knows of, and no other rank uses it. */
static void stamp_own_writes(void) {
  latest_stamp = (latest_stamp / ranks + 1) * ranks + rank;
  for (; unstamped.count; unstamped.count--) {
    word cells = unstamped.items[unstamped.count - 1];
    struct header *header = header_of(cells);
    for (word i = 0; i < header->length; i++)
      if (get_cell(cells, element_of(header->type), i) != header->history->before[i])
        record(cells, i, latest_stamp, rank);
    free(header->history->before);
    header->history->before = NULL;
  }
}

void pack_writes(word peer, word *told) {
  if (unstamped.count) stamp_own_writes();
  for (size_t i = changes.count; i-- && changes.items[i].number > *told;) {
    struct change change = changes.items[i];
    bool is_wanted = peer == EVERYONE ? change.stamp % ranks == rank : change.source != peer;
    if (!is_wanted || !is_current(change)) continue;
    struct header *header = header_of(change.cells);
    word head[] = {header->name, header->type, header->length, change.index, change.stamp};
    memcpy(append(5), head, sizeof head);
    pack(element_of(header->type), get_cell(change.cells, element_of(header->type), change.index));
  }
  *told = numbered;
}

void unpack_writes(const word *from, const word *end, word source) {
  while (from < end) {
    word name = *from++, type = *from++, length = *from++, index = *from++, stamp = *from++;
    word value = unpack(&from, element_of(type));
    bool is_new;
    word cells = copy_of(name, type, length, &is_new);
    struct history *history = history_of(cells);
    history->is_hollow |= is_new;
    if (stamp > latest_stamp) latest_stamp = stamp;
    if (stamp <= history->stamps[index]) continue;
    set_cell(cells, element_of(type), index, value);
    if (history->before) history->before[index] = value;
    record(cells, index, stamp, source);
  }
}

/* All ranks call it together. Afterwards each knows of every write. */
void choreo_agree(void) {
  word told = 0, total;
  pack_writes(EVERYONE, &told);
  word *all = gather_packed(&total);
  unpack_writes(all, all + total, EVERYONE);
  free(all);
  changes.count = 0;
}
