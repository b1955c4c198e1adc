import random

from fixengine.protocol.ranges import contains, excluding, first_from, including


def test_ranges_behave_as_a_set():
    chance, ranges, model = random.Random(1), (), set()
    for _ in range(2000):
        start = chance.randrange(60)
        numbers = range(start, start + chance.randrange(8))
        if chance.random() < 0.5:
            ranges, model = including(ranges, numbers), model | set(numbers)
        else:
            ranges, model = excluding(ranges, numbers), model - set(numbers)
        assert [number for each in ranges for number in each] == sorted(model)
        assert all(ranges) and all(each.stop not in model for each in ranges)
        assert contains(ranges, start) == (start in model)
        stretch = first_from(ranges, start)
        assert (stretch and stretch.start) == min((n for n in model if n >= start), default=None)
