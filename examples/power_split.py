"""Share a power budget between source and relay by gradient descent on C-MRC's BER."""

import torch

import torchcoop as tc

SNR_DB = 15.0
pipeline = tc.RelayPipeline(positions=0.5, frame_length=1)
generator = torch.Generator().manual_seed(0)
logit = torch.zeros((), requires_grad=True)
optimiser = torch.optim.Adam([logit], lr=0.1)
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, 80)

for _ in range(80):
    share = logit.sigmoid()
    offset_db = 10 * torch.stack([share, share, 1 - share]).log10()  # the sd, sr and rd links
    batch = pipeline(4000, SNR_DB, generator, sampling=tc.Sampling.FRAME, offset_db=offset_db[None])
    # Counted errors have no gradient, but the error probability of each fade has.
    errors = tc.theory.conditional_ber(tc.CooperativeMRC(), batch.seen)
    loss = (batch.weights.fades * errors).mean().log()
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
    schedule.step()


def ber(share: float) -> float | None:
    """Return the BER by quadrature when the source has this share of the power."""
    source, relay = (10 * torch.tensor([share, 1 - share]).log10()).tolist()
    split = tc.RelayPipeline(positions=0.5, gain_db={"sd": source, "sr": source, "rd": relay})
    return tc.theory.error_rate(split, tc.CooperativeMRC(), SNR_DB)


best = logit.sigmoid().item()
print(f"source's share {best:.2f}: BER {ber(best):.3e}, against {ber(0.5):.3e} for an even split")
