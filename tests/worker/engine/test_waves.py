import random

from clustermend_worker.engine.commit.waves import Waves


def test_a_run_of_edits_on_one_cluster_takes_two_waves():
    for others in ([[]] * 50, [["target"]] * 50, [[f"new{n}"] for n in range(50)]):
        waves = Waves()
        places = [waves.place(names := [*some, "large"], names) for some in others]
        assert {(place.wave, place.rest) for place in places} == {(0, 0), (0, 1)}


def test_whatever_has_arrived_has_its_versions_in_order_and_the_edits_that_it_builds_on():
    pick = random.Random(0)
    for _ in range(500):
        waves, sent, latest, builds_on = Waves(), [], {}, []
        for edit in range(12):
            touched = pick.sample("abcde", pick.randint(1, 3))
            changed = touched[pick.choice([0, 0, 0, 1]) :]
            wave, leading, rest = waves.place(touched, changed)
            sent += [(wave if name in leading else rest, edit, name) for name in changed]
            sent.append((rest, edit, f"result {edit}"))
            builds_on.append({latest[name] for name in touched if name in latest})
            latest |= dict.fromkeys(changed, edit)
        for wave, edit, key in sent:
            surely = {e for w, e, k in sent if w < wave or (w == wave and k == key and e < edit)}
            assert builds_on[edit] <= surely
            assert all(w <= wave for w, e, k in sent if k == key and e < edit)
