"""Saved files."""

import dataclasses
import datetime as dt
import enum
import errno
import io
import json
import os
import pathlib
import pickle
import uuid
import zipfile
import zoneinfo
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import fbenumba as fb
from fbenumba._batches import labels, records

from .models import LOSSES, NAMES, made_up, summarised

DATA = pathlib.Path(__file__).parents[1] / "data"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "модель"


def assert_same(found, thing):
    assert type(found) is type(thing)
    if isinstance(thing, fb.Path):
        np.testing.assert_array_equal(found.lams, thing.lams)
        for pair in zip(found, thing, strict=True):
            assert_same(*pair)
    elif isinstance(thing, fb.Result | fb.CVResult):
        for field in dataclasses.fields(thing):
            assert_same(getattr(found, field.name), getattr(thing, field.name))
    else:
        np.testing.assert_equal(found, thing)


def again(thing, file):
    fb.save(thing, file)
    assert os.listdir(file.parent) == [file.name]
    return fb.load(str(file))


def validated(loss, scoring=None, **changes):
    scores = np.array([[0.5, 0.25, 0.125], [0.5, 0.125, 0.25]])
    return summarised(made_up(loss, **changes)[0], scores, scoring)


@pytest.mark.parametrize("loss", LOSSES)
def test_every_loss_comes_back(loss, file):
    cv = validated(loss, offset=loss == "poisson")
    for thing in cv, cv.path, cv.path[:0], cv.best:
        assert_same(again(thing, file), thing)
        assert_same(pickle.loads(pickle.dumps(thing)), thing)


def test_released_results_can_be_saved(file):
    things = pickle.loads((DATA / "pickles-0.1.0.pkl").read_bytes())
    for name in "result", "completion", "path", "cv", "batch":
        assert_same(again(things[name], file), things[name])


PARIS = zoneinfo.ZoneInfo("Europe/Paris")
OBJECTS = [
    *(None, True, 2**70, -0.1, "a\0", "\udc80", b"\xff\0", ("a", (1, 2.0)), Decimal("1.10")),
    *(Fraction(1, 3), uuid.UUID(int=5), dt.date(2020, 2, 29), dt.time(1, 2), dt.timedelta(1, 2, 3)),
    *(dt.datetime(2020, 1, 1), dt.datetime(2020, 1, 1, tzinfo=PARIS), pd.Timedelta(1)),
    *(pd.Timestamp(1), pd.Timestamp("2020-06-01", tz=PARIS), pd.Timestamp(0, tz="UTC")),
    *(pd.Period("2020Q1"), pd.Interval(0, 1.5), np.datetime64("2020-01"), np.timedelta64(3, "D")),
]


def test_labels_come_back_as_they_went_in(file):
    for label in OBJECTS:
        classes = np.fromiter(["a", label], object)
        path = made_up("logistic", names=[label, *NAMES[1:]], classes=classes)[0]
        fitted = again(path, file)._fitted
        for found in fitted.names[0], fitted.classes[1]:
            assert type(found) is type(label) and found == label and str(found) == str(label)
    for dtype in "?", "u1", "f4", "S2", "U3", "M8[D]", "m8[s]":
        classes = np.arange(2).astype(dtype)
        result = made_up("logistic", classes=classes)[0][2]
        both = (each.predict(np.eye(5), "class") for each in (result, again(result, file)))
        np.testing.assert_array_equal(*both, strict=True)


EXTREMES = [
    *(pd.NaT, ("a", pd.NaT), np.datetime64("NaT"), np.timedelta64("NaT"), np.timedelta64(3)),
    *(np.nan, -np.inf, Decimal("NaN"), dt.timedelta.max, dt.date.min, np.datetime64(10**6, "Y")),
    *(dt.datetime.min.replace(tzinfo=PARIS), dt.datetime(2020, 10, 25, 2, fold=1, tzinfo=PARIS)),
    *(pd.Timestamp.min, pd.Timestamp("1500-01-01"), pd.Timedelta.max, pd.Timedelta(-1)),
    *(pd.Period("2020-01-01", "2h"), pd.Interval(pd.Timestamp(0), pd.Timestamp(9))),
]
BEYOND = [pd.NA, pd.Timestamp(np.datetime64(10**5, "Y")), pd.Timedelta(np.timedelta64(10**6, "D"))]


@pytest.mark.parametrize("label", EXTREMES + BEYOND, ids=lambda label: type(label).__name__)
def test_whatever_is_saved_loads(label, file):
    try:
        fb.save(made_up("squared", names=[label, *NAMES[1:]])[0], file)
    except TypeError:
        assert any(label is other for other in BEYOND) and not file.exists()
    else:
        found = fb.load(file)._fitted.names[0]
        assert type(found) is type(label) and str(found) == str(label)


def test_tasks_of_no_ordinary_type_are_saved_as_text(file):
    path = made_up("multitask", tasks=[frozenset(), 1, "c"])[0]
    assert again(path, file)._fitted.tasks == ["frozenset()", "1", "c"]


def test_labels_from_another_pandas_or_machine():
    renamed = {"A-DEC": "Y", "2A-JUN": "2Y-JUN", "H": "h", "15T": "15min", "S": "s", "L": "ms"}
    for old, new in (renamed | {"U": "us", "N": "ns", "W-SAT": "W-SAT", "M": "M"}).items():
        found = labels.from_text(json.dumps([["period", [50, old]]]))
        assert found == [pd.Period(ordinal=50, freq=new)]
    found = labels.from_text(json.dumps([["datetime", ["2020-01-01T01:00+01:00", "No/Such"]]]))
    assert found == [dt.datetime(2020, 1, 1, tzinfo=dt.UTC)]


def test_added_members_are_ignored(file):
    fb.save(cv := validated("logistic"), file)
    np.save(objects := io.BytesIO(), np.array([print]))
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        for name in "README", "notes/", "path/notes.txt", "broken.npy", "lams":
            archive.writestr(name, "")
        for name in "extra.npy", "path/extra.npy":
            archive.writestr(name, objects.getvalue())
        archive.comment = b"for the audit"
    assert_same(fb.load(file), cv)


def test_a_read_only_file_is_left_alone(file):
    fb.save(cv := validated("cox"), file)
    file.chmod(0o444)
    with pytest.raises(PermissionError, match=f"{file} is read-only"):
        fb.save(validated("gamma"), file)
    assert os.listdir(file.parent) == [file.name]
    assert_same(fb.load(file), cv)


def test_odd_labels_stop_a_save_but_not_a_batch(file):
    def solver():
        return made_up("logistic", classes=np.array(list(enum.Enum("Side", "left right"))))[0]

    with pytest.raises(TypeError, match="Side.left.* only a pickle could store"):
        fb.save(solver(), file)
    stored = [fb.solve_batch(solver, [{}], checkpoint=file)[0] for _ in range(2)][1]
    assert (stored.predict(np.eye(5)) == solver().predict(np.eye(5))).all()
    with pytest.raises(ValueError, match="needs the labels"):
        stored.predict(np.eye(5), "class")


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file(error, file, monkeypatch):
    def write(arrays, stream):
        stream.write(b"PK")
        stream.flush()
        assert file.read_bytes() == before  # which is what a kill would leave
        raise error

    fb.save(validated("cox"), file)
    before = file.read_bytes()
    monkeypatch.setattr(records, "write", write)
    with pytest.raises(type(error)) as caught:
        fb.save(validated("gamma"), file)
    assert file.read_bytes() == before and os.listdir(file.parent) == [file.name]
    assert type(error) is not OSError or f"cannot save {file}: No space" in str(caught.value)


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_links_and_modes_stay(file):
    file.touch(0o600)
    (link := file.with_name("link")).symlink_to(file)
    fb.save(validated("cox"), link)
    assert link.is_symlink() and file.stat().st_mode & 0o777 == 0o600 and fb.load(file).best


def test_bad_arguments(file):
    cv = validated("cox")
    for thing, path, message in [
        (file, cv, "thing must be a result"),
        (cv, 3, "file must be a path"),
        (cv, file / "x", "folder that does not exist"),
        (cv, file.parent, "is a folder"),
    ]:
        with pytest.raises((TypeError, ValueError, FileNotFoundError), match=message):
            fb.save(thing, path)


def test_other_files_are_refused_by_name(file):
    def refused(message):
        with pytest.raises(ValueError, match=f"file {file} {message}"):
            fb.load(file)

    for content in b"", b"lam,x\n", pickle.dumps(validated("cox")):
        file.write_bytes(content)
        refused("was not written by fbenumba.save")
    arrays = records.arrays_of(made_up("cox")[0])
    for changed, message in [
        ({"x": 1, "kind": "path"}, "was not written"),
        (arrays | {"version": 4}, "has the newer format 4.*upgrade"),
        (arrays | {"kind": "forest"}, "holds the unknown kind 'forest'"),
        (arrays | {"names": np.array([print])}, "is damaged.*allow_pickle"),
        (arrays | {"x/indices": arrays["x/indices"] + 5}, "is damaged"),
    ]:
        with open(file, "wb") as stream:
            np.savez(stream, **changed)
        refused(message)


def test_damage_is_refused_or_harmless(file):
    result, rng, refusals = made_up("multinomial")[0][2], np.random.default_rng(0), 0
    fb.save(result, file)
    whole = file.read_bytes()
    directory = whole.index(b"PK\1\2")
    cuts = [whole[:i] for i in rng.integers(len(whole), size=20)]
    places = [*rng.integers(directory, size=100), *rng.integers(directory, len(whole), 300)]
    flips = [whole[:i] + bytes([whole[i] ^ 1 << rng.integers(8)]) + whole[i + 1 :] for i in places]
    for content in cuts + flips:
        file.write_bytes(content)
        try:
            found = fb.load(file)
        except ValueError as error:
            refusals += str(file) in str(error)
        else:
            assert_same(found, result)
    assert refusals > 200


def pinned():
    classes = np.array([dt.date(2020, 1, day) for day in (1, 2, 3)])
    return validated("multinomial", "error", classes=classes, names=[7, *NAMES[1:]], offset=True)


def test_the_version_2_file_still_opens():
    """Never write this file again: it stands for the files that users have."""
    assert_same(fb.load(DATA / "saved-v2.npz"), pinned())


def searched():
    """Return a search with everything that version 3 added to a cross-validation."""
    path, scores = made_up("multitask", tasks=["yield", 2, "cost"])[0], np.eye(2, 3) + 0.25
    return summarised(
        path,
        scores,
        "pinball()",
        scores=scores,
        chosen={"l1_ratio": 0.5},
        predictions=np.r_[np.nan, np.arange(17.0)].reshape(3, 2, 3),
        _candidates=[{"l1_ratio": 0.0}, {"l1_ratio": 0.5}],
        _curves=np.arange(1.0, 19.0).reshape(2, 3, 3),
    )


def test_the_version_3_files_still_open():
    """Never write these files again."""
    assert_same(fb.load(DATA / "saved-v3.npz"), searched())
    result = fb.load(DATA / "saved-result-v3.npz")
    assert result.counts == {"matvec": 1.5, "prox": 1}  # a path gives 0 for the counts it lacks
    assert_same(result, dataclasses.replace(searched().path[1], counts=result.counts))
    assert result.lam == 2.0
