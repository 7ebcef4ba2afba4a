"""What `fit` prints about the detector that it made."""

from pathlib import Path

from ...estimators.identification import Fit


def print_summary(result: Fit, out: Path) -> None:
    names = [signal.name if signal.name.isprintable() else repr(signal.name) for signal in result.signals]
    width, rate = max(6, *map(len, names)), result.document["estimator"]["false_alarm_rate"]
    print(f"Order {result.order}, period {result.document['period']:g} s.", end=" ")
    print(f"One-step errors (RMS) on {result.rows:,} held-back rows:\n")
    print(f"{'Signal':<{width}}  {'Model':>10}  {'Last reading':>12}  {'Explained':>9}")
    for name, signal in zip(names, result.signals, strict=True):
        share = "constant" if signal.explained is None else f"{signal.explained:.2%}"
        print(f"{name:<{width}}  {signal.error:>10.3g}  {signal.error_of_last:>12.3g}  {share:>9}")
    print(f"\nThe alarm is set for a false-alarm rate of {rate:g}.", end=" ")
    print(f"It was on in {result.alarm_share:.2%} of those rows.")
    doubt = ", so that rate is only an estimate" if result.supported_rate > rate else ""
    print(f"The log's length supports rates down to {min(result.supported_rate, 1):g}{doubt}.")
    print(f"Wrote {out}. Next: loopwarden replay {out} LOG")
