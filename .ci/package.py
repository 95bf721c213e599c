"""Install the library as a user would, into a new environment outside the checkout.

wheel   builds one, runs the README's example, and checks a user's script with strict mypy
git     installs the last commit from its URL, and runs the example
oldest  runs the tests with every lower bound of pyproject.toml, on the Python that runs this
"""

import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def run(*command, folder):
    done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, encoding="utf-8")
    if done.returncode:
        sys.exit(f"{done.stdout}\nfailed: {' '.join(map(str, command))}")
    return done.stdout


def environment(folder, *requirements):
    venv.create(folder / "env", with_pip=True)
    python = folder / "env" / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    run(python, "-m", "pip", "install", "--quiet", *requirements, folder=folder)
    return python


def source(folder):
    """Copy the project, so that building leaves nothing in the checkout and takes nothing stale."""
    ignored = shutil.ignore_patterns(".*", "build", "site", "*.egg-info", "__pycache__")
    return shutil.copytree(ROOT, folder / "source", ignore=ignored)


def run_the_readme(python, folder):
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    code, shown = (
        re.search(f"```{kind}\n(.*?)```", text, re.DOTALL)[1] for kind in ("python", "text")
    )
    (folder / "example.py").write_text(code, encoding="utf-8")
    printed = run(python, "example.py", folder=folder)
    if re.findall(r"\d\.\d+", printed) != re.findall(r"\d\.\d+", shown):
        sys.exit(f"the README shows\n{shown}but its example prints\n{printed}")


def wheel(folder):
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", source(folder), folder=folder)
    python = environment(folder, *folder.glob("*.whl"))
    run_the_readme(python, folder)
    shutil.copy(ROOT / "tests" / "users_script.py", folder)
    run(python, "users_script.py", folder=folder)
    options = ("--strict", "--python-executable", python)
    run(sys.executable, "-m", "mypy", *options, "example.py", "users_script.py", folder=folder)


def git(folder):
    run_the_readme(environment(folder, f"git+{ROOT.as_uri()}"), folder)


def oldest(folder):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    wanted = [
        *project["dependencies"],
        *(extras[x][0] for x in ("plot", "pandas", "progress", "dask")),
    ]
    copy = source(folder)
    python = environment(folder, f"{copy}[test]", *(x.replace(">=", "==", 1) for x in wanted))
    # Old releases use what their own newer dependencies have deprecated.
    print(
        run(python, "-m", "pytest", "-n", "auto", "-W", "ignore::DeprecationWarning", folder=copy)
    )


for name in sys.argv[1:]:
    with tempfile.TemporaryDirectory() as temporary:
        {"wheel": wheel, "git": git, "oldest": oldest}[name](Path(temporary))
    print(f"{name}: passed")
