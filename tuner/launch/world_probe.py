"""A program, never imported: joins the world of the MPI library named in argv, and prints its size."""

import ctypes
import os
import sys

_MPICH_COMM_WORLD = 0x44000000
_STANDARD_ABI_COMM_WORLD = 0x101

if __name__ == "__main__":
    mpi = ctypes.CDLL(sys.argv[1], mode=ctypes.RTLD_GLOBAL)
    if hasattr(mpi, "ompi_mpi_comm_world"):
        handle = ctypes.addressof(ctypes.c_char.in_dll(mpi, "ompi_mpi_comm_world"))
    else:
        handle = _STANDARD_ABI_COMM_WORLD if "_abi" in os.path.basename(sys.argv[1]) else _MPICH_COMM_WORLD
    size = ctypes.c_int()
    mpi.MPI_Init(None, None)
    mpi.MPI_Comm_size(ctypes.c_void_p(handle), ctypes.byref(size))
    os.write(1, f"world of {size.value}\n".encode())
    mpi.MPI_Finalize()
