import math
import operator
import time
from dataclasses import dataclass

COMPARISONS = {"<": operator.lt, "<=": operator.le, ">=": operator.ge}


@dataclass(frozen=True)
class Figure:
    work: str
    value: float
    unit: str
    target: str | None = None
    """Such as "<= 50". Without one, the figure is there for comparison."""

    @property
    def is_met(self):
        comparison, bound = self.target.split()
        return COMPARISONS[comparison](self.value, float(bound))

    def __str__(self):
        digits = 0 if self.value >= 100 or isinstance(self.value, int) else 1 if self.value >= 10 else 2
        verdict = f"{self.target:<8} {'met' if self.is_met else 'MISSED'}" if self.target else ""
        return f"{self.work:<62}{self.value:>8.{digits}f} {self.unit:<6}{verdict}".rstrip()


def percentile(values, percent):
    return sorted(values)[math.ceil(len(values) * percent / 100) - 1]


def milliseconds(work):
    started = time.perf_counter()
    work()
    return (time.perf_counter() - started) * 1000
