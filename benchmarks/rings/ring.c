/* ring.pvl by hand. Usage: mpiexec -n N ring ROUNDS */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv) {
  MPI_Init(&argc, &argv);
  int rank, size;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  int next = (rank + 1) % size, previous = (rank + size - 1) % size;
  long item = 0, inbox;
  for (long rounds = atol(argv[1]); rounds > 0; rounds--) {
    MPI_Sendrecv(&item, 1, MPI_LONG, next, 0, &inbox, 1, MPI_LONG, previous, 0, MPI_COMM_WORLD,
                 MPI_STATUS_IGNORE);
    item = inbox + 1;
  }
  if (rank == 0) printf("%ld\n", item);
  MPI_Finalize();
}
