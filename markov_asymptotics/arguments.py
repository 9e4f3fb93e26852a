"""The types of the arguments that many public calls share."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Set
from typing import Any, TypeAlias

import numpy as np

from .arithmetic.inputs import InputNumber

# A label of a finite chain, a whole number, a tuple, or a point of an interval.
State: TypeAlias = Hashable
# Only the user knows the type of the states, so a function of them may ask for any.
FunctionOfState: TypeAlias = Callable[[Any], object]
FunctionOfJump: TypeAlias = Callable[[Any, Any], object]

Rate: TypeAlias = InputNumber | FunctionOfState
# None is the state itself, a string is a name, and a set is 1 on its states.
Reward: TypeAlias = Rate | Mapping[Any, InputNumber] | Iterable[InputNumber] | Set[State] | str | None
# One state, several, a test, or the name of a reward that is 0 or 1.
SetOfStates: TypeAlias = State | Iterable[State] | FunctionOfState | Mapping[Any, InputNumber]
Start: TypeAlias = State | Mapping[Any, InputNumber]
Events: TypeAlias = str | Iterable[str | tuple[State, State]] | FunctionOfJump
Times: TypeAlias = InputNumber | Iterable[InputNumber]
Seed: TypeAlias = "int | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None"
