import numpy as np
import pytest
from mpi4py import MPI

from kernels.fft import Options
from solvers.fft.problem import BandBlock


@pytest.mark.parametrize("engine", ["codelets", "fftw"])
@pytest.mark.parametrize("grid_shape", ["auto", "global"])
def test_work_large_enough_to_be_cut_into_pieces_gives_the_answer_of_one_thread(engine, grid_shape):
    comm, answers = MPI.COMM_SELF.Dup(), []
    for threads in (1, 3):
        block = BandBlock(comm, (48,) * 3, 8, Options(threads=threads, engine=engine, grid_shape=grid_shape))
        density = block.transform.new_field()
        block.step()
        block.transform.add_density(block.bands, np.ones(8), density)
        answers.append(np.concatenate([block.result.ravel(), density]))
    comm.Free()
    np.testing.assert_allclose(*answers, rtol=0, atol=1e-12)
