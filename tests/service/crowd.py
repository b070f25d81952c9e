from concurrent.futures import ThreadPoolExecutor

import molrec_dist as mr


def submit_from_many_clients(service, folder, *, clients, jobs_each):
    """Checks that each job ends once, with its own result."""

    def client(number):
        with mr.connect(service.url) as connected:
            jobs = [
                connected.simulate_timecells(
                    out=folder / f"many-{seed}.zarr", cells=2, trials=4, frames=30, seed=seed
                )
                for seed in range(jobs_each * number, jobs_each * (number + 1))
            ]
            return [job.wait(progress=False).id for job in jobs]

    with ThreadPoolExecutor(clients) as pool:
        ids = [each for found in pool.map(client, range(clients)) for each in found]
    log, seeds = service.log.read_text(), list(range(clients * jobs_each))
    assert len(set(ids)) == len(seeds)
    assert {log.count(f"Job {each}:") for each in ids} == {1}
    assert [mr.open(folder / f"many-{seed}.zarr").attrs["seed"] for seed in seeds] == seeds
