"""Builds the extension modules with CMake; pyproject.toml has the rest."""

import os
import re
import shutil
import subprocess
import sysconfig
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

ROOT = Path(__file__).resolve().parent


def faiss_layouts() -> list[str]:
    """The binary layouts of FAISS, as CMakeLists.txt lists them."""
    text = (ROOT / "CMakeLists.txt").read_text()
    (layouts,) = re.findall(r"set\(FALCONNPP_FAISS_LAYOUTS ([\d ]+)\)", text)
    return str(layouts).split()


def tool(name: str) -> str:
    """Finds a build requirement, also in an environment that was not activated."""
    folders = os.pathsep.join([*os.get_exec_path(), sysconfig.get_path("scripts")])
    path = shutil.which(name, path=folders)
    if path is None:
        raise SystemExit(f"{name} is needed for the build: pip install {name}")
    return path


class BuildWithCMake(build_ext):  # type: ignore[misc]
    def build_extensions(self) -> None:
        # A folder that outlives pip's own makes the next build incremental.
        folder = ROOT / "build" / f"cmake-{sysconfig.get_config_var('SOABI')}"
        # The cache names the tools of an isolated environment that is gone by now.
        (folder / "CMakeCache.txt").unlink(missing_ok=True)
        settings = {
            "CMAKE_BUILD_TYPE": "Release",
            "CMAKE_MAKE_PROGRAM": tool("ninja"),
            "FALCONNPP_BUILD_PYTHON": "ON",
            "FALCONNPP_PYTHON_INCLUDE": sysconfig.get_path("include"),
            "SWIG_EXECUTABLE": tool("swig"),
        }
        cmake = tool("cmake")
        flags = [f"-D{name}={value}" for name, value in settings.items()]
        subprocess.run([cmake, "-GNinja", "-S", ROOT, "-B", folder, *flags], check=True)
        subprocess.run([cmake, "--build", folder], check=True)
        for extension in self.extensions:
            target = Path(self.get_ext_fullpath(extension.name))
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(folder / "python" / target.name, target)


setup(
    ext_modules=[
        Extension(f"faiss_falconnpp._adapter_{layout}", [], py_limited_api=True)
        for layout in faiss_layouts()
    ],
    cmdclass={"build_ext": BuildWithCMake},
    options={"bdist_wheel": {"py_limited_api": "cp310"}},
)
