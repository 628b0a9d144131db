"""Write the example table: invented bicycle hires by station, day and hour.

Run it from this folder. A second file gives the true counts of some holes, to score on.
"""

import csv

import numpy as np

STATIONS = ["Airport", "Castle", "Harbour", "Market", "Museum", "Old Town", "Park", "University"]
DAYS = np.arange("2024-06-03", "2024-06-17", dtype="datetime64[D]")
HOURS = np.arange(6, 22)


def hires(rng: np.random.Generator) -> np.ndarray:
    """Commuters ride in two weekday peaks, and visitors on fine afternoons."""
    workday = np.is_busday(DAYS)
    peaks = np.exp(-((HOURS - 8) ** 2) / 3) + np.exp(-((HOURS - 17.5) ** 2) / 4) + 0.2
    afternoon = np.exp(-((HOURS - 14) ** 2) / 20) + 0.1
    commuters = (rng.uniform(30, 300, len(STATIONS)), np.where(workday, 1, 0.2), peaks)
    weather = rng.uniform(0.5, 1.2, len(DAYS)) * np.where(workday, 1, 2)
    visitors = (rng.uniform(20, 200, len(STATIONS)), weather, afternoon)
    mean = sum(np.einsum("s,d,h->sdh", *riders) for riders in (commuters, visitors))
    return rng.poisson(mean)


def main() -> None:
    rng = np.random.default_rng(0)
    counts = hires(rng)
    lots = rng.random(counts.shape)
    with (
        open("bike_hires.csv", "w", newline="") as table,
        open("bike_hires_held_out.csv", "w", newline="") as held_out,
    ):
        writers = [csv.writer(file, lineterminator="\n") for file in (table, held_out)]
        for writer in writers:
            writer.writerow(["station", "day", "hour", "hires"])
        for (s, d, h), count in np.ndenumerate(counts):
            labels = [STATIONS[s], DAYS[d], HOURS[h]]
            writers[0].writerow([*labels, count if lots[s, d, h] < 0.4 else ""])
            if lots[s, d, h] > 0.9:
                writers[1].writerow([*labels, count])


if __name__ == "__main__":
    main()
