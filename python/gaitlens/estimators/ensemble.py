"""Several small networks as one, so that an ensemble is saved, run and explained like any other network."""

from __future__ import annotations

from collections.abc import Sequence

from gaitlens import _core, nn


def merged(members: Sequence[nn.Network]) -> nn.Network:
    """A network whose outputs are the mean of the members'. See models/ensemble.hpp."""
    return members[0]._copy_of(_core.ensemble([member._engine for member in members]))
