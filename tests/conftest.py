import os
import shutil
import tempfile


def pytest_configure(config):
    """One fresh folder of compiled code for the run, shared by its workers and child processes."""
    if "FIRSTMOVER_CACHE" not in os.environ:
        folder = os.environ["FIRSTMOVER_CACHE"] = tempfile.mkdtemp(prefix="firstmover-cache-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
