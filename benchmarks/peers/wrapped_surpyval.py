"""surpyval's Weibull fits with a threshold, and with a share that never fails."""

import numpy as np

from benchmarks.peers.protocol import Job, serve, time_loop


def answer(job: Job) -> dict[str, object]:
    from surpyval import Weibull

    def fit(time: np.ndarray, censored: np.ndarray, count: np.ndarray) -> list[float]:
        rows = {"x": time[count > 0], "c": censored[count > 0], "n": count[count > 0].astype(int)}
        found = Weibull.fit(**rows, **{job.routine: True})
        return [*found.params[::-1], found.gamma if job.routine == "offset" else 1 - found.lfp_p]

    def loop(count: int) -> dict[str, np.ndarray]:
        fits = [fit(job.time[i], job.censored, job.count[i]) for i in range(count)]
        return {"estimate": np.array(fits)}

    return time_loop(job, loop)


if __name__ == "__main__":
    serve(answer)
