"""A loop is torn in the order that its definition gives, on which stored checkpoints depend."""

import random

import pytest

from cosim.diagram.loops import Dependency, tear


def by_definition(members, dependencies):
    left, order, torn = list(members), [], []
    while left:
        pending = [each for each in dependencies if each.source in left and each.wire not in torn]
        awaited = {member: [each.wire for each in pending if each.target == member] for member in left}
        order.append(min(left, key=lambda member: len(awaited[member])))
        torn += awaited[order[-1]]
        left.remove(order[-1])
    return tuple(order), tuple(torn)


@pytest.mark.parametrize("seed", range(40))
def test_the_next_member_is_the_first_that_waits_for_the_fewest_wires(seed):
    generator = random.Random(seed)
    count = generator.randint(1, 12)
    dependencies = [Dependency(n, (n + 1) % count, f"ring {n}") for n in range(count)]
    for number in range(generator.randint(0, 15)):
        source = generator.randrange(count)
        targets = generator.sample(range(count), min(count, generator.randint(1, 2)))
        dependencies += [Dependency(source, target, f"wire {number}") for target in targets]
    members = generator.sample(range(count), count)

    loop = tear(members, dependencies, str)

    assert (loop.order, loop.wires) == by_definition(members, dependencies)
