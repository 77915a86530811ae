/* How a rank starts, and how it stops on an error. */
#include "choreo.h"

#include <errno.h>
#include <signal.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <ucontext.h>
#include <unistd.h>

int rank, ranks;
bool is_connected; /* Until then, all ranks do the same. */
char **options;

static pid_t parent;
static int main_status;
int __real_main(void);
static void run_main(void) { main_status = __real_main(); }

/* A rank must not outlive the `choreo run` that started it, even if that is killed. */
static void check_parent(int number) {
  (void)number;
  int saved = errno;
  if (kill(parent, 0) && errno == ESRCH) _exit(1);
  errno = saved;
  alarm(1);
}

/* The linker calls this in place of `main`, which gets a stack for a deep recursion. */
int __wrap_main(int count, char **words) {
  options = words + (count > 0);
  if (getenv("CHOREO_PARENT") && (parent = atoi(getenv("CHOREO_PARENT"))) > 0) {
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = check_parent, .sa_flags = SA_RESTART}, NULL);
    alarm(1);
  }
  size_t size = (size_t)4 << 30;
  int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK;
  void *stack = mmap(NULL, size, PROT_READ | PROT_WRITE, flags, -1, 0);
  if (stack == MAP_FAILED) return __real_main();
  mprotect(stack, 1 << 20, PROT_NONE);
  ucontext_t outer, inner;
  getcontext(&inner);
  inner.uc_stack = (stack_t){.ss_sp = stack, .ss_size = size};
  inner.uc_link = &outer;
  makecontext(&inner, run_main, 0);
  swapcontext(&outer, &inner);
  return main_status;
}

const char *option(const char *name) {
  for (char **next = options; next[0] && next[1]; next++)
    if (!strcmp(*next, name)) return next[1];
  return NULL;
}

/* The text is written at once, so that those of two ranks do not mix. An empty line ends it. */
void stop(int status, const char *format, ...) {
  if (is_connected || rank == 0) {
    char *text;
    size_t size;
    FILE *draft = open_memstream(&text, &size);
    if (!draft) abort();
    va_list arguments;
    va_start(arguments, format);
    vfprintf(draft, format, arguments);
    va_end(arguments);
    if (is_connected) print_endpoint(draft);
    FILE *file = option("--errors") ? fopen(option("--errors"), "a") : NULL;
    fputs(file ? "\n\n" : "\n", draft);
    fclose(draft);
    fwrite(text, 1, size, file ? file : stderr);
    fflush(NULL);
  }
  if (is_connected) {
    usleep(20000); /* The launcher drops the output that it has not yet passed on. */
    MPI_Abort(MPI_COMM_WORLD, status);
  } else {
    MPI_Finalize();
  }
  exit(status);
}

void choreo_fail(word site, word first, word second) {
  const char *message = choreo_text + site;
  char *text = resize(NULL, strlen(message) * 21 + 1), *end = text;
  for (word number = first; *message; message++) {
    if (*message != '\1') {
      *end++ = *message;
      continue;
    }
    end += sprintf(end, "%" PRId64, number);
    number = second;
  }
  *end = 0;
  stop(1, "%s", text);
}

void out_of_memory(void) { stop(1, "error: there is not enough memory [limit]"); }

void *resize(void *memory, size_t bytes) {
  if (!(memory = realloc(memory, bytes ? bytes : 1))) out_of_memory();
  return memory;
}
