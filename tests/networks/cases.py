"""The rows of the reference tables as pipelines, and a check of any metric."""

import torchcoop as tc
from tests.support import ROOT, SIGMAS, assert_within, read_csv

OUTAGE, PROTOCOLS = (
    read_csv(ROOT / "tests" / "reference" / f"{name}.csv") for name in ("outage", "protocols")
)


def label(row):
    return "-".join(list(row.values())[:-1])


def pipeline_of(row, **settings):
    relays, m = int(row["relays"]), float(row["nakagami_m"])
    relay = {
        "df": tc.DecodeAndForward,
        "selective": tc.Selective,
        "af": tc.AmplifyAndForward,
        "af_fixed": lambda: tc.AmplifyAndForward(gain="fixed"),
        "threshold": lambda: tc.Threshold(threshold_db=float(row["threshold_db"])),
    }[row["relay"]]()
    return tc.RelayPipeline(
        relays=relays,
        selection=row.get("selection", "best" if relays > 1 else "all"),
        direct=row["direct"] == "True",
        antennas=int(row["antennas"]),
        relay=relay,
        channel=tc.Rayleigh() if m == 1 else tc.Nakagami(m=m),
        **settings,
    )


def spread(row):
    return (row.value_high - row.value_low) / (2 * 1.96)


def assert_near(row, truth, accuracy=0.003):
    assert_within(row.value, truth, SIGMAS * spread(row) + accuracy * truth, row)
