"""What pyproject.toml cannot say: compile the codec if possible, generate models, ship dictionaries."""

import shutil
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

DICTIONARIES = Path("dictionaries")


def compiled(package):
    source = f"fixengine/{package}/_compiled.pyx"
    extension = Extension(f"fixengine.{package}._compiled", [source], extra_compile_args=["-O3", "-g0"])
    (extension,) = cythonize([extension], quiet=True)
    extension.optional = True  # With no compiler, the Python twin serves.
    return extension


class BuildPy(build_py):
    def run(self):
        super().run()
        # pip keeps the project's folder off the path. This import needs only the standard library.
        sys.path.insert(0, str(Path.cwd()))
        from fixengine.models.generate import write_bundled

        write_bundled(Path("." if self.editable_mode else self.build_lib, "fixengine/models"))
        if self.editable_mode:  # A checkout reads dictionaries/ where it is.
            return
        for source in DICTIONARIES.rglob("*.toml"):
            target = Path(self.build_lib, "fixengine/dictionary/data", source.relative_to(DICTIONARIES))
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target)


class BuildExt(build_ext):
    def build_extensions(self):
        self.parallel = 2  # Set here, since an editable install forgets the command's options.
        super().build_extensions()

    def copy_file(self, source, target, **_):
        """Replace the module in one step, since a running process may be importing it."""
        beside = Path(target).with_suffix(".new.so")
        shutil.copy(source, beside)
        beside.replace(target)
        return target, True


setup(
    packages=find_packages(include=["fixengine*"]),
    include_package_data=False,
    package_data={"": ["py.typed", "*.pyi", "*.html", "*.css", "*.js", "*.svg", "*.toml", "static/*"]},
    ext_modules=[compiled("codec"), compiled("store")],
    cmdclass={"build_py": BuildPy, "build_ext": BuildExt},
)
