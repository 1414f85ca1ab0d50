"""Draws the pictures in processes of their own, so that a crash in GL cannot end the run."""

import os
import signal
import subprocess
import sys
from ctypes.util import find_library
from pathlib import Path

from meshes.runtime.jit import cache_folder

TIME_LIMIT = 600  # seconds
_STOPS = signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGHUP, signal.SIGKILL  # no crashes
_PICTURES = {"contact": "solution"}  # of scripts with another name
_GL_ADVICE = "it needs an off-screen GL library (Debian, Ubuntu: apt install libosmesa6)"


def draw_pictures(folder: Path, names: list[str], title: str, shown: list[str]) -> list[str]:
    """From the files in the folder. Returns a line for each picture that failed."""
    environment = {"MPLCONFIGDIR": str(cache_folder() / "matplotlib"), **os.environ}
    if not os.environ.get("DISPLAY") and find_library("OSMesa"):
        # Left to choose, VTK tries X11 first, and crashes where that is not installed.
        environment.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkOSOpenGLRenderWindow")
    title = title.encode("utf-8", "replace").decode()
    drawing = {
        name: subprocess.Popen(
            [
                sys.executable,
                "-P",
                Path(__file__).with_name(f"{name}.py"),
                folder,
                title,
                *shown,
            ],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env=environment,
            text=True,
            errors="replace",
        )
        for name in names
    }
    lines = []
    for name, process in drawing.items():
        if cause := _failure(process):
            picture = f"{_PICTURES.get(name, name)}.png"
            (folder / picture).unlink(missing_ok=True)
            lines.append(f"no {picture}: {cause}")
    return lines


def _failure(process: subprocess.Popen) -> str | None:
    try:
        errors = process.communicate(timeout=TIME_LIMIT)[1]
    except subprocess.TimeoutExpired:
        process.kill()
        process.communicate()
        return f"drawing it took more than {TIME_LIMIT} s"
    if process.returncode == 0:
        return None
    if -process.returncode in _STOPS:
        return f"drawing it was stopped by {signal.Signals(-process.returncode).name}"
    is_python_error = "Traceback" in errors and "libGL" not in errors
    return errors.strip().splitlines()[-1] if is_python_error else _GL_ADVICE
