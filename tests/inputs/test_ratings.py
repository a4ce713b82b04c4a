"""The ratings example reads a table however it was saved, or says why not."""

import runpy
from pathlib import Path

import pytest

read_ratings = runpy.run_path(str(Path(__file__).parents[2] / "examples/_ratings.py"))[
    "read_ratings"
]


@pytest.mark.parametrize(
    "text",
    [
        "1,10,4.5\n2,20,3\n",
        "1\t10\t4.5\t881250949\n2\t20\t3\t881250950\n",
        "1::10::4.5::0\n2::20::3::0",
        "1  10 4.5\n 2 20 3\n",
        "rating,movieId,note,userId\n4.5,10,,1\n3,20,good,2\n",
        ",user_id,item_id,rating\n0,1,10,4.5\n1,2,20,3\n",
        "\ufeffUser;Film;Stars\r\n1;10;4,5\r\n\r\n2;20;3\r\n;;\r\n",
        'My ratings\n"user", "item", "rating"\n"1", "10", "4.5"\n"2", "20", "3"\n',
    ],
)
def test_layouts(text, tmp_path):
    (file := tmp_path / "RATINGS.CSV").write_bytes(text.encode())
    assert [column.tolist() for column in read_ratings(file)] == [[1, 2], [10, 20], [4.5, 3]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "three columns"),
        ("user,item,rating\n", "no ratings"),
        ("a,b,c\n1,10,4\n", "line 1 .* name the columns"),
        ("1,10,4\n\n2,10,good\n", "line 3 .* not a number"),
        ("1,10,4\n2,,4\n", "line 2 .* no item"),
        ("1,10,4\n01,10,5\n", "line 2 .* repeats"),
        ("user,item,rating\n1,10,4,5\n", "line 2 .* more fields"),
    ],
)
def test_refusals_name_the_cause(text, cause, tmp_path):
    (file := tmp_path / "ratings.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_ratings(file)
