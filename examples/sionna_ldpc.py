"""Our combiners feeding Sionna's 5G LDPC decoder. It needs the `bench` extra."""

from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from torch import Tensor

import torchcoop as tc


class LDPC(tc.Code):
    """Sionna's codec as a torchcoop code. The LLR sign conventions agree."""

    def __init__(self, k: int = 200, n: int = 400) -> None:
        super().__init__()
        self.k, self.n = k, n
        self._encoder = LDPC5GEncoder(k, n, device="cpu")
        self._decoder = LDPC5GDecoder(self._encoder, hard_out=False, num_iter=10, device="cpu")

    def encode(self, bits: Tensor) -> Tensor:
        return self._encoder(bits.float()).to(bits.dtype)

    def decode(self, llr: Tensor) -> Tensor:
        return self._decoder(llr)


pipeline = tc.RelayPipeline(code=LDPC(), channel=tc.Rayleigh(coherence=1), gain_db={"rd": 10})
combiners = [tc.MRC(), tc.CooperativeMRC(), tc.MaximumLikelihood()]
results = tc.compare(pipeline, combiners, -3, stop=tc.Stop(max_bits=1e5), device="cpu", workers=1)
print(results)
