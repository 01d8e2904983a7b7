"""Multi-band spreading and despreading with chip delays (El-Ganainy and El-Khamy 2011, eq. 12-15).

A delayed code lies in two windows of N chips: its own and the next. So both directions are one
matrix product with those two pieces, whatever the delays.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchcoop.checks import SettingError


class _CodeBank(nn.Module):
    """Codes scaled to unit energy over all their bands."""

    codes: Tensor

    def __init__(self, codes: Tensor) -> None:
        super().__init__()
        if not isinstance(codes, Tensor) or codes.ndim < 3 or codes.is_complex():
            raise SettingError("codes", "must be a real tensor, (..., users, bands, length)")
        codes = codes if codes.is_floating_point() else codes.float()
        self.register_buffer("codes", codes * codes.square().sum((-2, -1), keepdim=True).rsqrt())

    def pieces(self, delays: Tensor | None, dtype: torch.dtype) -> Tensor:
        """Return the delayed codes over two windows, ``(..., users, bands, 2, length)``."""
        users, _, length = self.codes.shape[-3:]
        codes = pad(self.codes, (0, length))
        if delays is not None:
            if delays.is_floating_point() or delays.shape[-1:] != (users,):
                raise SettingError("delays", f"must be whole chips, shaped (..., {users})")
            # Looking at the values would stall a GPU.
            if delays.is_cpu and ((delays < 0) | (delays > length)).any():
                raise SettingError("delays", f"must be from 0 to the code length, {length}")
            chip = torch.arange(2 * length, device=codes.device) - delays[..., None, None]
            codes, chip = torch.broadcast_tensors(codes, chip % (2 * length))
            codes = codes.gather(-1, chip)
        return torch.unflatten(codes, -1, (2, length)).to(dtype)


class Spreader(_CodeBank):
    """Sends each user's symbols on its code, and adds up the users on every band.

    Args:
        codes: ``(..., users, bands, length)``. They are scaled to unit energy.

    >>> from torchcoop.cdma import complementary_codes
    >>> symbols = torch.tensor([[1.0, -1.0, 1.0], [9.0, 9.0, -9.0]])
    >>> Spreader(complementary_codes(2, 8))(symbols, torch.tensor([0, 5])).shape
    torch.Size([2, 32])
    """

    def forward(self, symbols: Tensor, delays: Tensor | None = None) -> Tensor:
        """Return chips ``(..., bands, (symbols + 1) · length)``; the last window is the spill.

        Args:
            symbols: Received amplitudes, real or complex, ``(..., users, symbols)``.
            delays: Each user's delay, from 0 to ``length`` chips, ``(..., users)``.
        """
        if symbols.shape[-2:-1] != self.codes.shape[-3:-2]:
            wanted = f"(..., {self.codes.shape[-3]}, symbols)"
            raise SettingError("symbols", f"must be shaped {wanted}, not {tuple(symbols.shape)}")
        dtype = torch.promote_types(symbols.dtype, self.codes.dtype)
        windows = torch.stack([pad(symbols, (0, 1)), pad(symbols, (1, 0))], -2).to(dtype)
        chips = torch.einsum("...upw,...ubpn->...bwn", windows, self.pieces(delays, dtype))
        return chips.flatten(-2)


class Despreader(_CodeBank):
    """Correlates every band with each user's code at its delay, and adds up the bands.

    A lone user's symbols come back at their amplitude, and white chip noise keeps its variance.

    Args:
        codes: ``(..., users, bands, length)``, of the users to listen to.

    >>> from torchcoop.cdma import complementary_codes
    >>> codes, delays = complementary_codes(2, 8), torch.tensor([0, 5])
    >>> chips = Spreader(codes)(torch.tensor([[1.0, -1.0], [9.0, 9.0]]), delays)
    >>> Despreader(codes)(chips, delays).tolist()
    [[1.0, -1.0], [9.0, 9.0]]
    """

    def forward(self, chips: Tensor, delays: Tensor | None = None) -> Tensor:
        """Return ``(..., users, symbols)`` from chips and delays as :class:`Spreader` has them."""
        bands, length = self.codes.shape[-2:]
        if chips.shape[-2:-1] != (bands,) or chips.shape[-1] % length:
            wanted = f"(..., {bands}, a multiple of {length})"
            raise SettingError("chips", f"must be shaped {wanted}, not {tuple(chips.shape)}")
        dtype = torch.promote_types(chips.dtype, self.codes.dtype)
        windows = chips.unflatten(-1, (-1, length)).to(dtype)
        parts = torch.einsum("...bwn,...ubpn->...upw", windows, self.pieces(delays, dtype))
        return parts[..., 0, :-1] + parts[..., 1, 1:]
