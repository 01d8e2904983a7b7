"""The search for kinds of error: its fitness, its mutations and its size."""

import math
from dataclasses import replace

import pytest
import torch

import torchcoop as tc
from benchmarks.judge.faults import copy_of
from torchcoop.engine.check_result import CheckResult
from torchcoop.rare.search.mutation import Mutator
from torchcoop.rare.search.probe import DrawListJob
from torchcoop.rare.search.prober import Prober
from torchcoop.rare.search.search import _luck
from torchcoop.rare.search.symmetries import on_other_hops
from torchcoop.streams import stream


def listed(pipeline, combiner="mrc"):
    job = tc.Study([case := tc.Case(pipeline, combiner)]).job(case, 30, "cpu")
    (draw_list,) = DrawListJob.of(job, chunk=2).run(0, 2)
    return replace(job, draw_list=draw_list)


@pytest.mark.parametrize("fade", [0.0, 0.5, 3.0, 12.0])
@pytest.mark.parametrize("noise", [0.0, 1.0, 3.5, 9.0])
def test_a_candidates_fitness_is_the_chance_that_its_draws_meet_somewhere(fade, noise):
    pipeline = tc.RelayPipeline(relays=0, channel=tc.Rayleigh(coherence=25))
    draw_list = listed(pipeline, copy_of(tc.MRC)).draw_list
    in_a_fade = math.exp(-fade) * (1 - (1 - math.exp(-noise)) ** 25)
    exact = 1 - (1 - in_a_fade) ** 4
    costs, one = torch.tensor([fade, noise]).double().view(2, 1, 1), torch.ones(1, 1)
    for shared in one > 0, one < 0:
        fitness = float(_luck(draw_list, costs, shared, one)) - fade - noise
        assert -1e-6 <= fitness - math.log(exact) < 1  # two union bounds, each within 1 − 1/e


def test_an_error_is_tried_on_the_other_hops_of_its_branch():
    mutator = Mutator(listed(tc.RelayPipeline(hops=3)).draw_list, stream(0))
    biases = [torch.zeros_like(each) for each in mutator.random(200).biases]
    biases[0][1] = torch.tensor([2, 1e-3])  # the first hop's fade
    biases[2][0] = torch.tensor([0.5, 1, 0, 0])  # and its noise
    first = mutator.random(200)._replace(biases=tuple(biases))
    fades, direct, *noise = (each.any(-1) for each in on_other_hops(mutator, first).biases)
    assert not (fades[0] | direct[0]).any()
    assert torch.equal(fades[1:], torch.cat(noise))  # a hop's fade and its noise move together
    assert (fades.sum(0) == 1).all()
    assert fades[1:].any(1).all()


def test_a_candidate_can_lose_a_bias_and_widen_again():
    mutator = Mutator(listed(tc.RelayPipeline()).draw_list, stream(0))
    parents = mutator.random(500)
    parents.biases[0][:] = torch.tensor([4096, 1e-3])
    shapes = mutator.sharpened(mutator.mutated(parents)).biases[0][..., 0]
    assert set(shapes.flatten().tolist()) == {0, 256, 4096, 16384, 65536}


@pytest.mark.parametrize(("frames", "effort"), [(math.inf, 3), (3e5, 2), (1e4, 1)])
def test_a_users_part_gets_the_extra_search_that_the_budget_allows(frames, effort):
    job = listed(tc.RelayPipeline(relays=4, channel=tc.Markov()))
    assert Prober(job, None, None, 1, frames).effort == 1
    own = replace(job, check_result=CheckResult(plain_check=True))
    assert Prober(own, None, None, 1, frames).effort == effort
