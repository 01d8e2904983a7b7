"""The assignment of spreading codes and chip delays to the users of a CDMA system."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from torchcoop.cdma.codes import (
    GOLD_LENGTHS,
    MAX_LENGTH,
    POWERS_OF_TWO,
    SET_COUNTS,
    complementary_codes,
    complementary_lengths,
    gold_codes,
    random_codes,
    size,
    walsh_codes,
)
from torchcoop.core.checks import SettingError, choice, count, is_list

FAMILIES = ("complementary", "walsh", "gold", "random")
MAX_PAIRS = SET_COUNTS[-1] // 2
_USUAL_LENGTH = {"complementary": 8, "walsh": 32, "gold": 31}


class PairAccess(nn.Module):
    """The codes and delays of users in pairs. The arguments are those of ``CdmaPairPipeline``.

    Each frame assigns the family's codes at random and puts a random user first, so that the first
    user's error rate is the mean over users and over assignments.
    """

    family: Tensor
    fixed_delays: Tensor

    def __init__(
        self,
        *,
        pairs: int,
        codes: str,
        sets: int | None,
        code_length: int | None,
        delays: Sequence[int] | None,
        max_delay: int,
    ) -> None:
        super().__init__()
        self.users = 2 * count("pairs", pairs, 1, MAX_PAIRS)
        self.codes = choice("codes", codes, FAMILIES)
        self.register_buffer("family", self._family(sets, code_length), persistent=False)
        self.bands, self.code_length = self.family.shape[1:]
        try:
            self.max_delay = count("max_delay", max_delay, 0, self.code_length)
            listed = [] if delays is None or not is_list(delays) else list(delays)
            self.delays = [count("delays", delay, 0, self.code_length) for delay in listed]
        except SettingError as error:
            raise SettingError(error.key, f"{error.problem}; code_length is the limit") from None
        if delays is not None and len(listed) != self.users:
            wanted = f"the chips by which each of the {self.users} users is late"
            raise SettingError("delays", f"must list {wanted}, not {delays!r}; or set max_delay")
        if self.delays and self.max_delay:
            raise SettingError("max_delay", "has no effect with pipeline.delays")
        fixed = torch.tensor(self.delays or [0] * self.users)
        self.register_buffer("fixed_delays", fixed, persistent=False)

    def _family(self, sets: int | None, length: int | None) -> Tensor:
        users, kind = self.users, self.codes
        if kind == "complementary":
            enough = [each for each in SET_COUNTS if each >= users]
            what = f"to give each of {users} users a complementary set"
            sets = enough[0] if sets is None else size("sets", sets, enough, what)
            return complementary_codes(sets, self._length(length, complementary_lengths(sets)))
        if sets is not None:
            raise SettingError("sets", f"has no effect with {kind} codes, which use one band")
        if kind == "walsh":
            return walsh_codes(self._length(length, [n for n in POWERS_OF_TWO if n >= users]))
        if kind == "gold":
            return gold_codes(self._length(length, [n for n in GOLD_LENGTHS if n + 2 >= users]))
        length = count("code_length", 32 if length is None else length, 1, MAX_LENGTH)
        return torch.empty(0, 1, length, dtype=torch.int8)  # every frame draws its own

    def _length(self, asked: int | None, valid: list[int]) -> int:
        if asked is None:
            return min(length for length in valid if length >= _USUAL_LENGTH[self.codes])
        return size("code_length", asked, valid, f"for {self.users} users of {self.codes} codes")

    @property
    def orthogonal(self) -> bool:
        """Whether there is neither multiple-access nor intersymbol interference."""
        aligned = not self.max_delay and len(set(self.delays)) < 2
        return self.codes == "complementary" or (self.codes == "walsh" and aligned)

    def forward(self, frames: int, generator: torch.Generator | None) -> tuple[Tensor, Tensor]:
        """Return codes ``(frames, users, bands, length)`` and delays ``(frames, users)``.

        Users 0 and 1 are partners, as are 2 and 3, and so on.
        """
        users, device = self.users, self.family.device
        if self.codes == "random":
            drawn = random_codes(frames * users, self.code_length, generator, device=device)
            codes = drawn.unflatten(0, (frames, users))
        else:
            draw = torch.rand((frames, len(self.family)), generator=generator, device=device)
            codes = self.family[draw.topk(users).indices]
        if self.max_delay:
            shape = (frames, users)
            return codes, torch.randint(
                self.max_delay + 1, shape, generator=generator, device=device
            )
        first = torch.randint(users, (frames, 1), generator=generator, device=device)
        place = torch.arange(users, device=device) ^ (first & 1)
        return codes, self.fixed_delays[(place + (first & ~1)) % users]
