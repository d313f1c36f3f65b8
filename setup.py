"""Builds the kernels: the C++ once for each instruction set, and the Cython once."""

import os
import sys
import sysconfig
from importlib.metadata import distribution
from pathlib import Path

from Cython.Build import cythonize
from pybind11.setup_helpers import ParallelCompile, Pybind11Extension
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

MSVC = sys.platform == "win32"
X86 = sysconfig.get_platform().endswith(("x86_64", "amd64"))
STRICT = os.environ.get("PYKERNEL_WERROR") == "1"
SANITIZE = os.environ.get("PYKERNEL_SANITIZE") == "1"
WIDE = X86 and os.environ.get("PYKERNEL_BASELINE_ONLY") != "1"
WIDEST_ONLY = os.environ.get("PYKERNEL_WIDEST_ONLY") == "1"
JOINED = ("python", "continuous", "precise", "optimize", "spectrum")

# Products are fused only where the source says so, which keeps results the same to the last bit
# in every lane and layout.
if MSVC:
    FLAGS = ["/O2", "/fp:precise", "/utf-8"]
    # Without these two, MSVC reads C++17's templates and generic lambdas by rules of its own.
    CPP = ["/permissive-", "/Zc:lambda", "/W3", *(["/WX"] if STRICT else [])]
    AVX2 = ["/arch:AVX2", "/D__FMA__"]
else:
    FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-wrapv", "-pthread"]
    CPP = ["-Wall", "-Wextra", *(["-Werror"] if STRICT else [])]
    AVX2 = ["-mavx2", "-mfma"]
LINK = [] if MSVC else ["-pthread"]

if SANITIZE:
    if MSVC:
        raise SystemExit("PYKERNEL_SANITIZE=1 needs GCC or Clang")
    SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    # These checks would triple the time to compile. A wild pointer is still caught where it is used.
    SANITIZERS += ["-fno-sanitize=null,alignment,vptr,pointer-overflow,object-size"]
    SANITIZERS += ["-fno-sanitize-address-use-after-scope"]
    # Instrumented code draws false warnings, so those are left to the ordinary build.
    CPP = []
    # The library's assertions catch an index that leaves a vector but lands in other live memory.
    FLAGS += ["-O1", "-g1", "-fno-omit-frame-pointer", "-DPK_SANITIZE", "-D_GLIBCXX_ASSERTIONS", *SANITIZERS]
    LINK += SANITIZERS


def files(folder: str, pattern: str) -> list[str]:
    return sorted(path.as_posix() for path in Path(folder).rglob(pattern))


def units() -> list[str]:
    """The C++ to compile. Each folder of JOINED is one unit, so that its heavy templates are made once."""
    sources = files("csrc", "*.cpp")
    for folder in JOINED:
        parts = files(f"csrc/{folder}", "*.cpp")
        unit = Path("build", f"{folder}.cpp")
        unit.parent.mkdir(exist_ok=True)
        unit.write_text("".join(f'#include "{part.removeprefix("csrc/")}"\n' for part in parts))
        sources = [unit.as_posix(), *(source for source in sources if source not in parts)]
    return sources


def cpp_module(name: str, flags: list[str]) -> Extension:
    # pythran is a build requirement only for its copy of the xsimd headers.
    xsimd = str(distribution("pythran").locate_file("pythran"))
    return Pybind11Extension(
        f"pykernel._kernels.{name}",
        units(),
        depends=files("csrc", "*.?pp"),
        include_dirs=["csrc"],
        define_macros=[("PK_MODULE", name)],
        extra_compile_args=[*FLAGS, *CPP, *flags, "/I" if MSVC else "-isystem", xsimd],
        extra_link_args=[*LINK],
        cxx_std=17,
    )


def runs_avx2() -> bool:
    """As far as Linux tells."""
    info = Path("/proc/cpuinfo")
    return info.exists() and {"avx2", "fma"} <= set(info.read_text().split())


def cython_module(source: str) -> Extension:
    name = source.removesuffix(".pyx").replace("/", ".")
    return Extension(name, [source], extra_compile_args=FLAGS, extra_link_args=LINK)


class BuildApart(build_ext):
    """Gives each module its own objects, since the same sources are compiled with other flags."""

    def build_extension(self, ext: Extension) -> None:
        shared = self.build_temp
        self.build_temp = os.path.join(shared, ext.name)
        try:
            super().build_extension(ext)
        finally:
            self.build_temp = shared


ParallelCompile("PYKERNEL_BUILD_JOBS").install()
setup(
    ext_modules=[
        *([] if WIDE and WIDEST_ONLY and runs_avx2() else [cpp_module("_baseline", [])]),
        *([cpp_module("_avx2", AVX2)] if WIDE else []),
        *cythonize([cython_module(source) for source in files("pykernel", "*.pyx")], build_dir="build"),
    ],
    cmdclass={"build_ext": BuildApart},
)
