"""With one firm stuck, rate-limited or replaying, the messages of the others get through at once."""

from tests.simulation.hub.audit.books import refusal_of
from tests.simulation.hub.plan import RATE_LIMIT, RESET_AT

_PATIENCE = 0.5 / RATE_LIMIT
"""Enough for the hub's rests between slices of work. It is less than any timeout or rate limit takes."""
_LOAD = 5
_NOWHERE = ("NOBODY", "", "")


def probe(stage, culprit):
    random, others = stage.random, [trader for trader in stage.traders if trader is not culprit]
    moving = [trader.firm for trader in others]
    # Otherwise the culprit stays as the storm has left it: perhaps in a Logon, a reset or a recovery.
    healthy = random.random() < 0.6
    stage.calm(stage.firms if healthy else moving)
    if RESET_AT - 1 < stage.clock.now < RESET_AT + 1:
        return
    trouble = "rate-limited" if healthy and _is_paced(culprit.member) else "stuck"
    if trouble == "rate-limited":
        moving.append(culprit.firm)
    stage.audit.note("probes with", culprit.member.name, trouble)
    if random.random() < 0.4 and culprit.firm.logged_on:
        trouble = "replaying"
        culprit.firm.ask_for_all()
        culprit.firm.replay_all()
    _load(stage, culprit, others)
    # The culprit's own messages wait only for its hook, or once its refusals have filled its outbox.
    waits = stage.plan.dawdling or culprit.member.has_small_outbox
    senders = stage.traders if healthy and not waits else others
    messages = [
        trader.send(random.choice(free).ids)
        for trader in senders
        if (free := [each for each in trader.member.reaches if _is_free(each, culprit.member)])
    ]
    deadline = stage.clock.now + _PATIENCE
    stage.settle(moving, rests=False)
    while late := [message.name for message in messages if not _is_through(stage.audit.books, message)]:
        if stage.next_timer > deadline:
            raise AssertionError(f"{culprit.member.name}, {trouble}, held up {', '.join(late)}")
        stage.clock.now = max(stage.clock.now, stage.next_timer)
        stage.settle(moving, rests=False)
    if messages and stage.audit.books.accounts[culprit.member.name].marks.outbox.length:
        stage.audit.counts[f"passed a {trouble} firm's backlog"] += 1


def _load(stage, culprit, others):
    """Give the hub more for the culprit than it takes: messages, refusals of its own, and others' rejects."""
    for _ in range(_LOAD):
        stage.send_to(culprit)
        if stage.random.random() < 0.4:
            culprit.send(_NOWHERE)
        if stage.random.random() < 0.3:
            stage.random.choice(others).reject()
        stage.run_hub()


def _is_paced(member):
    return "rate_limit" in member.session


def _is_free(member, culprit):
    return member is not culprit and not _is_paced(member)


def _is_through(books, message):
    if books.legs[message.name].written:
        return True
    # The refusals of the load may have filled a small outbox.
    turned_away = books.legs[refusal_of(message.name)].stored or message.name in books.set_aside
    return turned_away and message.destinations[0].has_small_outbox
