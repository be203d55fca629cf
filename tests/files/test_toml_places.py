import tomllib

import tomlkit
from hypothesis import given
from hypothesis import strategies as st

from titod.config.toml_places import key_lines, line_nested_beyond

AWKWARD = '''\
text = """[not.a.table]
key = "quoted" # no comment""""
"a.b".c = 1979-05-27 07:32:00.5  # [x]
[[list]]
[list.inner]
matrix = [
  [1.5, 2],  # ]
  [3, { deep = ']' }],
]
[[list]]
[[list.rows]]
x = 1'''


def all_keys(value, key=()):
    members = value.items() if isinstance(value, dict) else ()
    for name, member in enumerate(value) if isinstance(value, list) else members:
        yield (*key, name)
        yield from all_keys(member, (*key, name))


def test_strings_and_comments_hide_nothing_and_invent_nothing():
    lines = key_lines(AWKWARD)
    assert set(lines) == set(all_keys(tomllib.loads(AWKWARD)))
    assert lines["a.b", "c"] == 3
    assert lines["list", 0, "inner", "matrix", 1, 1, "deep"] == 8
    assert lines["list", 1, "rows", 0, "x"] == 12


def test_nesting_counts_brackets_outside_strings_only():
    assert line_nested_beyond(AWKWARD, 3) is None
    assert line_nested_beyond(AWKWARD, 2) == 8


WORDS = st.text("ab.\"'[]#=\\ \n", max_size=5)
VALUES = st.recursive(
    st.floats() | st.booleans() | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=8,
)


@given(st.dictionaries(WORDS, VALUES, max_size=4))
def test_it_finds_the_keys_that_the_parser_finds(document):
    text = tomlkit.dumps(document)
    assert set(key_lines(text)) == set(all_keys(tomllib.loads(text)))
