"""The blocking and asyncio ends of a follower that a server runs."""

from starris.control.stepping import completed
from starris.estimation import FollowStatus
from starris.model.arrays import Integers
from starris.rpc.follower_steps import FollowerSteps
from starris.rpc.handles import AsyncHandle, BlockingHandle


class _Telling:
    _steps: FollowerSteps

    @property
    def status(self) -> FollowStatus:
        """What the follower was doing at the last `ask`, and what it had learnt of the reports."""
        return self._steps.status

    def tell(self, power_dbm: float, time_s: float) -> None:
        """Takes a report at the time that it arrived. A lost one is NaN, or is left out.

        It never waits. The next `ask` sends the reports since the last one, or the newest 1,000 of them.
        """
        self._steps.tell(power_dbm, time_s)


class ServedFollower(_Telling, BlockingHandle):
    """From `Client.follow`. It is used as a `PowerFollower` or a `BeamFollower` is, while a server decides.

    If that server is lost, `ask` opens the loop on another, which searches anew. After any error the next
    call can follow as usual.
    """

    def __init__(self, steps: FollowerSteps) -> None:
        super().__init__(steps.calls)
        self._steps = steps

    def ask(self, time_s: float) -> Integers | int:
        """What to show from now on: the M state indices of a panel, or the number of a codebook's beam."""
        return completed(self._steps.ask(time_s))


class AsyncServedFollower(_Telling, AsyncHandle):
    """From `AsyncClient.follow`. It mirrors `ServedFollower`. Await each `ask` before the next."""

    def __init__(self, steps: FollowerSteps) -> None:
        super().__init__(steps.calls)
        self._steps = steps

    async def ask(self, time_s: float) -> Integers | int:
        """As `ServedFollower.ask`."""
        return await self._steps.ask(time_s)
