"""What `certify` costs on the disability model, and how near its bound is to the computed one."""

from functools import partial

import numpy as np

from approximations import certify, solve, total_variation, uniformize
from benchmarks.measure import fastest, heading, row, span_of
from kernels import Intensity
from tests.models import DANISH_RATES, HEALTH

SPAN = (40, 65)
WAITS = (0.2291667, 2, 5)
# Danish rates exp(φ + βt + θu) by band of duration, and the polynomial in the exponent of the
# onset. Those for men are from the repository gardepeter/livsprojekt, and those for women are
# quoted beside them in public code.
COEFFICIENTS = {
    "men": {
        "onset": [72.53851, -10.66927, 0.53371, -0.012798, 1.4922e-4, -6.8007e-7],
        "recovery": [
            (-0.9148875, -0.0309126, 4.8715347),
            (0.3766531, -0.0309126, -0.7642786),
            (-0.4808001, -0.0309126, -0.335552),
            (-0.042168, -0.092455, 0),
        ],
        "death": [(-6.1057464, 0.0635736, -0.2891195), (-11.9169277, 0.1356766, 0)],
    },
    "women": {
        "onset": [
            -22.93861,
            0.8512794751,
            7.038620628e-3,
            -1.014142721e-3,
            1.910555732e-5,
            -1.112835873e-7,
        ],
        "recovery": [
            (0.8694878, -0.0314083, 1.8228841),
            (1.517019, -0.0314083, -1.0027067),
            (0.4279071, -0.0314083, -0.4581508),
            (0.5640359, -0.1035612, 0),
        ],
        "death": [(-7.0243455, 0.0685318, -0.2207053), (-8.2226723, 0.0696388, 0)],
    },
}


def with_where(waits, bands):
    def rate(t, u):
        exponents = [a + b * t + c * u for a, b, c in bands]
        exponent = exponents[-1]
        for wait, earlier in zip(waits[::-1], exponents[-2::-1], strict=True):
            exponent = np.where(u <= wait, earlier, exponent)
        return np.exp(exponent)

    return rate


def with_if(waits, bands):
    def rate(t, u):
        for wait, (a, b, c) in zip(waits, bands, strict=False):
            if u <= wait:
                return np.exp(a + b * t + c * u)
        a, b, c = bands[-1]
        return np.exp(a + b * t + c * u)

    return rate


def model(coefficients, banded):
    def onset(t, u):
        return np.exp(sum(c * min(t, 67) ** k for k, c in enumerate(coefficients["onset"])))

    rates = {
        ("active", "disabled"): onset,
        ("active", "dead"): DANISH_RATES["active", "dead"],
        ("disabled", "active"): banded(WAITS, coefficients["recovery"]),
        ("disabled", "dead"): banded(WAITS[2:], coefficients["death"]),
    }
    return Intensity.from_rates(HEALTH, rates)


def proved_bound(law):
    return certify(law).error(SPAN[1]).total


def main():
    heading(
        "rates", "written with", "start", "computed", "proved", "`solve`", "`certify` over that"
    )
    for sex, coefficients in COEFFICIENTS.items():
        for spelling, banded in {"`np.where`": with_where, "`if`": with_if}.items():
            for start in ("active", "disabled"):
                run = partial(solve, model(coefficients, banded), start, span=SPAN, tol=1e-8)
                law = run()
                solving, proving = fastest([run, partial(proved_bound, law)], rounds=5)
                bounds = f"{law.error(SPAN[1]).total:.1e}", f"{proved_bound(law):.1e}"
                row(sex, spelling, start, *bounds, span_of(solving), f"{proving / solving:.1f}")

    heading("`uniformize` from", "true distance", "computed", "proved")
    men = model(COEFFICIENTS["men"], with_where)
    for start in ("active", "disabled"):
        law = uniformize(men, start, span=SPAN, gamma=30)
        distance = total_variation(law, solve(men, start, span=SPAN, tol=1e-10), SPAN[1])
        row(start, *(f"{x:.3e}" for x in (distance, law.error(SPAN[1]).total, proved_bound(law))))


if __name__ == "__main__":
    main()
