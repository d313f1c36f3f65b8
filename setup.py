"""Builds the kernels: the C++ once for each instruction set, and the Cython once. building/ says how."""

import sys
from pathlib import Path

from setuptools import setup

sys.path.insert(0, str(Path(__file__).resolve().parent / "building"))

from compiling import BuildKernels, modules

setup(ext_modules=modules(), cmdclass={"build_ext": BuildKernels})
