"""For `pip install`. CMake builds the extension, and a copy of the library to go beside it.

CMAKE_FLAGS in the environment can leave parts out, as with -DTSP_POSTGRES=OFF.
"""
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCE = Path(__file__).resolve().parent


class BuildWithCMake(build_ext):
    def run(self) -> None:
        extension = self.get_ext_fullpath("tsp._tsp")  # type: ignore[no-untyped-call]
        package = str(Path(extension).resolve().parent)
        options = [f"-DTSP_{part}=OFF" for part in ("TOOLS", "BAGD", "NFS", "LUA")]
        options += ["-DBUILD_TESTING=OFF", "-DTSP_WHEEL=ON",
                    f"-DPython3_EXECUTABLE={sys.executable}",
                    *shlex.split(os.environ.get("CMAKE_FLAGS", ""))]
        with tempfile.TemporaryDirectory() as build:
            for arguments in (["-S", str(SOURCE), "-B", build, *options],
                              ["--build", build, "-j", str(os.cpu_count() or 1)],
                              ["--install", build, "--component", "wheel", "--prefix", package]):
                try:
                    subprocess.run(["cmake", *arguments], check=True)
                except FileNotFoundError:
                    sys.exit("Building tsp needs CMake; on Debian, install cmake.")


[version] = re.findall(r'#define TSP_VERSION "(.*)"', (SOURCE / "include/tsp.h").read_text())
setup(version=version, ext_modules=[Extension("tsp._tsp", [])],
      cmdclass={"build_ext": BuildWithCMake}, options={"build": {"build_base": "build-wheel"}})
