import parch
from tests.support import small_case


def test_looking_at_the_field_does_not_change_the_run():
    plain = parch.solve(small_case(), "plain", quiet=True)
    watched = parch.solve(small_case(), "watched", on_step=lambda run: run.statistics(), quiet=True)
    assert watched["energy"] == plain["energy"]
