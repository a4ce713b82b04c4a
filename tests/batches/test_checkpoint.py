"""Checkpoints: what is stored, how it is found, and what a crash leaves."""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import io
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import fbenumba as fb
from fbenumba._base import pool
from fbenumba._batches import checkpoint, fingerprint
from fbenumba._batches.fingerprint import Keys
from fbenumba._run.result import Fields

from .jobs import decorated, ordinary_jobs, passed_on

RNG = np.random.default_rng(0)
A = np.asfortranarray(RNG.standard_normal((40, 10)))
b = A[:, 0] - A[:, 1] + 0.1 * RNG.standard_normal(40)
JOBS = [{"lam": lam} for lam in (8.0, 4.0, 2.0, 1.0)]
VERSION_1 = Path(__file__).parents[1] / "data" / "checkpoint-v1.db"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "a batch?.db"


@pytest.fixture
def ran(monkeypatch):
    """The places of the jobs that really ran."""
    places, submit = [], pool.Threads.submit
    monkeypatch.setattr(
        pool.Threads, "submit", lambda *call: places.append(call[1][0]) or submit(*call)
    )
    return places


def query(file, statement, *values):
    with contextlib.closing(sqlite3.connect(file)) as db, db:
        return db.execute(statement, values).fetchall()


def assert_same(stored, fresh):
    assert type(stored) is type(fresh)
    if isinstance(fresh, fb.Path):
        assert stored._names == fresh._names and stored.lams.tolist() == fresh.lams.tolist()
        for pair in zip(stored, fresh, strict=True):
            assert_same(*pair)
        return
    for name in (field.name for field in dataclasses.fields(fresh)):
        np.testing.assert_equal(getattr(stored, name), getattr(fresh, name), err_msg=name)
        assert type(getattr(stored, name)) is type(getattr(fresh, name)), name
    assert list(map(type, stored.counts.values())) == list(map(type, fresh.counts.values()))


def made_up(x, status="converged"):
    """A result that takes no solve."""
    fields = {"intercept": 0.0, "objective": 1.0, "gap": None, "residual": 0.0, "n_iter": 0}
    counts = Fields(prox=1)
    done = {"status": fb.Status(status), "converged": status == "converged"}
    return fb.Result(x=np.asarray(x, float), counts=counts, history=None, **done, **fields)


# A user's solver is known by its module, and the pinned keys were made under this one.
made_up.__module__ = "tests.test_checkpoint"
FRAME = pd.DataFrame(A, columns=[f"é{j}" for j in range(10)])


@pytest.mark.parametrize(
    ("solver", "job"),
    [
        (fb.solve_lasso, {"A": A, "b": b, "lam": 1.0, "fit_intercept": True, "history": True}),
        (fb.solve_lasso, {"A": A, "b": b, "lam": 1e9, "history": True}),
        (fb.solve_lasso, {"A": A, "b": b, "lam": 0.0}),
        (fb.lasso_path, {"A": FRAME, "b": b, "n_lams": 5, "history": True}),
        (fb.solve_lasso_batch, {"A": A, "B": np.c_[b, 0 * b], "lam": 1.0}),
        (made_up, {"x": np.arange(24).reshape(2, 3, 4) % 3}),
    ],
)
def test_a_stored_result_is_the_result(solver, job, file, ran, monkeypatch):
    monkeypatch.setattr(checkpoint, "PART_BYTES", 1000)
    (fresh,) = fb.solve_batch(solver, [job], checkpoint=file)
    ran.clear()
    assert_same(fb.solve_batch(solver, [job], checkpoint=str(file))[0], fresh)
    assert not ran and os.listdir(file.parent) == [file.name]


def test_factors_are_stored_without_forming_x(file):
    fields = vars(made_up(0))
    del fields["x"]
    U, s, Vt = np.ones((50_000, 1)), np.array([2.0]), np.ones((1, 50_000))

    def solver():
        return fingerprint.CompletionResult(U=U, s=s, Vt=Vt, **fields)

    fresh, stored = (fb.solve_batch(solver, [{}], checkpoint=file)[0] for _ in range(2))
    assert stored is not fresh and stored.predict(7, 49_999) == 2.0
    assert "x" not in vars(fresh) | vars(stored) and file.stat().st_size < 2e6


def test_results_are_found_by_content(file, ran):
    first = fb.solve_batch(fb.solve_lasso, JOBS[:3], checkpoint=file, A=A, b=b)
    ran.clear()
    jobs = [{**job, "b": b.copy(), "n_jobs": 1} for job in JOBS[::-1]]
    again = fb.solve_batch(fb.solve_lasso, jobs, checkpoint=file, n_jobs=1, A=A.copy("C"))
    assert ran == [0]
    assert_same(again[-1], first[0])
    changed = A.copy()
    changed[-1, -1] = np.nextafter(changed[-1, -1], 9)
    fb.solve_batch(fb.solve_lasso, JOBS[:2], checkpoint=file, A=changed, b=b)
    assert ran == [0, 0, 1]


def key(value):
    return Keys(made_up, {}).of({"x": value}, "job")


def test_different_content_has_different_keys():
    S, result = sparse.csr_array(A), made_up([1, 2])
    with_zero = sparse.coo_array(([1.0, 0.0], ([0, 1], [0, 1])))
    values = [
        *(None, False, True, 0, 1, 1.0, "1", b"1", 1j, "None", [], (), {}, [1], (1,), range(1)),
        *([[1], [2]], [[1, 2]], ["ab", "c"], ["a", "bc"], {"a": 1}, {"b": 1}, {"a": 2}),
        *(A, A.T, A.ravel(), A.view(np.int64), A.astype(np.float32), A[:0], A[:, :0], A > 0),
        *(np.array(1.0), np.array(["a"]), np.array(["b"]), np.array(["a", None]), pd.NA),
        *(np.ma.masked_less(A, 0), np.ma.masked_less(A, 1), S, 2 * S, S.T, with_zero),
        sparse.coo_array(with_zero.toarray()),
        *(FRAME, FRAME * 2, FRAME.add_prefix("x"), FRAME.astype("Float32") / 3, pd.Series(b)),
        *(pd.Series(["a", None]), pd.Series(["a", "b"], dtype="category"), pd.Index([1, 2])),
        *(pd.array([1, None]), da.from_array(A, name="A"), da.from_array(-A, name="A")),
        *(fb.Options(), fb.Options(memory=6), fb.Options(rescale=False), result, made_up([1, 3])),
        dataclasses.replace(result, intercept=1.0),
        *(fb.lasso_path(A, b, n_lams=2), fb.lasso_path(A, -b, n_lams=2)),
    ]
    assert len({key(value) for value in values}) == len(values)
    solvers = [made_up, fb.solve_lasso, *(functools.partial(made_up, x) for x in (1, 2))]
    solvers += [functools.partial(made_up, x=x) for x in (1, 2)]
    assert len({Keys(solver, {}).of({}, "job") for solver in solvers}) == len(solvers)


def test_look_alikes_have_different_keys():
    numbers = pd.DataFrame({"u": [1, 2, 1]})
    kinds = [pd.CategoricalDtype(c, o) for c in ([1, 2], [2, 1], [1, 2, 3]) for o in (False, True)]
    frames = [numbers, *(numbers.astype(kind) for kind in kinds)]
    banded = sparse.dia_array(([[1.0, 0.0]], [0]), shape=(2, 2))
    survival = np.array([(True, 2.0)], [("event", "?"), ("time", "f8")])
    values = [
        *frames,
        *(frame.u for frame in frames),
        *(frame.u.array for frame in frames),
        *(banded, sparse.coo_array(banded.toarray())),
        # Repeated entries, whose sum depends on the type that it is made in.
        *(
            sparse.coo_array((np.array(data, dtype), ([0] * len(data),) * 2))
            for dtype, pair in [("?", (1, 1)), ("i1", (100, 100)), ("f4", (1, 1e-9))]
            for data in (pair, [np.array(pair, dtype).sum(dtype=dtype)])
        ),
        *(survival, survival.astype([("dead", "?"), ("time", "f8")]), np.zeros_like(survival)),
        *(pl.DataFrame({name: u}) for name in "uv" for u in ([1, 2], [1, None], ["1", "2"])),
        *(pl.Series(["a"], dtype=dtype) for dtype in (pl.String, pl.Categorical)),
        *(pa.table({"u": u}) for u in ([1.0, np.nan], [1.0, None])),
        *(fb.lasso_path, fb.logistic_path),
    ]
    assert len({key(value) for value in values}) == len(values)
    assert key(banded) == key(sparse.coo_array(([1.0, 0.0], ([0, 1], [0, 1]))))


def test_a_borrowed_name_is_refused(file):
    class Doubling(functools.partial):
        def __call__(self, b, **job):
            return super().__call__(b=2 * b, **job)

    def local(**job):
        return fb.solve_lasso(**job)

    wrappers = [passed_on(f) for f in (fb.solve_lasso, local, decorated)]
    for solver in *wrappers, functools.partial(wrappers[0]), decorated.__wrapped__:
        with pytest.raises(TypeError, match="shares the name .* function of your own"):
            fb.solve_batch(solver, JOBS, checkpoint=file, A=A, b=b)
    with pytest.raises(TypeError, match="solver is a Doubling object"):
        fb.solve_batch(Doubling(fb.solve_lasso), JOBS, checkpoint=file, A=A, b=b)


@pytest.mark.parametrize("most", [2**30, 0])
def test_a_sparse_frame_is_never_made_dense(most, monkeypatch):
    monkeypatch.setattr(fingerprint, "MOST_AS_DENSE", most)
    S = sparse.random_array((20_000, 60), density=1e-3, rng=np.random.default_rng(0), format="csc")

    def frame(S):
        sparse_columns = pd.DataFrame(S.toarray()).astype(pd.SparseDtype(float, 0.0))
        return sparse_columns.assign(dense=1.0)

    first = frame(S)
    tracemalloc.start()
    try:
        before, peak = key(first), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 20_000 * 60 / 5 and key(frame(S)) == before
    assert len({before, key(frame(2 * S)), key(frame(S[::-1]))}) == 3


def test_equal_content_has_one_key(tmp_path):
    M = RNG.integers(9, size=(1030, 2050)).astype(np.float32)
    np.save(tmp_path / "M.npy", M)
    mapped, strided = np.load(tmp_path / "M.npy", mmap_mode="r"), np.repeat(M, 2, axis=1)[:, ::2]
    assert len({key(v) for v in (M, M.copy("F"), M.astype(">f4"), mapped, strided)}) == 1
    before, M[-1, -1] = key(M), 9
    assert key(M) != before
    untidy = sparse.csc_array(([2.0, 1.0, 1.0], [1, 0, 1], [0, 3, 3]), shape=(2, 2))
    tidy = sparse.coo_array([[1.0, 0], [3.0, 0]])
    assert len({key(S) for S in (untidy, tidy, tidy.todok(), sparse.csr_matrix(tidy))}) == 1
    assert untidy.indices.tolist() == [1, 0, 1]
    assert key(np.float32(0.5)) == key(0.5) and key({"a": 1, "b": 2}) == key({"b": 2, "a": 1})


RELEASED_TERMS = """
    Cauchy Huber LeastSquares Logistic Quadratic SquaredHinge
    Box GroupL2 L1 L2Ball Nuclear Simplex SparseGroup Transformed
""".split()


def term_keys(only=None):
    """Each term's key, and its key with one parameter changed at a time."""
    # Two values for each parameter of a built-in term.
    values = {
        "A": (np.eye(4), 2 * np.eye(4)),
        "b": ([1, 1, 2, 2], [1, 2, 1, 2]) if only is None else ([1, 1, -1, -1], [1, -1, 1, -1]),
        "fit_intercept": (False, True),
        "groups": ([0, 0, 1, 1], [[0, 2], [1, 3]]),
        "shape": ((2, 2), (1, 4)),
        "g": (fb.penalties.L1(1.0), fb.penalties.L2Ball(1.0)),
        "lower": (0.0, -np.inf),
        "q": (np.ones(4), np.arange(4)),
        **dict.fromkeys(["Q", "W"], (np.eye(4), -np.eye(4))),
        **dict.fromkeys(["sample_weight", "weights", "l1_weights", "group_weights"], (None, 2.0)),
    }
    for module in (fb.losses, fb.penalties):
        for cls in (getattr(module, name) for name in sorted(module.__all__)):
            if only and cls.__name__ not in only:
                continue
            names = list(inspect.signature(cls).parameters)
            for changed in (None, *names):
                yield key(cls(**{n: values.get(n, (1.0, 2.0))[n == changed] for n in names}))


def test_every_parameter_of_every_term_counts():
    keys = list(term_keys())
    assert len(set(keys)) == len(keys) and keys == list(term_keys())
    # If a change of attributes alters these keys, users' checkpoints lose their results.
    released = "".join(term_keys(RELEASED_TERMS))
    assert hashlib.sha256(released.encode()).hexdigest()[:16] == "3f2bb0ed124ba268"


def test_ordinary_jobs_keep_their_released_keys():
    """Never write this file again: a key that changes reruns a user's finished batch."""
    pinned = json.loads((VERSION_1.parent / "keys-0.1.0.json").read_text())
    jobs = ordinary_jobs()
    assert {name: Keys(solver, {}).of(job, name) for name, (solver, job) in jobs.items()} == pinned


def test_a_new_public_term_needs_no_list_of_its_parameters(monkeypatch):
    class Scaled(fb.penalties.L2Ball):
        def __init__(self, radius, scale=1.0):
            super().__init__(radius)
            self._scale = float(scale)

    monkeypatch.setattr(fb.penalties, "Scaled", Scaled, raising=False)
    assert key(Scaled(1)) == key(Scaled(1.0, 1.0))
    assert len({key(g) for g in (Scaled(1), Scaled(2), Scaled(1, 2), fb.penalties.L2Ball(1))}) == 4


def test_a_subclass_of_a_term_is_refused():
    class Mine(fb.penalties.L1):
        pass

    with pytest.raises(TypeError, match="holds a Mine"):
        key(Mine(1.0))


def test_the_key_is_as_documented():
    def H(tag, *parts):
        return hashlib.sha256(tag.encode() + b"\0" + b"".join(parts)).digest()

    array = H("array <f8 40,10", H("tile", A.tobytes("C")))
    pairs = sorted([H("str", b"A") + array, H("str", b"lam") + H("float 0x1.0000000000000p-1")])
    expected = H("job", H("str", b"fbenumba.solve_lasso"), H("tuple"), H("dict", *pairs))
    assert Keys(fb.solve_lasso, {"A": A}).of({"lam": 0.5}, "job") == expected.hex()


def test_shared_arguments_are_hashed_once(file, monkeypatch):
    hashed, array = [], fingerprint._array
    monkeypatch.setattr(fingerprint, "_array", lambda M: hashed.append(M.shape) or array(M))
    fb.solve_batch(fb.solve_lasso, JOBS, checkpoint=file, A=A, b=b)
    assert hashed == [A.shape, b.shape]


def test_failed_and_timed_out_jobs_run_again(file, ran):
    broken = sparse.csc_array(A)
    broken.indices[3] = 99
    jobs = [{}, {"lam": -1}, {"max_time": 0}, {"max_iter": 0}, {"A": broken}]
    for expected in ([0, 1, 2, 3], [1, 2]):
        with pytest.warns(UserWarning) as caught:
            results = fb.solve_batch(fb.solve_lasso, jobs, checkpoint=file, A=A, b=b, lam=1.0)
        assert ran == expected and "broken sparse" in str(results[4])
        assert [str(w.message)[:15] for w in caught] == ["2 of 5 jobs fai", "2 of 5 jobs did"]
        ran.clear()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"solver": lambda **job: None}, "solver is a lambda"),
        ({"solver": fb.Options().__eq__}, "made with def"),
        ({"A": aslinearoperator(A)}, "A holds a MatrixLinearOperator.*no content"),
        ({"callback": print}, "callback holds"),
    ],
)
def test_what_has_no_content_is_refused_at_once(change, message, file):
    call = {"solver": fb.solve_lasso, "jobs": JOBS, "A": A, "b": b, **change}
    with pytest.raises(TypeError, match=message):
        fb.solve_batch(checkpoint=file, **call)
    assert not file.exists()


def test_a_refused_job_keeps_the_earlier_ones(file):
    with pytest.raises(TypeError, match=r"jobs\[4\]\['callback'\] holds"):
        fb.solve_batch(fb.solve_lasso, [*JOBS, {"callback": print}], checkpoint=file, A=A, b=b)
    assert query(file, "SELECT count(*) FROM results") == [(4,)]
    with pytest.raises(TypeError, match="must return a Result, a Path or a CVResult, got float"):
        fb.solve_batch(fb.lambda_max, [{}], checkpoint=file, A=A, b=b)


@pytest.mark.parametrize("kind", ["text", "short", "database", "newer", "cut"])
def test_other_files_are_refused_and_untouched(kind, file):
    message = "not an fbenumba checkpoint"
    if kind in ("text", "short"):
        file.write_text("lam,objective\n" * 50 if kind == "text" else "\n")
    elif kind == "database":
        query(file, "PRAGMA journal_mode = WAL")
        query(file, "CREATE TABLE results (key)")
    else:
        fb.solve_batch(made_up, [{"x": 1}], checkpoint=file)
        query(file, f"PRAGMA user_version = {1 + (kind == 'newer')}")
        message = "newer format 2.*upgrade" if kind == "newer" else "damaged"
        if kind == "cut":
            os.truncate(file, 5000)
    before = file.read_bytes(), file.stat().st_mtime_ns
    with pytest.raises(ValueError, match=message):
        fb.solve_batch(made_up, [{"x": 2}], checkpoint=file)
    assert (file.read_bytes(), file.stat().st_mtime_ns) == before
    assert os.listdir(file.parent) == [file.name]


def test_odd_paths(file):
    for path, message in [(file.parent, "not a file"), (file / "x.db", "folder that does not")]:
        with pytest.raises(ValueError, match=message):
            fb.solve_batch(made_up, [{"x": 1}], checkpoint=path)
    file.touch()
    assert fb.solve_batch(made_up, [{"x": 1}], checkpoint=file)[0].x == 1


def test_a_damaged_record_is_solved_again(file, ran):
    jobs = [{"x": [0.123]}, {"x": [2.0]}]
    fb.solve_batch(made_up, jobs, checkpoint=file)
    value = np.float64(0.123).tobytes()
    file.write_bytes(file.read_bytes().replace(value, value[::-1]))
    for _ in range(2):
        assert fb.solve_batch(made_up, jobs, checkpoint=file)[0].x == 0.123
    assert ran == [0, 1, 0]


@pytest.mark.parametrize("released", [False, True])
def test_damage_never_gives_another_result(released, file):
    """Flip a bit in each byte around the keys, where the table and its index tie rows to them."""
    if released:
        shutil.copy(VERSION_1, file)
    else:
        fb.solve_batch(made_up, [{"x": [i]} for i in range(4)], checkpoint=file)
    keys, whole = [k for (k,) in query(file, "SELECT key FROM results")], file.read_bytes()
    with checkpoint.Checkpoint(file) as store:
        right = store.load(keys[1]).value
    places = [i for i in range(len(whole)) if whole.startswith(keys[1].encode(), i)]
    lost = 0
    for place in places:
        for i in *range(place - 8, place + 1), *range(place + 63, min(place + 68, len(whole))):
            for bit in 1, 2, 128:
                file.write_bytes(whole[:i] + bytes([whole[i] ^ bit]) + whole[i + 1 :])
                try:
                    with checkpoint.Checkpoint(file) as store:
                        found = store.load(keys[1])
                except ValueError as error:
                    assert "is damaged" in str(error)
                    continue
                lost += found is None
                if found:
                    assert_same(found.value, right)
    assert len(places) >= 4 and lost > 10


def test_a_record_under_another_key_is_solved_again(file, ran):
    jobs = [{"x": 1}, {"x": 2}]
    fb.solve_batch(made_up, jobs, checkpoint=file)
    query(file, "UPDATE records SET data = (SELECT data FROM records WHERE rowid = 1)")
    ran.clear()
    assert [result.x for result in fb.solve_batch(made_up, jobs, checkpoint=file)] == [1, 2]
    assert len(ran) == 1


def test_stored_results_predict(file, ran):
    job = {"path": fb.logistic_path, "A": FRAME, "b": np.where(b > 0, "да", "нет"), "n_lams": 3}
    job |= {"scoring": "auc", "lam_min_ratio": 0.1}
    fresh, stored = (fb.solve_batch(fb.cross_validate, [job], checkpoint=file)[0] for _ in range(2))
    assert ran == [0] and str(stored) == str(fresh)
    shuffled = FRAME.iloc[:, ::-1]
    assert (stored.best.predict(shuffled, "class") == fresh.best.predict(A, "class")).all()


CHILD = """
import resource, sys
import numpy as np
import fbenumba as fb
from fbenumba._run.result import Fields

def ramp(i):
    counts, status = Fields(), fb.Status.converged
    return fb.Result(x=np.arange(20_000.0) + i, intercept=0.0, objective=1.0,
        gap=0.0, residual=0.0, converged=True, status=status, n_iter=0, counts=counts, history=None)

ramp.__module__ = "child"
if sys.argv[2:]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)
fb.solve_batch(ramp, ({"i": i} for i in range(10**6)), checkpoint=sys.argv[1])
"""


def child(*arguments):
    command = [sys.executable, "-B", "-c", CHILD, *map(str, arguments)]
    return subprocess.Popen(command, cwd=Path(__file__).parents[2], stderr=subprocess.PIPE)


def assert_resumes(file, ran):
    def ramp(i):
        return made_up(np.arange(20_000.0) + i)

    ramp.__module__, ramp.__qualname__ = "child", "ramp"
    count = file.stat().st_size // 320_000 + 8
    results = fb.solve_batch(ramp, [{"i": i} for i in range(count)], checkpoint=file)
    assert [result.x[[0, -1]].tolist() for result in results] == [
        [i, i + 19_999] for i in range(count)
    ]
    assert 8 <= len(ran) <= min(count - 2, 10 + count // 20)
    assert query(file, "PRAGMA integrity_check") == [("ok",)]


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_killed_in_the_middle_of_a_write(file, ran):
    journal = Path(f"{file}-journal")
    with child(file) as process:
        try:
            while process.poll() is None and not (journal.exists() and file.stat().st_size > 2e6):
                time.sleep(0.0002)
        finally:
            process.kill()
    assert process.returncode == -9
    assert_resumes(file, ran)


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on file size")
def test_a_full_disk(file, ran):
    with child(file, 1_500_000) as process:
        message = process.communicate()[1].decode()
    assert "OSError: cannot use checkpoint" in message and "so far are safe" in message
    assert_resumes(file, ran)


def version_1_batches():
    """The calls behind the committed file. With an orthogonal design, x is known exactly."""
    Q, c = np.eye(4, 3), np.array([3.0, -2.0, 0.5, 1.0])
    frame = pd.DataFrame(Q, columns=["u", "v", "w"])
    expert = {"options": fb.Options(memory=3), "x0": made_up([1, 1, 1]), "method": "auto"}
    f, g = fb.losses.LeastSquares(Q, c), fb.penalties.L1(1.0)
    return [
        (fb.solve_lasso, {"A": Q, "b": c, "lam": 1.0, "history": True}, [2, -1, 0]),
        (fb.solve_lasso, {"A": sparse.csr_array(Q), "b": list(c), "lam": 1, **expert}, [2, -1, 0]),
        (fb.lasso_path, {"A": frame, "b": c, "lams": (2.5, 1.0)}, [[0.5, 0, 0], [2, -1, 0]]),
        (fb.solve_matrix_completion, {"M": np.diag([3.0, 0.5]), "lam": 1.0}, [[2, 0], [0, 0]]),
        (fb.minimize, {"f": f, "g": g, "x0": np.zeros(3)}, [2, -1, 0]),
    ]


def test_the_version_1_file_still_opens(file, ran):
    """Never write this file again: it stands for the checkpoints that users have."""
    shutil.copy(VERSION_1, file)
    stored = []
    for solver, job, x in version_1_batches():
        stored += fb.solve_batch(solver, [job], checkpoint=file, tol=1e-12)
        found = stored[-1].x
        np.testing.assert_allclose(
            found.toarray() if sparse.issparse(found) else found, x, atol=1e-5
        )
    assert not ran and file.read_bytes() == VERSION_1.read_bytes()
    assert stored[0].objective == pytest.approx(4.625) and stored[0].status is fb.Status.converged
    assert len(stored[0].history.objective) == stored[0].n_iter > 0
    np.testing.assert_allclose(stored[0].predict(np.eye(3), "link"), [2, -1, 0], atol=1e-5)
    with pytest.raises(ValueError, match="does not know.*kind='link'"):
        stored[0].predict(np.eye(3))
    assert stored[2]._names == ["u", "v", "w"] and stored[3].s == pytest.approx([2])


def test_a_record_needs_only_numpy(file):
    shutil.copy(VERSION_1, file)
    ((data,),) = query(
        file,
        "SELECT data FROM results JOIN records USING (key) WHERE solver = ?",
        "fbenumba.lasso_path",
    )
    record = np.load(io.BytesIO(data), allow_pickle=False)
    x = sparse.csr_array((record["x/values"], record["x/indices"], record["x/starts"]), (2, 3))
    assert record["kind"] == "path" and record["lams"].tolist() == [2.5, 1.0]
    np.testing.assert_allclose(x.toarray(), [[0.5, 0, 0], [2, -1, 0]], atol=1e-5)
