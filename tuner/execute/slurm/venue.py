"""What the two ways of getting nodes have in common."""

import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from tuner.execute.slurm.trial import Trial
from tuner.machine.model import Machine
from tuner.machine.slurm import SlurmError, table

_LONGEST_SILENCE = 1800.0
_log = logging.getLogger("tuner")


class Venue(ABC):
    def __init__(self, machine: Machine, prepare: Callable[[Trial], None]) -> None:
        """`prepare` writes a trial's ticket and script, once its nodes are known."""
        self.why_closed = ""  # why no further trial can run here
        self._machine, self._prepare = machine, prepare
        self._asked = -math.inf
        self._silent_since: float | None = None
        self._warned: set[str] = set()

    @abstractmethod
    def has_room(self, trials: Sequence[Trial]) -> bool: ...

    @abstractmethod
    def advance(self, trials: Sequence[Trial]) -> None:
        """Send those that can go, and find out which are over. Called often; asks Slurm seldom."""

    @abstractmethod
    def stop(self, trials: Sequence[Trial]) -> None:
        """Begin to end them."""

    @abstractmethod
    def clear(self, trials: Sequence[Trial]) -> None:
        """Wait a little for stopped trials to be over, and for all that it started to have gone."""

    def cost(self, trial: Trial, others: Sequence[Trial]) -> float:
        return trial.seconds_held * trial.job.layout.charged(self._machine) / 3600

    @property
    def _is_poll_due(self) -> bool:
        return time.monotonic() - self._asked >= self._machine.poll

    def _query(self, *command: str) -> list[list[str]] | None:
        """None while the controller does not answer: no news is never taken for the end of a job."""
        try:
            rows = table(*command)
        except SlurmError as error:
            if "Invalid job id" in str(error):
                return []
            self._note_silence(error)
            return None
        finally:
            self._asked = time.monotonic()
        self._silent_since = None
        return rows

    def _note_silence(self, error: SlurmError) -> None:
        if self._silent_since is None:
            self._silent_since = time.monotonic()
            _log.warning("Slurm does not answer (%s); waiting for it", error)

    @property
    def is_lost(self) -> bool:
        return self._silent_since is not None and time.monotonic() - self._silent_since > _LONGEST_SILENCE

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            _log.warning(message)
