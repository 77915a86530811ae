/* stencil.pvl by hand. Usage: mpiexec -n N stencil ROUNDS SIZE */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv) {
  MPI_Init(&argc, &argv);
  int rank, ranks;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  int right = (rank + 1) % ranks, left = (rank + ranks - 1) % ranks;
  long rounds = atol(argv[1]), size = atol(argv[2]);
  double *cells = calloc(size + 2, sizeof(double)), *next = calloc(size + 2, sizeof(double));
  for (long k = 1; k <= size; k++) cells[k] = 1.0 + (k + rank) % 7;
  for (long t = 0; t < rounds; t++) {
    MPI_Sendrecv(&cells[size], 1, MPI_DOUBLE, right, 0, &cells[0], 1, MPI_DOUBLE, left, 0,
                 MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    MPI_Sendrecv(&cells[1], 1, MPI_DOUBLE, left, 1, &cells[size + 1], 1, MPI_DOUBLE, right, 1,
                 MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    for (long k = 1; k <= size; k++)
      next[k] = 0.25 * (cells[k - 1] + cells[k + 1]) + 0.5 * cells[k];
    double *old = cells;
    cells = next;
    next = old;
  }
  double sum = 0;
  for (long k = 1; k <= size; k++) sum += cells[k] * (k % 3);
  if (rank == 0) printf("%.17g\n", sum);
  MPI_Finalize();
}
