"""Sampling in which each fade is a trial, and each symbol in the fade has a weight of its own.

A trial's fades and pilots h come from the proposal's marginal distribution q(h). Each symbol's
noise n is then drawn independently from φ q(n | h) + (1 − φ) p(n), where φ is the fraction of
symbols with biased noise. So one rare fade serves many symbols.
"""

from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchcoop.engine.weights import Weights
from torchcoop.rare.proposal.density import Density, blocks, exp
from torchcoop.rare.proposal.draw_list import with_spare_path
from torchcoop.rare.proposal.drawn import Draws, Moves, biased_exponentials
from torchcoop.rare.proposal.errors import Errors, importance, priority_sample
from torchcoop.rare.proposal.families import is_biased
from torchcoop.rare.proposal.mixture import Proposal
from torchcoop.rare.proposal.sampler import Candidates, Sampler, chosen


class _BiasedSymbols(NamedTuple):
    """The symbols of a batch whose noise is biased. Symbols are numbered across all frames."""

    symbol: Tensor
    state: Tensor
    """The state of each path at each symbol with biased noise, ``(paths, symbols)``."""
    direction: Tensor


class SymbolSampler(Sampler):
    """A sampler with a weight for each symbol, for receivers that decide each symbol by itself."""

    @cached_property
    def _trial_states(self) -> Tensor:
        source, trials = self.source, self.frames * self.draw_list.trials
        if isinstance(source, Proposal):
            return self._states(source, trials)
        assert source is not None
        paths, count, _ = source.positions.shape
        state = torch.arange(1, count + 1, device=source.positions.device)
        return pad(state, (0, trials - count)).expand(paths, -1)

    def _trial_of(self, symbol: Tensor) -> Tensor:
        draw_list = self.draw_list
        frame, within = symbol // draw_list.symbols, symbol % draw_list.symbols
        return frame * draw_list.trials + within // draw_list.trial_symbols

    def _symbols_of(self, trial: Tensor) -> tuple[Tensor, Tensor]:
        """Return the index in the batch of each trial's first symbol, and its number of symbols."""
        draw_list = self.draw_list
        within = trial % draw_list.trials * draw_list.trial_symbols
        count = (draw_list.symbols - within).clamp(max=draw_list.trial_symbols)
        return trial // draw_list.trials * draw_list.symbols + within, count

    @cached_property
    def _biased_symbols(self) -> _BiasedSymbols:
        draw_list, source, state = self.draw_list, self.source, self._trial_states
        if isinstance(source, Candidates) or draw_list.trial_symbols == 1:
            first, count = self._symbols_of(torch.arange(state.shape[1], device=state.device))
            symbol = first + (self._uniform(len(first)) * count).long()
        else:
            assert source is not None
            size, device = self.frames * draw_list.symbols, state.device
            picked = (
                torch.rand(size, generator=self.generator, device=device) < draw_list.moved_share
            )
            symbol = chosen(picked)
            self._draw_early(source)
            state = self._given_fades(source, self._trial_of(symbol)) * picked[symbol]
        direction = (self._uniform(len(symbol)) * draw_list.directions).long()
        return _BiasedSymbols(symbol, state, direction)

    def _draw_early(self, proposal: Proposal) -> None:
        """Make the draws of a fade that an impairment would ask for only after the noise."""
        for number, call in enumerate(self.draw_list.calls):
            if call.is_extra and not call.is_fast and number not in self.draws:
                values = proposal.shares.new_empty(self.frames, len(call.links), call.length)
                biased_exponentials((self, number), values.exponential_(generator=self.generator))

    def _given_fades(self, proposal: Proposal, trial: Tensor) -> Tensor:
        """Draw each path's state from its posterior, given the fades and pilots of a trial."""
        density, found = Density(self.draw_list, proposal), [self._trial_states[:, :0]]
        chances = pad(proposal.chances, (0, 0, 0, 1))
        chances[:, -1, 0] = 1  # the true distribution, as a last component
        shares = torch.cat([proposal.shares, proposal.true_share[None]])
        ratios = exp(self._fade_logs(density, torch.arange(self._trial_states.shape[1]).to(trial)))
        ends = ((chances @ ratios[..., 0]).prod(0).T * shares).cumsum(1)
        ratios = ratios[..., 0].transpose(1, 2).contiguous()
        for part in self._in_parts(density, trial, 1):
            component = self._chosen_from(ends[part])
            found.append(self._chosen_from((chances[:, component] * ratios[:, part]).cumsum(-1)))
        return torch.cat(found, 1)

    def _chosen_from(self, ends: Tensor) -> Tensor:
        """Draw an index into the last axis of ``ends``: cumulative, unnormalised probabilities."""
        wanted = self._uniform(*ends.shape[:-1], 1) * ends[..., -1:]
        return torch.searchsorted(ends, wanted, right=True)[..., 0].clamp_(max=ends.shape[-1] - 1)

    def _moves(self, call: int) -> Moves:
        found, biases = self.draw_list.calls[call], self.biases[call]
        biased = self._biased_symbols if found.is_fast else None
        states = self._trial_states if biased is None else biased.state
        state = with_spare_path(states)[self.draw_list.path_of(call, biases.device)]
        at = chosen(is_biased(biases).gather(1, state).flatten())
        link, row = at // state.shape[1], at % state.shape[1]
        draw = row if biased is None else biased.symbol[row]
        index = (draw // found.length * (len(biases) - 1) + link) * found.length + draw
        direction = biased.direction[row] if biased and found.directions > 1 else None
        return Moves(index, torch.add(state.take(at), link, alpha=biases.shape[1]), direction)

    def _statistics(self, call: int, draws: Draws, rows: Tensor) -> Tensor:
        """Return some draws' sufficient statistics, ``(links, statistics, rows, directions)``.

        ``rows`` indexes one link's draws in the draw call, numbered across all frames.
        """
        length = self.draw_list.calls[call].length
        frame, draw = rows // length, rows % length
        return draws.of(lambda each: each.transpose(0, 1)[:, frame, draw]).transpose(0, 1)

    def _logs(self, density: Density, rows: Tensor, noise: bool) -> Tensor:
        statistics = {
            call: self._statistics(call, draws, rows)
            for call, draws in self._used(density.proposal).items()
            if self.draw_list.calls[call].is_fast == noise
        }
        paths, _, states = density.proposal.chances.shape
        nothing = density.proposal.chances.new_zeros
        return (
            density.log_ratios(blocks(self.draw_list, statistics))
            if statistics
            else nothing(paths, states, len(rows), 1)
        )

    def _fade_logs(self, density: Density, trials: Tensor) -> Tensor:
        return self._logs(density, trials, noise=False)

    def weights(self, proposal: Proposal, wrong: Tensor) -> Weights:
        draw_list, density = self.draw_list, Density(self.draw_list, proposal)
        if wrong.shape[1] != draw_list.symbols:
            wrong = wrong.unflatten(1, (draw_list.symbols, -1)).amax(-1)
        moves_noise = any(draw_list.calls[call].is_fast for call in self._used(proposal))
        alone, share = draw_list.trial_symbols == 1, draw_list.moved_share
        fades = proposal.shares.new_ones(self.frames * draw_list.trials)
        noise = fades.new_ones(wrong.numel()) if moves_noise and not alone else None
        size = draw_list.directions if moves_noise else 1
        for symbols in self._in_parts(density, chosen(wrong.flatten()), size):
            trials = back = self._trial_of(symbols)
            if not (alone or trials.is_meta):
                trials, back = trials.unique_consecutive(return_inverse=True)
            logs = self._fade_logs(density, trials)
            if alone and moves_noise:
                logs = logs + self._logs(density, symbols, noise=True)
            ratio = density.at_one_position(logs if noise is None else logs.clone())
            fades[trials] = 1 / ratio
            if noise is not None:
                joint = density.at_one_position(
                    logs[:, :, back] + self._logs(density, symbols, True)
                )
                noise[symbols] = (1 / (1 - share + share * joint / ratio[back])).nan_to_num_(0)
        by_frame = None if noise is None else noise.view(self.frames, -1)
        return Weights(fades.nan_to_num_(0).view(self.frames, -1), by_frame)

    def counted(self) -> Weights:
        """Return factors under which a candidate's one biased symbol stands for its whole trial.

        The factor is the number of symbols in a trial at the biased symbol, and 0 at the others.
        """
        draw_list = self.draw_list
        if self.source is None or draw_list.trial_symbols == 1:
            return Weights()
        found = self.biases[0].new_zeros(self.frames * draw_list.symbols)
        found[self._biased_symbols.symbol] = draw_list.trial_symbols
        return Weights(noise=found.view(self.frames, -1))

    def errors(self, scores: Tensor, most: int) -> Errors:
        draw_list, device = self.draw_list, scores.device
        sizes = importance(scores).flatten()
        totals = draw_list.by_trial(sizes.view(self.frames, -1)).flatten()
        trials, stands_for = priority_sample(totals, most, self.generator)
        # Keep one symbol of each trial, chosen with a probability in proportion to its score.
        first, count = self._symbols_of(trials)
        step = torch.arange(draw_list.trial_symbols, device=device)
        within = sizes[first[:, None] + step.minimum(count[:, None] - 1)] * (step < count[:, None])
        exponentials = torch.empty_like(within).exponential_(generator=self.generator)
        symbols = first + (within / exponentials.clamp(min=1e-300)).argmax(1)
        kept = scores.flatten(1)[:, symbols] * (stands_for * totals[trials] / sizes[symbols])
        sums = []
        for number, call in enumerate(draw_list.calls):
            shape = len(call.links), call.family.statistics_count, len(trials), call.directions
            values = sizes.new_zeros(shape)
            if number in self.draws:
                rows = symbols if call.is_fast else trials
                values = self._statistics(number, self.draws[number], rows)
            if call.directions > 1 and isinstance(self.source, Candidates):
                values = values.take_along_dim(
                    self._biased_symbols.direction[trials].view(1, 1, -1, 1), 3
                )
            sums.append(values.permute(0, 2, 3, 1).cpu())
        placements = torch.ones(draw_list.paths, len(trials), dtype=torch.long)
        positions = placements.bool().unsqueeze(-1)
        return Errors(trials[None].cpu(), kept.cpu(), placements, positions, tuple(sums))
