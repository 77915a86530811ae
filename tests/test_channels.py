"""Long streams of messages: they arrive in order, and a fast sender cannot fill the memory."""

import pytest
from generator import choreographies
from hypothesis import given, settings
from hypothesis import strategies as st
from support import examples_count

from choreo_runtime import channels, world
from choreo_tools import api

ROUNDS = 20_000
STREAMS = {
    "a source": "communicate a.n -> b.x;",
    "a relay": "communicate a.n -> F[0].x; communicate F[0].x -> b.x;",
    "a pipeline whose head skips its receive": """
        communicate F[i := 0 .. 2]: F[i].n -> F[i + 1].x; communicate F[2].x -> b.x;""",
    "a relay that is fed by itself": """
        communicate F[0].n -> F[N - 3].x; communicate F[0].x -> b.x;""",
    "a source beside a conversation": """
        communicate a.n -> F[0].x; communicate F[0].x -> a.x; communicate a.x -> b.x;""",
}


def stream(messages):
    """`b` folds what it gets into `sum`. It is slow, because its inner loop lets others run."""
    return api.parse_text(f"""
    class C {{ int n, x, k, sum; }}
    choreography P(int N, int rounds) {{
      endpoint a = C(); endpoint b = C(); endpoint F[i := 0 .. N] = C();
      run {{
        while (a.n < rounds && b.n < rounds && (\\endpoint F[i := 0 .. N]; F[i].n < rounds)) {{
          {messages}
          b.sum := (b.sum * 31 + b.x) % 1000003; b.k := 0;
          while (b.k < 20) {{ b.k := b.k + 1; }}
          a.n := a.n + 1; b.n := b.n + 1; endpoint F[i := 0 .. N]: F[i].n := F[i].n + 1;
        }}
      }}
    }}""")


def folded(rounds):
    total = 0
    for n in range(rounds):
        total = (total * 31 + n) % 1000003
    return total


@pytest.mark.parametrize("name", STREAMS)
def test_queues_stay_short(name, monkeypatch):
    lengths, receive = [], channels.Channel.receive

    def measured(self):
        lengths.append(len(self.queue))
        return receive(self)

    monkeypatch.setattr(channels.Channel, "receive", measured)
    state = api.run(stream(STREAMS[name]), {"N": 3, "rounds": ROUNDS})
    assert state["b"]["sum"] == folded(ROUNDS)
    assert 0 < max(lengths) <= channels.CAPACITY


@pytest.mark.parametrize("name", STREAMS)
def test_streams_keep_their_order_within_and_between_ranks(name):
    state = api.run(stream(STREAMS[name]), {"N": 3, "rounds": 5_000}, engine="mpi", ranks=2)
    assert state["b"]["sum"] == folded(5_000)


@settings(max_examples=examples_count(40))
@given(choreographies(rounds=6), st.sampled_from([1, 2, 3, 100]), st.sampled_from([1, 3, 100]))
def test_no_result_depends_on_when_endpoints_wait(case, capacity, pauses_per_turn):
    module = api.parse_text(case.text)
    expected = api.run(module, case.arguments, engine="reference")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(channels, "CAPACITY", capacity)
        patch.setattr(world, "_PAUSES_PER_TURN", pauses_per_turn)
        assert api.run(module, case.arguments) == expected


def test_a_channel_is_made_only_for_a_message(monkeypatch):
    routes, connect = [], world.World.connect

    def counted(self, route):
        routes.append((route.sender[1], route.receiver[1]))
        return connect(self, route)

    monkeypatch.setattr(world.World, "connect", counted)
    module = api.parse_text("""class C { int x; }
    choreography P(int N) {
      endpoint F[i := 0 .. N] = C();
      run {
        communicate F[i := 5 .. 7]: i -> F[i + 1].x;
        if (N < 0) { communicate F[i := 0 .. N]: i -> F[i].x; }
      }
    }""")
    assert [f["x"] for f in api.run(module, {"N": 1_000})["F"][5:9]] == [0, 5, 6, 0]
    assert sorted(routes) == [(5, 6), (6, 7)]
