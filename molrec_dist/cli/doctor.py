"""`molrec doctor`."""

import typer


def doctor() -> None:
    """Show versions and devices, check the GPU kernels against the CPU, and time both."""
    from molrec_dist import diagnosis

    is_healthy = True
    for finding in diagnosis.examine():
        print(f"{finding.subject:<24}{finding.text}", flush=True)
        is_healthy &= finding.is_good
    raise typer.Exit(0 if is_healthy else 1)
