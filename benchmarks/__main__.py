"""Run every benchmark, each in its own process."""

import pkgutil
import subprocess
import sys

import benchmarks

failed = []
for module in pkgutil.iter_modules(benchmarks.__path__):
    if module.name not in ("__main__", "measure", "panel", "reach"):
        print(f"\n== {module.name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{module.name}"]).returncode:
            failed.append(module.name)
if failed:
    sys.exit(f"Failed: {', '.join(failed)}")
