import re
from pathlib import Path

import pytest
from support.command import REPOSITORY

from dpxpres import config
from dpxpres.config import DEFINITIONS, Hook
from dpxpres.system import shipped
from dpxpres.system.errors import UsageError

PAGE = REPOSITORY / "docs" / "reference/settings.md"


@pytest.fixture
def load(tmp_path):
    def load(content="", options=None, **environment):
        (tmp_path / "dpxpres.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return config.load(tmp_path, None, options, environment)

    return load


def values(settings):
    return {key: getattr(settings, key) for key in DEFINITIONS}


def test_the_defaults_are_those_of_the_old_scripts(tmp_path):
    settings = config.load(tmp_path, environment={})
    assert settings.file is None
    assert settings.ingest_log == tmp_path / "encoding/script_logs/global.log"
    assert settings.max_output == 1048560 * 2**20
    assert (settings.split_rgb, settings.split_other) == (1395864370 * 1024, 1073741823 * 1024)
    assert set(settings.origins.values()) == {"default"}


def test_option_beats_variable_beats_old_variable_beats_file(load):
    file, old, new = "ingest_log: /file", {"GLOBAL_LOG": "/old"}, {"DPXPRES_INGEST_LOG": "/new"}
    assert load(file).ingest_log == Path("/file")
    assert load(file, **old).ingest_log == Path("/old")
    assert load(file, **old, **new).ingest_log == Path("/new")
    assert load(file, {"ingest_log": "/option"}, **old, **new).ingest_log == Path("/option")
    assert load(file, {"ingest_log": None}, GLOBAL_LOG=" ", DPXPRES_INGEST_LOG="").ingest_log == Path("/file")


def test_zero_is_a_value_and_not_the_default(load):
    assert load("settle_seconds: 0").settle_seconds == 0
    assert load("settle_seconds: 5", {"settle_seconds": 0}).settle_seconds == 0


def test_the_root_is_found_from_the_variable_the_file_or_the_current_folder(tmp_path, monkeypatch):
    root = tmp_path / "tree"
    (root / "encoding/dpx_to_assess").mkdir(parents=True)
    (root / "other.yaml").write_text("ingest_dir: ../out")
    monkeypatch.chdir(tmp_path)
    assert config.load(environment={}).root is None
    assert config.load(environment={"DPXPRES_ROOT": "tree"}).root == root
    assert config.load(Path("named"), environment={"DPXPRES_ROOT": "tree"}).root == tmp_path / "named"
    by_file = config.load(file=Path("tree/other.yaml"), environment={})
    assert (by_file.root, by_file.ingest_dir) == (root, tmp_path / "out")
    monkeypatch.chdir(root)
    assert config.load(environment={}).root == root


CLEAN = "# Réglages\nengine: builtin\ningest_dir: /mnt/in\nhooks:\n  held: [mail, root]\n"


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        ("\ufeff" + CLEAN).encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", " \t\n \n"),
        CLEAN.replace(": ", ":\t"),
        CLEAN.replace(": ", ":\xa0"),
        CLEAN.replace("builtin", "builtin\t# for now\n # and later"),
        CLEAN.replace("engine: builtin", "Engine: BuiltIn").replace("ingest_dir", "Ingest-Dir"),
        "---\n" + CLEAN.rstrip(),
    ],
)
def test_the_file_as_editors_save_it_gives_the_same_settings(load, saved):
    settings = load(saved)
    assert (settings.engine, settings.ingest_dir) == ("builtin", Path("/mnt/in"))
    assert settings.hooks == (Hook("held", ("mail", "root")),)


def test_words_for_the_default_are_not_taken_for_folder_names(load):
    settings = load("access_dir: None\ndpx_policy: shipped\njobs: auto\ningest_dir: NULL")
    assert values(settings) == values(load())
    assert (settings.access_dir, settings.dpx_policy) == (None, shipped.policy("dpx.xml"))


def test_values_mean_what_was_typed(load, tmp_path):
    settings = load("ingest_dir: no\njobs: 010\nmax_output: 1.3 TB\nlock_dir: 1.10")
    assert (settings.ingest_dir, settings.lock_dir) == (tmp_path / "no", tmp_path / "1.10")
    assert (settings.jobs, settings.max_output) == (10, 1_300_000_000_000)


def test_an_event_may_have_several_hooks(load):
    hooks = load("hooks:\n  held:\n    - [a, b]\n    - {command: [c], timeout: 5}").hooks
    assert hooks == (Hook("held", ("a", "b")), Hook("held", ("c",), 5))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("ingest_folder: x", "`ingest_folder` is not a setting. Did you mean `ingest_dir`?"),
        ("jobs: 1\njobs: 2", "line 2: `jobs` is given twice"),
        ("jobs: 1\nJobs: 2", "`jobs` is given twice"),
        ("engine: fast", "choose from auto, rawcooked, builtin"),
        ("engine=builtin", "with a space after the colon"),
        ("jobs: 2\nengine:builtin\nlock_dir: x", "on line 2"),
        ("hooks:\n\theld: [x]", "line 2: a tab cannot be used here"),
        ("jobs: 1\n\t# Réglages", "line 2: a tab cannot be used here"),
        ("hooks: {held: {command: [x], wait: 5}}", "the hook for `held`: `wait` is not a key"),
        pytest.param("a: " + "[" * 100_000, "dpxpres.yaml", id="nested too deeply"),
        ("jobs: 0", "from 1 up"),
        ("max_output: 1,3 TB", "decimal point"),
        ("max_output: 1.300", "add a unit"),
        ("max_output: 900G", "900GiB"),
        ("settle_seconds: -1", "number of seconds"),
        ("scheduler: tcp://host:99999", "tls://HOST:PORT"),
        ("ingest_dir: [a, b]", "single value"),
        (r"ingest_dir: \\nas\ingest", "Windows path"),
        ("ingest_dir: Z:/ingest", "Windows path"),
        ("ingest_dir: smb://nas/ingest", "URL"),
        ("ingest_dir: $HOME/ingest", "variables are not expanded"),
        ("ingest_dir: ~no-such-user/ingest", "no such user"),
        ("ingest_dir: “/mnt/in”", "curly quote"),
        (r'ingest_dir: "\ud800"', "line 1: found invalid Unicode"),
        (r'hooks: {held: ["a\0"]}', "stands for no character"),
        (r'ingest_dir: "\UFFFFFFFF"', "line 1: found invalid Unicode"),
        ("ingest_dir: /mnt/entrée".encode("cp1252"), "legacy code page"),
        ("hooks: {held: mail root}", "no shell is run"),
        ("hooks: {helt: [x]}", "`helt` is no event"),
        (r"{\rtf1\ansi engine: builtin}", "rich text"),
        (b"\xff\xfea\0b", "Save the file again as UTF-8"),
        (b"\x01\x02", "not YAML"),
        ("a: &a [*a]", "not YAML"),
        ("a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(20)), "aliases"),
    ],
)
def test_a_mistake_is_refused_with_the_file_and_the_cause(load, content, cause):
    with pytest.raises(UsageError, match=re.escape(cause)) as refusal:
        load(content)
    assert "dpxpres.yaml" in str(refusal.value)


def test_a_bad_variable_or_a_missing_file_is_named(load, tmp_path):
    with pytest.raises(UsageError, match="DPXPRES_JOBS: jobs cannot be `many`"):
        load(DPXPRES_JOBS="many")
    with pytest.raises(UsageError, match=r"gone\.yaml: No such file"):
        config.load(tmp_path, tmp_path / "gone.yaml", environment={})


def test_the_sample_file_changes_nothing_as_it_stands(load):
    assert set(load(config.sample_file()).origins.values()) == {"default"}


@pytest.mark.parametrize("key", DEFINITIONS)
def test_each_key_of_the_sample_file_loads_once_uncommented(load, key):
    sample = config.sample_file()
    block = re.search(rf"(?m)^#{key}:.*(\n#  .*)*", sample)[0]
    settings = load(sample.replace(block, re.sub("(?m)^#", "", block)))
    assert [name for name, origin in settings.origins.items() if origin != "default"] == [key]
    if DEFINITIONS[key].default:
        assert values(settings) == values(load())


def test_the_manual_lists_the_settings_as_they_are_defined():
    assert f"\n\n{config.table()}\n" in PAGE.read_text(), "Paste in dpxpres.config.table()."


def test_the_manual_s_example_loads(load):
    assert load(re.search(r"(?s)```yaml\n(.*?)```", PAGE.read_text())[1]).max_output == 900 * 2**30
