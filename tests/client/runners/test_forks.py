from sparsevote.runners.forks import balanced


def test_a_large_site_gets_a_group_to_itself():
    assert balanced({"a": 30, "b": 100, "c": 40, "d": 20}, 2) == [["b"], ["c", "a", "d"]]


def test_no_group_is_empty():
    assert balanced({"a": 0, "b": 0}, 8) == [["a"], ["b"]]
    assert balanced({}, 8) == []
