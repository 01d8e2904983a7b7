"""Frames that were recorded, with the bits that were sent, in place of simulated ones."""

from collections.abc import Iterator
from copy import copy
from hashlib import sha256
from os import PathLike
from os.path import expanduser
from pathlib import Path
from typing import Any, Self

import torch
from torch import Tensor

from torchcoop.channels.base import MAX_FRAME_LENGTH
from torchcoop.coding import Code
from torchcoop.combiners import MRC
from torchcoop.core.arrays import as_bits
from torchcoop.core.checks import SettingError, count
from torchcoop.core.words import Fact, Settings, file_name, some
from torchcoop.engine.weights import Sampling
from torchcoop.files.recordings.cutting import check_cut, cut, cut_observation
from torchcoop.files.recordings.disagreement import disagreements
from torchcoop.files.recordings.file import Recording, given_recording, read_recording
from torchcoop.files.recordings.layout import PAIRS
from torchcoop.files.recordings.misreadings import Sender
from torchcoop.files.recordings.observing import observed
from torchcoop.files.recordings.wrong_levels import wrong_levels
from torchcoop.modulation import BFSK, BPSK, Modulation
from torchcoop.observation import Knowledge, Observation, Scenario
from torchcoop.pipelines.base import MAX_SNR_DB, Batch, Pipeline, Weights
from torchcoop.streams import stream

_NO_CSI = "the recording has neither {} nor relay_error_rate"
_SETTINGS = "modulation", "code", "frame_length"


class RecordedPipeline(Pipeline):
    """Recorded frames. A comparison scores each of them once, at the SNR that they have.

    Before a run it warns if the samples disagree with the bits, or with the stated gains or noise
    variance, and names the likeliest cause.

    Args:
        data: A dict of arrays: ``bits``, ``(frames, bits)``, and the arguments of :func:`observe`
            by their names. With a code, they are the information bits.
        path: In place of ``data``, a .npz, .mat or HDF5 file of those arrays.
        tracking: As for :func:`observe`.
        frame_length: Cut each row into frames of this many symbols, after its gain is estimated and
            its carrier tracked. With a code, a row of several codewords is cut by itself.
        skip: How many frames to leave out at the start, such as those that trained a network.
        modulation: BPSK by default.
        code: The channel code of each frame, or None.

    >>> import numpy as np, torchcoop as tc
    >>> bits = np.random.default_rng(0).integers(2, size=160)
    >>> data = {"bits": bits, "direct": 1.0 - 2 * bits, "direct_gain": 1, "noise_variance": 0.1}
    >>> tc.RecordedPipeline(data, frame_length=20).held_frames
    8
    """

    tiltable = False
    is_recorded = True

    def __init__(
        self,
        data: dict[str, Any] | None = None,
        *,
        path: str | PathLike[str] | None = None,
        tracking: float | None = None,
        frame_length: int | None = None,
        skip: int = 0,
        modulation: Modulation | None = None,
        code: Code | None = None,
    ) -> None:
        modulation = BPSK() if modulation is None else modulation
        file, (arrays, digest) = _read(data, path, isinstance(modulation, BFSK))
        given = arrays.pop("bits")
        settings = {"modulation": modulation} | ({} if tracking is None else {"tracking": tracking})
        if frame_length is not None:
            frame_length = count("frame_length", frame_length, 1, MAX_FRAME_LENGTH)
        try:
            seen, receptions = observed(arrays | settings)
            rows, _, symbols = seen.direct.shape
            if code is None:
                check_cut(rows, symbols, frame_length, MAX_FRAME_LENGTH)
            length = frame_length or (symbols if code is None else None)
            super().__init__(modulation=modulation, code=code, frame_length=length)
            bits = self._checked(given, seen)
        except SettingError as error:
            if error.key in _SETTINGS or (error.key == "tracking" and tracking):
                raise
            if file is None:
                raise SettingError("data", f"array {error}") from None
            raise SettingError("path", f"{file}, array {error}") from None
        self.digest, self.tracking, self._cut_length = digest, tracking, frame_length
        stored = arrays.get("tracking")
        self._stored_tracking = None if stored is None else float(stored.item())
        pieces, length = symbols // self.frame_length, self.frame_length
        self._bits = cut(bits, pieces, self.bits_per_frame)
        self._seen = seen if length == symbols else cut_observation(seen, length)
        with torch.no_grad():
            found = self._as_sent()
            sent = self._encoded(bits)
            encode = None if code is None else self._encoded
            sender = Sender(bits, sent, seen.modulation(sent), seen.modulation, encode)
            self._snr = cut(receptions[0].snr(sender.symbols), pieces, length).mean(1)
            links = [link for each in receptions for link in each.captures()]
            rates = None if seen._instant is None else seen.instant.error_rate.mean((0, 2)).tolist()
            disputes = disagreements(links, sender, rates)
            found += disputes or wrong_levels(receptions, sender.symbols, arrays)
        self._cautions = tuple(f"{file.name if file else 'data'}: {each}" for each in found)
        self.skip = count("skip", skip, 0, self.held_frames - 1)
        if self.skip:
            vars(self).update(self._held(slice(self.skip, None)))

    def _meanings(self) -> dict[str, Any]:
        """A recording is known by its arrays, wherever they were read."""
        return {"path": self.digest, "data": None, "frame_length": self._cut_length}

    def _as_sent(self) -> list[str]:
        """Take the code without its bit interleaver if the frames were sent so, and say that."""
        plain = self.code and self.code.for_modulation(BPSK())
        if self.code is None or plain is None or plain is self.code:
            return []
        signs = MRC()(self._seen)[:, : plain.n].sign()
        difference = plain.encode(self._bits).float() - self.code.encode(self._bits).float()
        if (signs * difference).sum() <= 2 * signs.numel() ** 0.5:
            return []
        self.code = plain
        return [
            "the frames were sent without the code's bit interleaver, and are decoded so. "
            "code.bit_interleaver=false says that"
        ]

    def _encoded(self, bits: Tensor) -> Tensor:
        """Return the bits on the air for each row, which may hold several codewords."""
        frames = bits if self.code is None else bits.reshape(-1, self.bits_per_frame)
        sent = self._on_air(frames, stream("filler"))
        sent = as_bits("the result of the code's encode", sent, bits.device)
        return sent.to(torch.uint8).reshape(len(bits), -1)

    def _checked(self, given: Any, seen: Observation) -> Tensor:
        """Return the bits with a row for each row of the samples, before any cut."""
        bits, (frames, _, symbols) = as_bits("bits", given, seen.direct.device), seen.direct.shape
        wanted = frames, symbols * self.bits_per_frame // self.frame_length
        is_right = tuple(bits.shape) == tuple(size for size in wanted if size > 1)
        is_whole = symbols == self.frame_length or (is_right and symbols % self.frame_length == 0)
        if self.code is not None and not is_whole:
            needed = f"a codeword takes {self.frame_length}"
            cure = ". Frames are rows: transpose it" * (frames == self.frame_length)
            if symbols % self.frame_length == 0 and not cure:
                cure = f". For several in a row, bits must be shaped {wanted}"
            raise SettingError("direct", f"has {symbols} symbols in a frame, and {needed}{cure}")
        if not is_right:
            problem = f"must be shaped {wanted} to fit direct and the modulation"
            cure = self._cure(bits.shape, wanted, symbols)
            raise SettingError("bits", f"{problem}, not {tuple(bits.shape)}{cure}")
        return bits.reshape(wanted).to(torch.uint8)

    def _cure(self, shape: torch.Size, wanted: tuple[int, int], symbols: int) -> str:
        """Return a sentence on what bits of another shape may be, or nothing."""
        frames, each = wanted[0], shape.numel() / wanted[0]
        if shape == wanted[::-1]:
            return ". Frames are rows: pass bits.T"
        if each == wanted[1]:
            return f". If they are in the order sent, pass bits.reshape({frames}, -1)"
        if self.code is not None:
            return ". With a code, they are the information bits"
        if symbols == 2 and each == self.modulation.bits_per_symbol:
            return f". If the columns of direct are {PAIRS}"
        if each % symbols == 0:
            return f". They fit a modulation of {2 ** min(int(each) // symbols, 16)} points"
        return ". Leave any pilots out of both bits and direct"

    def cautions(self, knowledge: Knowledge) -> Iterator[str]:
        yield from super().cautions(knowledge)
        yield from self._cautions

    @property
    def held_frames(self) -> int:
        """How many frames there are."""
        return len(self._bits)

    @property
    def measured_snr_db(self) -> float:
        """The direct link's mean Es/N0, to a tenth of a dB."""
        snr = self._snr.mean()
        if self._seen.estimated:  # a power above the noise is no lower than its standard error
            snr = snr.clamp(min=(self.held_frames * self.frame_length) ** -0.5)
        snr_db = 10 * snr.log10()
        return round(float(snr_db.clamp(-MAX_SNR_DB, MAX_SNR_DB)), 1)

    def front_end(self) -> Settings:
        """Return what a report needs that the arguments do not tell, since the file decides it."""
        tracking = self._stored_tracking if self.tracking is None else self.tracking
        decided = {"estimated": self._seen.estimated, "tracking": tracking}
        return decided | {"frame_length": self._cut_length}

    def frames(self, index: slice | Tensor) -> Self:
        """Return a pipeline of some of the frames."""
        part = copy(self)
        chosen = sha256(repr(torch.arange(self.held_frames)[index].tolist()).encode()).hexdigest()
        vars(part).update(self._held(index), digest=f"{self.digest} {chosen[:8]}")
        return part

    def _held(self, index: slice | Tensor) -> dict[str, Any]:
        return {name: vars(self)[name][index] for name in ("_bits", "_seen", "_snr")}

    @property
    def scenario(self) -> Scenario:
        seen = self._seen
        no_instant = "" if seen._instant else _NO_CSI.format("source_relay_snr_db")
        return Scenario(
            self.modulation,
            seen.branches.shape[1],
            estimated=seen.estimated,
            no_average="" if seen._average else _NO_CSI.format("mean_source_relay_snr_db"),
            no_instant=no_instant,
        )

    @property
    def samples_per_symbol(self) -> int:
        return 1 + self._seen.branches.shape[1]

    def esn0_db(self, snr_db: float, unit: str) -> float:
        if unit != "esn0":
            raise SettingError("snr_unit", "must be esn0 for a recording, whose SNR is measured")
        return float(snr_db)

    def _simulate(
        self, frames: int, link_db: Tensor, generator: torch.Generator | None, sampling: Sampling
    ) -> Batch:
        """Return all frames in their order if that many are wanted, and otherwise random ones."""
        seen, bits = self._seen, self._bits
        if frames != self.held_frames:
            index = torch.randint(len(bits), (frames,), generator=generator, device=self.device)
            seen, bits = seen[index.cpu()], bits[index.cpu()]
        bits = bits.to(self.device)
        return Batch(bits, self._on_air(bits, generator), seen.to(self.device), Weights())

    @staticmethod
    def in_words(settings: Settings) -> Fact:
        name = file_name(settings.pop("path", None) or "")
        source = f"the recording {name}" if name else "a recording"
        length, skip = settings.pop("frame_length", None), settings.pop("skip", 0)
        if length:
            source += f", cut into frames of {some(length, 'symbol')}"
        if skip:
            source += f", without its first {some(skip, 'frame').removeprefix('one ')}"
        clause = f"the frames come from {source}, at the mean SNR of their direct link"
        return Fact(name or "recording", clause)


def _read(data: object, path: object, tones: bool) -> tuple[Path | None, Recording]:
    """Return the file, if there is one, and the arrays. A path may stand in place of ``data``."""
    if isinstance(data, str | PathLike) and path is None:
        data, path = None, data
    if data is not None and path is not None:
        raise SettingError("path", "cannot be set with data, which replaces it")
    if data is not None:
        return None, given_recording(data, tones)
    if not isinstance(path, str | PathLike) or path == "":
        cure = ". Arrays go in the first argument, data" * isinstance(path, dict)
        raise SettingError("path", f"must name a .npz, .mat or .h5 file, not {path!r:.60}{cure}")
    file = Path(expanduser(path))
    return file, read_recording(file, tones)
