"""The text of ``--help``. Hydra's own help is slow: it copies its config store for each option."""

import textwrap
from collections.abc import Sequence
from string import Template

from torchcoop.cli.choices import options
from torchcoop.cli.keys import top_keys
from torchcoop.core.names import config_node


def help_text(config_name: str, folders: Sequence[str]) -> str:
    """Return a command's help, with the choices in conf/ and in the user's folders."""
    offered = {group: options(group, folders) for group in sorted(top_keys(config_name))}
    lines = [
        textwrap.fill(
            f"{group}: {', '.join(names)}", 96, initial_indent="  ", subsequent_indent="    "
        )
        for group, names in offered.items()
        if names
    ]
    template = Template(config_node(config_name)["hydra"]["help"]["template"])
    return template.safe_substitute(APP_CONFIG_GROUPS="\n".join(lines) + "\n")
