"""What a PLC sends for a broken signal, and what an estimator must make of it."""

FAULT_VALUES = (-9999, 65535, 3.4e38)


def assert_alarms_during(results, start, stop, allowed=10):
    assert (~results.alarm[start:stop]).sum() <= allowed
    if results.hypotheses:
        assert (results.hypotheses["nominal"][start:stop] == 1).sum() <= allowed
