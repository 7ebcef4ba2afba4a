"""What a user installs: it must hold everything, and run from any folder."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
import zipfile
from pathlib import Path

import httpx
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parent.parent
LAYERS = ("estimators", "service", "clients")
SCRIPTS = "Scripts" if os.name == "nt" else "bin"
OFFLINE = ("--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check")


def run(*command, cwd=None) -> str:
    done = subprocess.run([*map(str, command)], cwd=cwd, capture_output=True, encoding="utf-8", timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path) -> Path:
    """A copy of the working tree, so that a build leaves nothing in it and takes nothing stale from it."""
    copy = tmp_path / "source"
    for layer in LAYERS:
        shutil.copytree(ROOT / layer, copy / layer, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    return copy


def assert_serves_its_pages(url: str) -> None:
    with httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
        for page in ("/", "/docs"):
            files = re.findall(r'(?:src|href)="[./]*(static/[^"]+)"', http.get(page).text)
            assert {http.get(file).status_code for file in files} == {200}


def assert_installs_and_names_an_attack(requirement: str | Path, folder: Path) -> None:
    home = folder / "venv"
    venv.create(home, symlinks=os.name != "nt")
    python = home / SCRIPTS / "python"
    # This lends the dependencies, but not the editable install beside them, which needs its own .pth file.
    packages = Path(run(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    run(python, "-m", "pip", "install", "--ignore-installed", *OFFLINE, requirement)

    elsewhere = folder / "elsewhere"
    elsewhere.mkdir()
    origin = run(python, "-c", "import loopwarden.clients as c; print(c.__file__)", cwd=elsewhere)
    assert Path(origin.strip()).is_relative_to(packages)
    command = [home / SCRIPTS / "loopwarden", "demo", "--port", "0", "--seconds", "9"]
    with subprocess.Popen(command, cwd=elsewhere, stdout=subprocess.PIPE, encoding="utf-8") as demo:
        assert_serves_its_pages(re.search(r"http://127\.0\.0\.1:\d+", demo.stdout.readline())[0])
        assert "ALARM sensor:level1" in demo.stdout.read()
    assert demo.returncode == 0
    assert list(elsewhere.iterdir()) == []


def test_a_wheel_holds_every_file_and_runs_the_demo_from_another_folder(source, tmp_path):
    files = {path for layer in LAYERS for path in (source / layer).rglob("*") if path.is_file()}
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", tmp_path, source)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert packed == {f"loopwarden/{path.relative_to(source).as_posix()}" for path in files}
    assert_installs_and_names_an_attack(wheel, tmp_path)


@pytest.mark.skipif(shutil.which("git") is None, reason="needs git")
def test_an_install_from_a_git_url_runs_the_demo_from_another_folder(source, tmp_path):
    git = (
        "git",
        "-c",
        "user.name=Test",
        "-c",
        "user.email=test@example.invalid",
        "-c",
        "commit.gpgsign=false",
    )
    for step in (["init"], ["add", "."], ["commit", "--no-verify", "--message", "The working tree"]):
        run(*git, *step, cwd=source)
    assert_installs_and_names_an_attack(f"git+{source.as_uri()}", tmp_path)


def test_every_dependency_is_pinned_to_a_version_that_the_project_allows():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pins = {}
    extras = project["optional-dependencies"]
    for file, wanted in (("run", project["dependencies"]), ("nats", extras["nats"]), ("dev", extras["dev"])):
        for line in (ROOT / "requirements" / f"{file}.txt").read_text(encoding="utf-8").splitlines():
            if line[:1].isalpha():
                name, version = line.split()[0].split("==")
                pins[canonicalize_name(name)] = version
        for requirement in map(Requirement, wanted):
            assert pins[canonicalize_name(requirement.name)] in requirement.specifier


def test_compose_publishes_the_service_to_this_machine_only():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text(encoding="utf-8"))["services"]
    published = {name: service["ports"] for name, service in services.items() if "ports" in service}
    ports = [port for each in published.values() for port in each]
    assert published.keys() == {"loopwarden", "balancer"}
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    assert len({re.search(r":-(\d+)}", port)[1] for port in ports}) == len(ports)
    assert [name for name, service in services.items() if "profiles" not in service] == ["loopwarden"]
