# SPDX-License-Identifier: GPL-2.0
"""Each guard of `make litmus` must be able to fail. The tests spoil a copy of the checkout."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from litmus import LitmusError, __main__, herd, lkmm, models, reference, suite, table

main, Verdict, LKMM, OLD_LKMM = __main__.main, models.Verdict, models.LKMM, models.OLD_LKMM
TOP = Path(os.environ["CNA_TOP"])
FAST_LOCK = "litmus/lkmm/fast-lock.litmus"
FAST_LOCK_SHAPE = "litmus/shapes/fast-lock.toml"


@pytest.fixture
def top(tmp_path, monkeypatch):
    shutil.copytree(TOP / "litmus", tmp_path / "litmus")
    for path in (table.SOURCE, table.EXPORTER, reference.PAGE):
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(TOP / path, tmp_path / path)
    monkeypatch.setenv("CNA_TOP", str(tmp_path))
    return tmp_path


@pytest.fixture
def fails(capsys):
    def run(*arguments):
        assert main(list(arguments or ("check", "--test", "fast-lock"))) == 1
        return capsys.readouterr().err

    return run


def edit(path, pattern, replacement):
    text, count = re.subn(pattern, replacement, path.read_text(), count=1)
    assert count == 1
    path.write_text(text)


def set_minimal(top, site, order):
    edit(top / table.SOURCE, rf"(\n +{site}: .*, +)\w+;", rf"\g<1>{order};")


def test_the_checkout_passes(top, capsys):
    assert main(["check", "--test", "fast-lock"]) == 0
    assert re.search(r"Unlock-Relaxed +lkmm +Sometimes +Sometimes\n", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("path", "pattern", "replacement", "message"),
    [
        (FAST_LOCK, "cmpxchg_acquire", "cmpxchg", "at FastLock is Full, and should be Acquire"),
        (FAST_LOCK, "Result: Never", "Result: Sometimes", "should read ' * Result: Never'"),
        ("litmus/ppc/paper-race+both.litmus", r" sync \(", " lwsync (", "paper-race+both.litmus:"),
        (reference.PAGE, " Acquire\n", " Relaxed\n", "barrier-reference.rst:"),
        (reference.PAGE, ".. end sites", "", "lacks the markers"),
        (table.SOURCE, r"(Unlock: +Store, +)Release", r"\1Relaxed", "should be Relaxed in fixed"),
        (table.SOURCE, r"(Unlock: +Store, +)Release", r"\1Acquire", "cannot be Acquire"),
        (table.SOURCE, r"\n +Unlock:", r"\nNew: Load, Acquire, Acquire, Acquire;\g<0>", "New is"),
        (table.SOURCE, r"(Unlock: +Store, +)Release", r"\1Strong", "does not compile"),
        (FAST_LOCK_SHAPE, r".*FastLock = .*\n", "", "FastLock is Acquire in fixed, with neither"),
        (FAST_LOCK_SHAPE, "1:seen", "1:sene", "unknown location or register '1:sene'"),
        (FAST_LOCK_SHAPE, "@Unlock", "@FastLock", "no site FastLock that a store can be"),
        (FAST_LOCK_SHAPE, "store data 1", "store data", "store takes location, new"),
        (FAST_LOCK_SHAPE, '"Never"', '"Maybe"', "is not Never or Sometimes"),
        (FAST_LOCK_SHAPE, "harm =", "harm", "fast-lock.toml: malformed"),
        (FAST_LOCK_SHAPE, "harm =.*", "", "'harm' is missing"),
        ("litmus/shapes/classic-late-link.toml", r".*cut = .*\n", "", "LinkToNode has no pair"),
        ("litmus/shapes/try-lock.toml", '"Sometimes"', '"Never"', "try-lock may be vacuous"),
    ],
)
def test_a_spoilt_file_is_named(top, fails, path, pattern, replacement, message):
    edit(top / path, pattern, replacement)
    assert message in fails()


def test_a_missing_file_fails(top, fails):
    (top / FAST_LOCK).unlink()
    assert f"{FAST_LOCK} is missing" in fails()


def test_a_stray_file_fails_and_is_not_deleted(top, fails):
    (top / "litmus/lkmm/mine.litmus").write_text("C mine\n")
    assert main(["update"]) == 0
    assert "mine.litmus comes from no shape" in fails()


def test_a_table_that_is_too_weak_fails_under_herd(top, fails):
    set_minimal(top, "FastLock", "Relaxed")
    main(["update"])
    assert "fast-lock+minimal.litmus is Sometimes under lkmm, not Never" in fails()


def test_a_new_order_in_one_profile_demands_its_own_pair(top, fails):
    set_minimal(top, "Link", "Release")
    assert "Link is Release in minimal, with neither a pair for Relaxed" in fails("update")


def test_a_statement_must_cover_every_model(top, fails):
    edit(top / "litmus/shapes/classic-scan.toml", 'models = "all", ', "")
    assert "ClassicScan is Acquire in fixed, with neither" in fails("update")


def test_an_unreachable_scenario_is_not_a_never(top, fails):
    edit(top / FAST_LOCK_SHAPE, r"cas word \(0,0,0\)", "cas word (7,0,0)")
    assert main(["update"]) == 0
    assert "fast-lock.litmus is Vacuous" in fails()


def test_the_arm_shortcut_tells_all_four_outcomes(top):
    path = top / "litmus/aarch64-lse/hand-over.litmus"
    twin = path.with_stem("hand-over+HandOver-Relaxed")
    assert herd.observe("aarch64-lse", [path, twin]) == [Verdict("Never"), Verdict("Sometimes")]
    edit(path, r"exists \(", "exists (~")
    edit(twin, r"filter \(", r"filter (word=7 /\\ ")
    assert herd.observe("aarch64-lse", [path, twin]) == [Verdict("Always"), Verdict("Vacuous")]


@pytest.mark.parametrize(
    ("replacement", "message"),
    [("no_such_barrier();", "herd7 failed"), ("rcu_read_lock();", "unmatched-rcu-lock")],
)
def test_herd_errors_and_flags_fail(top, replacement, message):
    edit(top / FAST_LOCK, r"WRITE_ONCE.*", replacement)
    with pytest.raises(LitmusError, match=message):
        herd.observe(LKMM, [top / FAST_LOCK])


def test_a_time_out_fails():
    with pytest.raises(LitmusError, match="timed out"):
        herd.observe("aarch64-lse", [TOP / "litmus/aarch64-lse/mixed-lost-update+c.litmus"], 0.01)


def test_every_marked_site_is_read_back():
    for test in suite.build(TOP, table.read(TOP)):
        if LKMM in test.verdicts:
            sites = [(s.site, s.order) for cpu in test.cpus for s in cpu.steps if s.site]
            assert lkmm.marked_orders((TOP / test.path(LKMM)).read_text()) == sites


def test_the_kernels_checklitmus_accepts_every_lkmm_test(tmp_path):
    model = tmp_path / "model"
    shutil.copytree(models.lkmm_folder(LKMM), model)
    shutil.copytree(TOP / "litmus/lkmm", model / "ours")

    def accepts(path):
        command = ["sh", "scripts/checklitmus.sh", f"ours/{path.name}"]
        environment = os.environ | {"LKMM_DESTDIR": "."}
        done = subprocess.run(command, cwd=model, env=environment, capture_output=True, timeout=60)
        return done.returncode == 0 and b"Forgiven" not in done.stdout

    paths = sorted((model / "ours").glob("*.litmus"))
    assert paths and [path.name for path in paths if not accepts(path)] == []
    edit(model / "ours/fast-lock.litmus", "Result: Never", "Result: Sometimes")
    assert not accepts(model / "ours/fast-lock.litmus")


def test_klitmus7_accepts_every_lkmm_test(tmp_path, monkeypatch):
    monkeypatch.setenv("CNA_WORK", str(tmp_path))
    assert main(["klitmus-sources"]) == 0
    modules = re.findall(r'"(.*)" \w+\.ko', (tmp_path / "klitmus/host/run.sh").read_text())
    assert sorted(modules) == sorted(path.stem for path in (TOP / "litmus/lkmm").iterdir())


@pytest.mark.parametrize(
    ("name", "model", "closing_edge"),
    [
        ("paper-exclusion", OLD_LKMM, "misses"),
        ("paper-hang", OLD_LKMM, "overwritten by"),
        ("paper-race", LKMM, "races with"),
    ],
)
def test_the_manuals_pictures_are_what_herd_finds(tmp_path, name, model, closing_edge):
    def words(path):
        return sorted(re.findall(r">([^<>]+)</text>", path.read_text()))

    drawn = tmp_path / "drawn.svg"
    assert main(["graph", "--test", f"{name}+c", "--output", str(drawn)]) == 0
    assert closing_edge in words(drawn) and f"under {model}:" in drawn.read_text()
    assert words(drawn) == words(TOP / f"Documentation/images/{name}.svg")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["graph", "--test", "fast-lock"], "try fast-lock+Unlock-Relaxed"),
        (["graph", "--test", "paper-exclusion+c", "--model", "ppc"], "no offending execution"),
        (["graph", "--test", "fast-lock", "--model", "ppc"], "runs under lkmm, not ppc"),
        (["graph", "--test", "paper-race+c", "--output", "race.doc"], "must end in"),
        (["graph"], "set TEST"),
        (["check", "--test", "nonesuch"], "no test's name contains"),
        (["klitmus-judge"], "set LOG"),
        (["klitmus-qemu", "--arch", "vax"], "ARCH=vax is not supported"),
    ],
)
def test_bad_arguments_are_explained(fails, arguments, message):
    assert message in fails(*arguments)


@pytest.mark.parametrize(
    ("shipped", "twin", "message"),
    [
        ("Never 0 9", "Sometimes 1 8", ""),
        ("Never 0 9", "Never 0 9", ""),
        ("Sometimes 2 7", "Never 0 9", "went wrong 2 times"),
        ("Never 0 9", "", "did not report"),
        ("Never 0 0", "Never 0 0", "no test reached"),
        ("", "", "no 'Observation' line"),
    ],
)
def test_a_machine_may_be_stronger_than_the_model_only(tmp_path, capsys, shipped, twin, message):
    log = tmp_path / "results"
    log.write_text(f"Observation try-lock {shipped}\nObservation try-lock+TryLock-Relaxed {twin}\n")
    assert main(["klitmus-judge", "--test", "try-lock", "--log", str(log)]) == bool(message)
    assert message in capsys.readouterr().err
