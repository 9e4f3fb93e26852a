"""Our mean and variance beside the mean of the model checker Storm, each from its own copy of the matrix."""

import multiprocessing

import stormpy
from harness import Row, check_agreement, faster, relative_error, seconds
from networks import explored, kanban, tandem
from stormpy.datastructures import SparseMatrixBuilder
from stormpy.models import SparseCtmc, SparseModelComponents, SparseRewardModel, StateLabeling

import markov_asymptotics as ma

PATIENCE = 40  # Seconds.
# The means that the Quantitative Verification Benchmark Set gives, or an exact solve of its model.
PUBLISHED = [(tandem(5), 5.679249959967679), (kanban(1), 0.9074153653666174)]


def ours(generator, reward):
    average = ma.CTMC(generator).time_average(reward)
    mean, _ = average.mean, average.asymptotic_variance
    return mean, average.diagnostics.error_estimate


def storm_components(generator, reward):
    entries = generator.sorted_indices().tocoo()
    moves = entries.row != entries.col
    builder = SparseMatrixBuilder[float](rows=len(reward), columns=len(reward), entries=int(moves.sum()))
    builder.add_next_values(*(part[moves].tolist() for part in (entries.row, entries.col, entries.data)), [])
    labels = StateLabeling(len(reward))
    labels.add_label("init")
    labels.add_label_to_state("init", 0)
    rewards = {"reward": SparseRewardModel[float](reward.tolist())}
    return SparseModelComponents[float](builder.build(), labels, rewards, rate_transitions=True)


def storm(components):
    """With its default settings."""
    question = stormpy.parse_property('R{"reward"}=? [S]')
    return stormpy.model_checking(SparseCtmc[float](components), question, only_initial_states=True)[0].value


def storm_apart(generator, reward):
    """Its time and mean, or None if it runs out of patience. Only ending its process can stop it."""
    context = multiprocessing.get_context("spawn")
    ours_end, its_end = context.Pipe()
    worker = context.Process(target=_time_storm, args=(generator, reward, its_end))
    worker.start()
    its_end.close()
    try:
        ours_end.recv()
        return ours_end.recv() if ours_end.poll(PATIENCE) else None
    finally:
        worker.kill()
        worker.join()


def _time_storm(generator, reward, pipe):
    components = storm_components(generator, reward)
    pipe.send("The matrix is built.")
    pipe.send(seconds(lambda: storm(components), repeats=1))


def compare(name, network):
    generator, reward = explored(*network)
    our_time, (mean, bound) = seconds(lambda: ours(generator, reward), repeats=2)
    work = f"{name}, {len(reward):,} states: mean and variance"
    if finished := storm_apart(generator, reward):
        return faster(
            work, our_time, finished[0], "Storm's mean", 1, relative_error(finished[1], mean), bound
        )
    measured = (
        f"over {PATIENCE / our_time:.1f} times faster than Storm's mean "
        f"({our_time:.3g} s with error {bound:.1g}, stopped without an answer at {PATIENCE} s)"
    )
    return Row(work, measured, "at least 1", our_time <= PATIENCE)


def run():
    for network, mean in PUBLISHED:
        check_agreement(ours(*explored(*network))[0], mean, 1e-12)
        check_agreement(storm(storm_components(*explored(*network))), mean, 1e-4)
    yield compare("Tandem network of capacity 255", tandem(255))
    yield compare("Kanban line of 4 tokens", kanban(4))
