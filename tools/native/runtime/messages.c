/*
 * Completes the transfers that lowered code starts, and finds out when the run is over or stuck.
 *
 * A channel is a peer and a tag. Each link has a tag for its messages, and one on which the
 * receiver acknowledges them in batches, so that a sender cannot get far ahead.
 */
#include "choreo.h"

#include <sched.h>
#include <time.h>
#include <unistd.h>

enum { BATCH = 1024, BATCHES_AHEAD = 3, SPINS = 256, NOBODY = -1 };
static const double NAP_AFTER = 0.003, CENSUS_AFTER = 0.1;

static LIST(word) links;   /* For each, the error for a message that is left over. */
static word *sent, *taken; /* The transfers on each channel. */
static word *told;         /* How far along the log of writes each channel has got. */
static word all_taken;

static size_t channel(word peer, word tag) { return peer * 2 * links.count + tag; }

void choreo_link(word site) { PUSH(links, site); }

void choreo_connect(void) {
  require_ranks();
  is_connected = true;
  sent = calloc(channel(ranks, 1), sizeof *sent), taken = calloc(channel(ranks, 1), sizeof *taken);
  told = calloc(channel(ranks, 1), sizeof *told);
  if (!sent || !taken || !told) out_of_memory();
}

word *told_on(word peer, word tag) { return &told[channel(peer, tag)]; }

static bool is_done(MPI_Request *request) {
  int flag;
  MPI_Test(request, &flag, MPI_STATUS_IGNORE);
  return flag;
}

/* MPI's own wait would keep the core from the rank that it waits for. */
void complete(MPI_Request *request) {
  while (!is_done(request)) sched_yield();
}

/* Buffers */

struct transfer {
  MPI_Request request;
  word *buffer, words;
};

static struct transfer latest;
static LIST(struct transfer) pending;
static word pending_cost, inbox_room, inbox_words;
word *inbox;

word *outbox(word words) {
  if (words > latest.words) latest.buffer = resize(latest.buffer, (latest.words = words) * 8);
  return latest.buffer;
}

/* Makes a full buffer the outbox, and gives the old one with its room. */
word *swap_outbox(word *buffer, word *room) {
  struct transfer old = latest;
  latest = (struct transfer){.buffer = buffer, .words = *room};
  *room = old.words;
  return old.buffer;
}

word *choreo_inbox(word words) {
  if (words > inbox_room) inbox = resize(inbox, (inbox_room = words) * 8);
  inbox_words = words;
  return inbox;
}

static word cost_of(struct transfer transfer) { return transfer.words + 1024; }

static void free_delivered(void) {
  size_t count = pending_cost = 0;
  for (size_t i = 0; i < pending.count; i++) {
    if (is_done(&pending.items[i].request))
      free(pending.items[i].buffer);
    else
      pending_cost += cost_of(pending.items[count++] = pending.items[i]);
  }
  pending.count = count;
}

/*
 * The census. A rank that is idle tells all others what it waits for. If two in a row show the
 * same waits, and the second that none of those messages has been sent, it is a deadlock.
 */

struct report {
  word peer, tag, taken, all_taken;
  word has_answered; /* Whether it has sent what someone waited for in the census before. */
};

static struct report own, *census, *earlier;
static MPI_Request counting = MPI_REQUEST_NULL;

static void join_census(word peer, word tag) {
  own = (struct report){peer, tag, peer == NOBODY ? 0 : taken[channel(peer, tag)], all_taken, false};
  for (int i = 0; earlier && i < ranks; i++)
    own.has_answered |= earlier[i].peer == rank && sent[channel(i, earlier[i].tag)] > earlier[i].taken;
  census = resize(NULL, ranks * sizeof own);
  MPI_Iallgather(&own, sizeof own, MPI_BYTE, census, sizeof own, MPI_BYTE, MPI_COMM_WORLD, &counting);
}

/* It tells whether all ranks have finished. Of a deadlock, the first that waits gives the error. */
static bool end_census(word site) {
  bool is_stuck = earlier;
  int first = NOBODY;
  for (int i = ranks; i--;) {
    if (census[i].peer != NOBODY) first = i;
    is_stuck = is_stuck && !census[i].has_answered && census[i].peer == earlier[i].peer &&
               census[i].all_taken == earlier[i].all_taken;
  }
  if (is_stuck && first == rank) choreo_fail(site, 0, 0);
  free(earlier);
  earlier = census, census = NULL;
  return first == NOBODY;
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec * 1e-9;
}

/* A large transfer moves only while both ends call MPI, so there is no nap during one. */
static void give_way(double since, bool is_large) {
  free_delivered();
  if (is_large || pending.count || now() - since < NAP_AFTER)
    sched_yield();
  else
    usleep(100);
}

static void await(MPI_Request *request, word peer, word tag, word site, bool is_large) {
  int spins = 0;
  for (double since = 0, joined = 0; !is_done(request);) {
    if (spins < SPINS && ++spins < SPINS) continue;
    if (!since) joined = since = now();
    if (!census && now() - joined > CENSUS_AFTER) join_census(peer, tag), joined = now();
    if (census && is_done(&counting)) end_census(site);
    give_way(since, is_large);
  }
  taken[channel(peer, tag)]++, all_taken++;
}

static void await_acknowledgement(word peer, word tag) {
  MPI_Request request;
  MPI_Irecv(NULL, 0, MPI_BYTE, peer, links.count + tag, MPI_COMM_WORLD, &request);
  await(&request, peer, links.count + tag, links.items[tag], false);
}

static void acknowledge(word peer, word tag) {
  struct transfer empty = {0};
  MPI_Isend(NULL, 0, MPI_BYTE, peer, links.count + tag, MPI_COMM_WORLD, &empty.request);
  if (!is_done(&empty.request)) PUSH(pending, empty);
  sent[channel(peer, links.count + tag)]++;
}

/* Takes over the request of a send from the outbox. */
void choreo_sent(MPI_Request *request, word peer, word tag) {
  static word sweep_at;
  if (!is_done(request)) {
    latest.request = *request;
    PUSH(pending, latest);
    pending_cost += cost_of(latest);
    latest = (struct transfer){0};
    if (pending_cost > sweep_at) free_delivered(), sweep_at = 2 * pending_cost;
  }
  word count = ++sent[channel(peer, tag)];
  if (count % BATCH == 0 && count >= BATCHES_AHEAD * BATCH) await_acknowledgement(peer, tag);
}

word choreo_await(MPI_Request *request, word peer, word tag, word site) {
  await(request, peer, tag, site, inbox_words > 2);
  if (taken[channel(peer, tag)] % BATCH == 0) acknowledge(peer, tag);
  return *inbox;
}

/* Fail at the first message that was sent here and not received. */
static void require_all_received(void) {
  word *offered = resize(NULL, channel(ranks, 1) * sizeof *offered), each = channel(1, 0);
  MPI_Request request;
  MPI_Ialltoall(sent, each, MPI_INT64_T, offered, each, MPI_INT64_T, MPI_COMM_WORLD, &request);
  complete(&request);
  for (int peer = 0; peer < ranks; peer++)
    for (size_t tag = 0; tag < links.count; tag++)
      if (offered[channel(peer, tag)] != taken[channel(peer, tag)])
        choreo_fail(links.items[tag], 0, 0);
  for (int peer = 0; peer < ranks; peer++)
    for (size_t tag = links.count; tag < 2 * links.count; tag++)
      for (word left = offered[channel(peer, tag)] - taken[channel(peer, tag)]; left; left--) {
        MPI_Irecv(NULL, 0, MPI_BYTE, peer, tag, MPI_COMM_WORLD, &request);
        complete(&request);
      }
}

void choreo_finish(void) {
  for (double since = now();; give_way(since, false)) {
    if (!census) join_census(NOBODY, 0);
    if (is_done(&counting) && end_census(NO_SITE)) break;
  }
  require_all_received();
  for (size_t i = 0; i < pending.count; i++) complete(&pending.items[i].request);
  choreo_agree();
}
