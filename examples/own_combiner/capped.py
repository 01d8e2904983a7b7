"""A combiner of your own: this class, and combiner/capped.yaml beside it.

python evaluate.py --config-dir examples/own_combiner "combiner=[capped,mrc,cmrc]"
"""

from torch import Tensor

import torchcoop as tc


class Capped(tc.LinearCombiner):
    """MRC that never counts a relayed branch as better than ``cap_db``."""

    knowledge = tc.Knowledge.LOCAL
    symbolwise = True  # each symbol is combined by itself

    def __init__(self, *, cap_db: float = 5.0) -> None:
        super().__init__()
        self.cap = 10 ** (cap_db / 10)

    def confidence(self, seen: tc.Observation) -> Tensor:
        return self.cap / seen.gains.relayed.square().clamp(min=self.cap)


if __name__ == "__main__":
    print(tc.compare(tc.RelayPipeline(), [Capped(), tc.MRC(), tc.CooperativeMRC()], "0:10:20"))
