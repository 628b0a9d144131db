"""Run accuracy cases, print their figures, and exit with 1 if one misses its target."""

import argparse
import warnings

from asv_bench.auto import corpus, real, synthetic, untuned

CASES = {
    case.__name__.replace("_", "-"): case
    for case in (
        *(synthetic.recovery, synthetic.rank, synthetic.noise, synthetic.outliers),
        *(synthetic.functions, synthetic.speed, synthetic.without_rank, synthetic.shapes),
        *(
            synthetic.growth,
            corpus.corpus,
            untuned.untuned,
            real.hangzhou,
            real.kinetic,
            real.pines,
        ),
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m asv_bench.auto", description=__doc__)
    parser.add_argument("cases", nargs="+", choices=CASES)
    parser.add_argument("--trials", type=int, default=100, help="per recovery cell")
    parser.add_argument("--oversampling", type=float, nargs="+", default=[4, 3, 2.5, 2])
    parser.add_argument("--kappa", type=int, nargs="+", default=[1, 25, 50, 100])
    parser.add_argument("--seeds", type=int, default=10, help="per function cell")
    parser.add_argument("--corpus", help="the folder of real data sets")
    parser.add_argument("--first-release", help="a Python that has ttrie 0.1.0, to time against")
    parser.add_argument("--seed", type=int, default=0, help="of the fits to real data")
    parser.add_argument("--transposed", action="store_true", help="reverse real data's modes")
    parser.add_argument("--hangzhou", help="the path of transdim's tensor.mat")
    parser.add_argument("--picture", help="where to draw the Indian Pines completion")
    parser.add_argument("--peer-ranks", type=int, nargs="*", default=[3, 5, 10, 20, 40])
    parser.add_argument("--peer-iterations", type=int, default=100)
    options, missed = parser.parse_args(), False
    warnings.simplefilter("ignore")  # failed trials warn, and are counted instead
    for name in options.cases:
        for row in CASES[name](options):
            verdict = "" if row.met is None else "met" if row.met else "MISSED"
            print(f"{row.case:58} {row.figure:44} {verdict}", flush=True)
            missed |= verdict == "MISSED"
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
