/* Loaded before MPI, this counts what a process sends, through MPI's profiling interface. */
#include <mpi.h>

enum { RANKS = 64, REQUESTS = 4096 };
/* By the receiver's rank. Then come the reductions, and the calls of the other collectives. */
double traffic_bytes[RANKS + 2], traffic_calls[RANKS + 2];
static struct { MPI_Request request; int to; double bytes; } prepared[REQUESTS];
static int used;

static double size_of(MPI_Count count, MPI_Datatype type) {
    int size;
    PMPI_Type_size(type, &size);
    return (double)count * size;
}

static int in_world(int rank, MPI_Comm comm) {
    MPI_Group group, world;
    PMPI_Comm_group(comm, &group);
    PMPI_Comm_group(MPI_COMM_WORLD, &world);
    int found;
    PMPI_Group_translate_ranks(group, 1, &rank, world, &found);
    PMPI_Group_free(&group);
    PMPI_Group_free(&world);
    return found;
}

static void tally(int to, double bytes) {
    if (to >= 0) traffic_bytes[to] += bytes, traffic_calls[to]++;
}

static int slot(MPI_Request request) {
    int i = 0;
    while (i < used && prepared[i].request != request) i++;
    return i;
}

#define MESSAGE(Count) const void *data, Count n, MPI_Datatype type, int to, int tag, MPI_Comm comm
#define SEND(name, Count) int MPI_##name(MESSAGE(Count)) { \
    tally(in_world(to, comm), size_of(n, type)); \
    return PMPI_##name(data, n, type, to, tag, comm); }
#define POST(name, Count) int MPI_##name(MESSAGE(Count), MPI_Request *request) { \
    tally(in_world(to, comm), size_of(n, type)); \
    return PMPI_##name(data, n, type, to, tag, comm, request); }
#define PREPARE(name, Count) int MPI_##name(MESSAGE(Count), MPI_Request *request) { \
    int code = PMPI_##name(data, n, type, to, tag, comm, request), i = slot(*request); \
    if (i == used && ++used == REQUESTS) PMPI_Abort(comm, 1); \
    prepared[i].request = *request; \
    prepared[i].to = in_world(to, comm); \
    prepared[i].bytes = size_of(n, type); \
    return code; }
#define REDUCE(name, Count) \
    int MPI_##name(const void *x, void *y, Count n, MPI_Datatype type, MPI_Op op, MPI_Comm comm) { \
    tally(RANKS, size_of(n, type)); \
    return PMPI_##name(x, y, n, type, op, comm); }
#define TO_ALL(name, Count) int MPI_##name(const void *x, Count n, MPI_Datatype type, void *y, \
    Count m, MPI_Datatype other, MPI_Comm comm) { \
    tally(RANKS + 1, size_of(n, type)); \
    return PMPI_##name(x, n, type, y, m, other, comm); }

SEND(Send, int) POST(Isend, int) POST(Issend, int) POST(Irsend, int) PREPARE(Send_init, int)
REDUCE(Allreduce, int) TO_ALL(Allgather, int) TO_ALL(Alltoall, int)
#if MPI_VERSION >= 4
SEND(Send_c, MPI_Count) POST(Isend_c, MPI_Count) PREPARE(Send_init_c, MPI_Count)
REDUCE(Allreduce_c, MPI_Count) TO_ALL(Allgather_c, MPI_Count) TO_ALL(Alltoall_c, MPI_Count)
#endif

int MPI_Startall(int count, MPI_Request requests[]) {
    for (int k = 0; k < count; k++) {
        int i = slot(requests[k]);
        if (i < used) tally(prepared[i].to, prepared[i].bytes);
    }
    return PMPI_Startall(count, requests);
}

int MPI_Start(MPI_Request *request) { return MPI_Startall(1, request); }

int MPI_Request_free(MPI_Request *request) {
    int i = slot(*request);
    if (i < used) prepared[i] = prepared[--used];
    return PMPI_Request_free(request);
}
