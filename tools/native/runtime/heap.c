/* The memory of sequences and arrays, and a precise collector that loops call between rounds. */
#include "choreo.h"

/* How MLIR lays out a memref<?xT>. */
struct memref {
  word allocated, aligned, offset, size, stride;
};

enum { LEAST_GARBAGE = 4 << 20 };

static LIST(struct header *) heap; /* Oldest first. */
static size_t used, survived;

size_t cell_size(word type) {
  return is_cells(type) ? sizeof(struct memref) : kind_of(type) == BOOL ? 1 : sizeof(word);
}

static size_t size_of(const struct header *header) {
  return sizeof *header + header->length * cell_size(element_of(header->type));
}

word choreo_allocate(word site, word type, word length) {
  struct header wanted = {.length = length, .type = type, .older = used};
  struct header *made = length < (word)1 << 48 ? calloc(1, size_of(&wanted)) : NULL;
  if (!made && site == NO_SITE) out_of_memory();
  if (!made) choreo_fail(site, length, 0);
  *made = wanted;
  used += size_of(made);
  PUSH(heap, made);
  return (word)(made + 1);
}

word choreo_length(word cells) { return cells ? header_of(cells)->length : 0; }

void _mlir_ciface_choreo_bytes(struct memref *result, word cells) {
  word size = cells ? size_of(header_of(cells)) - sizeof(struct header) : 0;
  *result = (struct memref){cells, cells, 0, size, 1};
}

word get_cell(word cells, word type, word index) {
  if (is_cells(type)) return ((struct memref *)cells)[index].aligned;
  return kind_of(type) == BOOL ? ((uint8_t *)cells)[index] & 1 : ((word *)cells)[index];
}

void set_cell(word cells, word type, word index, word value) {
  if (is_cells(type))
    ((struct memref *)cells)[index] = (struct memref){value, value, 0, choreo_length(value), 1};
  else if (kind_of(type) == BOOL)
    ((uint8_t *)cells)[index] = value;
  else
    ((word *)cells)[index] = value;
}

word choreo_mark(void) { return heap.count; }

/* A collection visits the whole heap, so wait until it could free half of that. */
bool choreo_should_collect(word mark) {
  size_t young = (size_t)mark < heap.count ? used - heap.items[mark]->older : 0;
  return young >= LEAST_GARBAGE && 2 * young >= used && used >= 2 * survived;
}

/* The depth of this recursion is that of the type. */
void choreo_keep(word cells) {
  if (!cells || header_of(cells)->is_kept) return;
  struct header *header = header_of(cells);
  header->is_kept = true;
  if (is_cells(element_of(header->type)))
    for (word i = 0; i < header->length; i++)
      choreo_keep(get_cell(cells, element_of(header->type), i));
}

/* All that is older than the mark stays, since the loop's callers may be using it. */
void choreo_collect(word mark) {
  for (word i = 0; i < mark; i++) choreo_keep((word)(heap.items[i] + 1));
  keep_written();
  size_t count = used = 0;
  for (size_t i = 0; i < heap.count; i++) {
    struct header *header = heap.items[i];
    if (!header->is_kept) {
      if (header->name) forget(header);
      free(header);
      continue;
    }
    header->is_kept = false;
    header->older = used;
    used += size_of(header);
    heap.items[count++] = header;
  }
  heap.count = count;
  survived = used;
}
