"""The wording for a recording: frames that were captured, and are each scored once."""

from torchcoop.core.words import Settings
from torchcoop.reporting.export.prose import Tex
from torchcoop.reporting.setups import Setup, is_noncoherent, part_of
from torchcoop.reporting.wording.base import Facts
from torchcoop.reporting.wording.link_facts import radios
from torchcoop.reporting.wording.links import LinkWording
from torchcoop.reporting.wording.parts import in_words


class RecordingWording(LinkWording):
    """A recording has the receivers of simulated links, but its file decides what they know."""

    method = "counted on recorded frames, each of them once"
    limit = "on the frames recorded"
    usual_limit = "frames"
    one_snr = "a recording has one SNR, so it has no curve that could cross the target"

    def fits(self, knowledge: str, pipeline: Settings) -> bool:
        return pipeline.get("class") == "RecordedPipeline" or pipeline.get("kind") == "recorded"

    def snr_definition(self, unit: str) -> tuple[str | Tex, ...]:
        name = self.snr_name("esn0")
        return "The SNR of a recording is the measured mean ", name, " of its direct link. "

    def facts(self, setup: Setup) -> Facts:
        node = part_of(setup["pipeline"])
        yield "network", in_words(node, "pipeline", listing=False)
        yield "modulation", in_words(part_of(node.get("modulation")), "modulation")
        if part_of(node.get("code")):
            yield "code", in_words(part_of(node["code"]), "code")
        yield from radios(node, "the destination")

    def _lacks_pilots(self, setup: Setup) -> bool:
        return False  # they are in the file, not among the settings

    def _origin_of_gains(self, setup: Setup) -> str:
        estimated = setup["pipeline"].get("estimated")  # released runs did not save it
        if is_noncoherent(setup) or estimated is False:
            return ""
        if estimated is True:
            return " as estimated from the recording's pilots"
        return " as given in the recording or estimated from its pilots"

    def _csi_of_relays(self, node: Settings, level: str) -> str:
        kind = "instantaneous" if level == "full" else "mean"
        return f"the {kind} source–relay SNR or relay error rate that the recording gives"
