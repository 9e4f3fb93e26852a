"""Which of Storm's actions can serve as events.

Storm merges all the commands of a state into one choice. Its name is theirs, sorted and run together, and a
command without an action leaves no trace in it.
"""

from __future__ import annotations

import numpy as np

from ....errors import Message, Phrase, listing
from ..description import Description

_REMEDY = Message(
    Phrase("Give the events as (source, target) pairs, or export", "Export"),
    " the model from PRISM, which names the action of each jump. For the mean rate alone, average a reward "
    "structure that pays 1 on the action.",
)


def name_events(model: Description, codes: np.ndarray, texts: list[str], notes: list[str]) -> None:
    """The choice of state `k` is called `texts[codes[k]]`."""
    names = [text for text in texts if not text.isdigit() and text != "__NOLABEL__"]
    if not names:
        return
    forks = np.flatnonzero(np.bincount(model.sources, minlength=len(codes)) > 1)
    forked, firsts = np.unique(codes[forks], return_index=True)
    causes = _joined(names) | {
        texts[code]: f"state {state} has several jumps, and Storm puts one name on them all"
        for code, state in zip(forked.tolist(), forks[firsts].tolist(), strict=True)
    }
    model.unclear_events = {
        name: f"{model.name} does not say which jumps belong to the action {name!r:.80}: {causes[name]}. "
        + _REMEDY
        for name in names
        if name in causes
    }
    clear = set(names) - set(causes)
    if model.unclear_events:
        notes.append(
            "Some actions cannot serve as events, as the file does not say which jumps belong to them: "
            f"{listing(model.unclear_events)}."
        )
    if clear:
        model.event_codes = codes[model.sources]
        model.event_names = [(text,) if text in clear else () for text in texts]
        notes.append(
            "Each event is the only jump from the states that name it. If a command without an action leads "
            "to the same target, Storm has added its rate to the event's."
        )


def _joined(names: list[str]) -> dict[str, str]:
    """The names that may be part of a longer one, each with that cause."""
    known, lengths, causes = set(names), sorted(set(map(len, names))), {}
    for whole in names:
        for start in range(len(whole)):
            for end in (start + length for length in lengths if length < len(whole)):
                before, part, after = whole[:start], whole[start:end], whole[end:]
                if end <= len(whole) and part in known and _in_order(before, part, after):
                    causes[part] = f"Storm joins a state's action names, so it may be part of {whole!r}"
    return causes


def _in_order(before: str, part: str, after: str) -> bool:
    """Whether sorted names could run together like this, with or without an underscore between them."""
    return before[:1] <= part[0] and (not after or after.removeprefix("_") > part)
