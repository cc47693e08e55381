"""Compare how the releases and this tree read random tables: python -m tests.io.releases [COUNT].

It prints each problem that a release read rightly and that is now refused or read otherwise.
The releases come from the history of the clone, and each reads all files in one process.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import tomllib
import warnings
from pathlib import Path

import numpy as np

RELEASES = ("a761129", "be16692")
ROOT = Path(__file__).parents[2]


def reading(folder):
    """Return the numbers of a problem, by the one way that every release offers: saving it."""
    import pysave

    try:
        with warnings.catch_warnings(action="ignore"):
            problem = pysave.load(folder / "problem.toml")
    except pysave.InputError as error:
        return {"refused": str(error).replace(f"{folder}{os.sep}", "")}
    except Exception as error:
        return {"refused": repr(error), "crashed": True}
    pysave.save(problem, copy := folder / f"copy {os.getpid()}.toml")
    saved = tomllib.loads(copy.read_text(encoding="utf-8"))
    copy.unlink()
    laws = [*saved.get("omega", ()), *saved.get("joint", {}).values()]
    return {key: value for table in (*laws, saved) for key, value in table.items()}


def is_right(found, right):
    def same(given, values):
        given = np.squeeze(np.array(given, dtype=float))
        shaped = given.shape in ((), np.squeeze(values).shape)  # one bound may stand for all
        return shaped and np.allclose(given, np.squeeze(values), 1e-12, 1e-12)

    return all(key in found and same(found[key], values) for key, values in right.items())


def unpacked(release, folder):
    archive = subprocess.check_output(["git", "archive", release, "pysave"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / release, filter="data")
    return folder / release


def start_reader(tree, problems):
    """Start this file as a script, with the package of that tree."""
    command = [sys.executable, "-P", __file__, "--read", str(problems)]
    return subprocess.Popen(
        command, env=os.environ | {"PYTHONPATH": str(tree)}, stdout=subprocess.PIPE
    )


def read_all(problems):
    import pysave

    assert Path(pysave.__file__).is_relative_to(os.environ["PYTHONPATH"])
    print(json.dumps({folder.name: reading(folder) for folder in problems.iterdir()}))


def compare(count, scratch):
    """Return how many problems each release read rightly, and a text on each that is broken."""
    from tests.io.random_files import write

    cases, problems = {}, scratch / "problems"
    for seed in range(count):
        (problems / str(seed)).mkdir(parents=True)
        cases[str(seed)] = write(seed, problems / str(seed))
    trees = {release: unpacked(release, scratch) for release in RELEASES} | {"now": ROOT}
    readers = {name: start_reader(tree, problems) for name, tree in trees.items()}
    found = {name: json.loads(reader.communicate()[0]) for name, reader in readers.items()}
    tally, broken = dict.fromkeys(trees, 0), []
    for seed, (right, style) in cases.items():
        readers = [name for name in trees if is_right(found[name][seed], right)]
        tally |= {name: tally[name] + 1 for name in readers}
        if (readers and "now" not in readers) or "crashed" in found["now"][seed]:
            now = found["now"][seed].get("refused") or {k: found["now"][seed].get(k) for k in right}
            texts = (p for p in (problems / seed).iterdir() if p.suffix not in (".toml", ".xlsx"))
            files = "".join(f"\n  {p.name}: {p.read_text(encoding='utf-8')!r}" for p in texts)
            broken.append(f"Seed {seed}, right in {readers}: {style}{files}\n  now: {now}")
    return tally, broken


if __name__ == "__main__":
    if sys.argv[1:2] == ["--read"]:
        sys.exit(read_all(Path(sys.argv[2])))
    count = int(sys.argv[1]) if sys.argv[1:] else 7000
    with tempfile.TemporaryDirectory() as scratch:
        tally, broken = compare(count, Path(scratch))
    print(*broken, f"Of {count} problems, read rightly: {tally}. Broken: {len(broken)}.", sep="\n")
    sys.exit(bool(broken))
