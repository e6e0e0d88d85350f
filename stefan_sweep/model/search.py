"""What a search for a threshold asks: which number to vary, over what, and for which outcome."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

from stefan_sweep.inputs.lists import INTERVAL
from stefan_sweep.inputs.values import POSITIVE, Key

THRESHOLD = "threshold"
THRESHOLD_KEYS = {
    THRESHOLD: Key(INTERVAL, "The interval to search, as [0, 2].", required=True),
    "final_loss": Key(
        POSITIVE, "Find the value that gives this loss at the horizon, and not where jumps end."
    ),
}


@dataclass(frozen=True)
class Search:
    """A search for the value of `key`, from `low` to `high`, at which the limit's outcome changes.

    The outcome is whether the loss at the horizon passes `final_loss`, or with none, whether the
    front jumps by then.
    """

    key: str
    low: float
    high: float
    final_loss: float | None = None

    def as_json(self) -> str:
        """The text that a dataset keeps in its attribute `threshold`."""
        return json.dumps(asdict(self))

    @classmethod
    def of(cls, attributes: Mapping[Any, Any]) -> Self | None:
        """The search of the dataset with these attributes, if it is one of thresholds."""
        return cls(**json.loads(attributes[THRESHOLD])) if THRESHOLD in attributes else None
