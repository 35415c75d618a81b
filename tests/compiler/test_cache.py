"""The cache of compiled kernels, on hostile installs. One small kernel stands for all, since it compiles quickly."""

import hashlib
import os
import shutil
import sys
from pathlib import Path

import pytest

import gnmc
from tests.support import GNMC, cli, finish, sabotaged, start, write_spec

CALLEE = "from gnmc.compiler.jit import inline\nSTEP = 1\n@inline\ndef callee(x): return x + STEP\n"
SCRIPT = """
import logging
logging.basicConfig(level="INFO")
from gnmc.compiler.jit import Kernel
import callee
print(Kernel(lambda x: 2 * callee.callee(x))(20))
"""


@pytest.fixture
def env(tmp_path):
    Path("callee.py").write_text(CALLEE)
    Path("script.py").write_text(SCRIPT)
    return {"GNMC_CACHE_DIR": str(tmp_path / "cache"), "TMPDIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}


def begin(env):
    return start("script.py", command=[sys.executable], env=env)


def compiles(process, answer=42):
    done = finish(process)
    assert int(done.stdout) == answer
    return "Compiling" in done.stderr


def test_cold_starts_at_once_and_then_a_damaged_cache(env, tmp_path):
    assert any(list(map(compiles, [begin(env) for _ in range(3)])))
    assert not compiles(begin(env))
    (path,) = tmp_path.rglob("*.kernel")
    for spoil in (lambda data: data[:100], lambda data: data[:3000] + bytes(500) + data[3500:]):
        path.write_bytes(spoil(path.read_bytes()))
        assert compiles(begin(env))
    assert not compiles(begin(env))


def test_content_counts_and_the_time_of_a_file_does_not(env):
    assert compiles(begin(env))
    os.utime("callee.py", (1, 1))
    assert not compiles(begin(env))
    Path("callee.py").write_text(CALLEE.replace("= 1", "= 2"))
    os.utime("callee.py", (1, 1))
    assert compiles(begin(env), 44)


def plant_a_trap(path):
    """A well-sealed entry that leaves a mark when it is unpickled."""
    data = b"cos\nmkdir\n(S'sprung'\ntR."
    path.write_bytes(hashlib.sha256(data).digest() + data)


@pytest.mark.parametrize("loose", ["file", "folder", "foreign file", "foreign folder", "link"])
def test_what_another_user_could_have_written_is_not_loaded(loose, env, tmp_path):
    if loose.startswith("foreign") and os.getuid():
        pytest.skip("only root can give a file away")
    env |= {"HOME": str(tmp_path / "home"), "NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": ""}
    assert compiles(begin(env))
    (path,) = tmp_path.rglob("*.kernel")
    plant_a_trap(path)
    target = path.parent if loose.endswith("folder") else path
    if loose.startswith("foreign"):
        os.chown(target, 12345, 12345)
    elif loose == "link":
        path.symlink_to(path.rename(tmp_path / "elsewhere"))
    else:
        target.chmod(target.stat().st_mode | 0o020)
    assert compiles(begin(env))
    assert not Path("sprung").exists()
    assert not compiles(begin(env))


def test_the_cache_works_under_a_loose_umask(env):
    assert compiles(start("script.py", command=[sys.executable], env=env, umask=0))
    assert not compiles(begin(env))
    assert not any(path.stat().st_mode & 0o022 for path in [Path("cache/gnmc"), *Path("cache/gnmc").iterdir()])


def test_a_warm_cache_that_cannot_be_written_is_used(env):
    if os.system("unshare -rm true"):
        pytest.skip("needs a private mount")
    assert compiles(begin(env))
    script = 'mount --bind -o ro cache cache && "$@"'
    assert not compiles(
        start("script.py", command=["unshare", "-rm", "sh", "-c", script, "sh", sys.executable], env=env)
    )


def test_an_install_and_a_home_that_cannot_be_written(env, tmp_path):
    package = shutil.copytree(
        Path(gnmc.__file__).parent, tmp_path / "gnmc", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in [package, *filter(Path.is_dir, package.iterdir())]:
        (folder / "__pycache__").touch()  # unlike a permission, this stops root too
    env |= {"HOME": str(tmp_path / "script.py" / "home")}
    env |= dict.fromkeys(["GNMC_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"], "")
    assert compiles(begin(env))
    assert not compiles(begin(env))

    with (package / "compiler" / "vectors.py").open("a") as callee:
        callee.write("# An edit to the code that makes code must retire the cache.\n")
    assert compiles(begin(env))

    fallback = tmp_path / f"gnmc-{os.getuid()}"
    shutil.rmtree(fallback)
    fallback.touch()
    assert compiles(begin(env))


def test_a_numba_without_its_private_interfaces_is_only_slower(env):
    old = (
        "from numba.core import compiler, cpu\ndel compiler.CompileResult._reduce, cpu.CPUTargetOptions.__base__._nrt\n"
    )
    Path("script.py").write_text(old + SCRIPT)
    assert compiles(begin(env))
    assert not list(Path().rglob("*.kernel"))


def test_a_numba_that_cannot_compile_is_named():
    errors = cli("exact", write_spec(), command=sabotaged("foreign_numba"), code=1).stderr
    assert "pip install 'numba==" in errors


@pytest.mark.parametrize("command", ["run", "exact"])
def test_a_disabled_jit_is_explained(command):
    assert "Unset it" in cli(command, write_spec(), env={"NUMBA_DISABLE_JIT": "1"}, command=GNMC, code=2).stderr
