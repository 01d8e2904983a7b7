"""LLRs from your own received samples and channel estimates."""

import numpy as np

import torchcoop as tc

rng = np.random.default_rng(0)
frames, symbols, n0 = 2000, 100, 0.1


def complex_normal(*shape: int) -> np.ndarray:
    """Return CN(0, 1) samples."""
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def link(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Stand in for a measurement: return received samples and their channel."""
    h = complex_normal(frames, 1)
    return h * x + np.sqrt(n0) * complex_normal(frames, symbols), h


bits = rng.integers(2, size=(frames, symbols))
y_sd, h_sd = link(1 - 2 * bits)
y_sr, h_sr = link(1 - 2 * bits)
y_rd, h_rd = link(np.sign((h_sr.conj() * y_sr).real))

seen = tc.observe(
    y_sd,
    y_rd,
    direct_gain=h_sd,
    relayed_gain=h_rd,
    noise_variance=n0,
    source_relay_snr_db=10 * np.log10(abs(h_sr) ** 2 / n0),
)
ber = {}
for combiner in (tc.Direct(), tc.MRC(), tc.CooperativeMRC()):
    llr = combiner(seen).numpy()
    ber[combiner.name] = np.mean((llr > 0) != bits)
    print(f"{combiner.name:6} BER {ber[combiner.name]:.2e}")
