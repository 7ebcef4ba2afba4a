"""What `fit` prints about the detector that it made."""

from pathlib import Path

from ...estimators.identification import Fit


def print_summary(result: Fit, out: Path) -> None:
    names = [signal.name if signal.name.isprintable() else repr(signal.name) for signal in result.signals]
    width = max(6, *map(len, names))
    print(f"Period {result.document['period']:g} s.", end=" ")
    print(f"One-step errors (RMS) on {result.rows:,} held-back rows:\n")
    print(f"{'Signal':<{width}}  {'Model':>10}  {'Last reading':>12}  {'Explained':>9}")
    for name, signal in zip(names, result.signals, strict=True):
        share = "constant" if signal.explained is None else f"{signal.explained:.2%}"
        print(f"{name:<{width}}  {signal.error:>10.3g}  {signal.error_of_last:>12.3g}  {share:>9}")
    print(f"\nExpect {result.false_alarms.per_day:.2g} false alarms a day.")
    print(f"Wrote {out}. Next: loopwarden replay {out} LOG")
