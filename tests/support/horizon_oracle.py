"""The moments of a finite run, from a block matrix in raw rewards. It shares no code with the package."""

from fractions import Fraction

import flint
import mpmath


def _number(x):
    x = Fraction(x)
    return flint.arb(x.numerator) / x.denominator


def _plain(x):
    assert x.rad() < 1e-30 * abs(x.mid()) or x.rad() < flint.arb(10) ** -(flint.ctx.dps // 2)
    return mpmath.mpf(x.mid().str(60, radius=False)) if abs(x.mid()) > x.rad() else mpmath.mpf(0)


def _abel_limit(rows, n, start, digits):
    """The law at an exponential time of mean `10**digits`, in fractions."""
    small = Fraction(1, 10**digits)
    system = [[small * (i == j) for j in range(n)] for i in range(n)]
    for i, j, rate, _ in rows:
        system[j][i] -= Fraction(rate)
        system[i][i] += Fraction(rate)
    source = [[small * Fraction(start.get(i, 0))] for i in range(n)]
    a, b = (
        flint.fmpq_mat([[flint.fmpq(*x.as_integer_ratio()) for x in row] for row in m])
        for m in (system, source)
    )
    return [flint.arb(x, float(small) ** 0.75) for x in a.solve(b).entries()]


class Run:
    """Rows are `(source, target, rate, lump sum)`. In discrete time the rates of a state add up to 1.

    With several closed classes, the long run is that from the law `ends_from`.
    """

    def __init__(self, rows, reward, discrete=False, digits=200, ends_from=None):
        self.n, self.discrete, self.digits = len(reward), discrete, digits
        n = self.n
        with flint.ctx.workdps(digits):
            f, block = [_number(x) for x in reward], flint.arb_mat(3 * n, 3 * n)
            generator = flint.arb_mat(n, n)
            for i, j, rate, lump in rows:
                q, gain = _number(rate), _number(lump) + (f[i] if discrete else 0)
                generator[i, j] += q
                generator[i, i] -= q
                for row, column, power in [(0, 1, gain), (1, 2, gain), (0, 2, gain * gain / 2)]:
                    block[row * n + i, column * n + j] += q * power
            for i in range(n):
                if not discrete:
                    block[i, n + i] += f[i]
                    block[n + i, 2 * n + i] += f[i]
                for j in range(n):
                    for k in range(3):
                        block[k * n + i, k * n + j] = generator[i, j] + int(discrete and i == j)
            self.block = block
            if ends_from is None:
                for i in range(n):
                    generator[i, 0] = 1
                self.law = (generator.inv()).tolist()[0]
            else:
                self.law = _abel_limit(rows, n, ends_from, digits)
            self.mean = sum(self.law[i] * block[i, n + j] for i in range(n) for j in range(n))

    def _after(self, t):
        return self.block ** int(t) if self.discrete else (self.block * _number(t)).exp()

    def moments(self, t, start=None, warmup=0):
        n, length = self.n, Fraction(t) - Fraction(warmup)
        with flint.ctx.workdps(self.digits), mpmath.workdps(60):
            law = self.law if start is None else [_number(start.get(i, 0)) for i in range(n)]
            early, late = self._after(warmup), self._after(length)
            law = [sum(law[i] * early[i, j] for i in range(n)) for j in range(n)]
            first, second = (
                sum(law[i] * late[i, k * n + j] for i in range(n) for j in range(n)) / _number(length) ** k
                for k in (1, 2)
            )
            bias, variance = first - self.mean, 2 * second - first * first
            found = {"mean": first, "bias": bias, "variance": variance, "mse": variance + bias * bias}
            return {name: _plain(value) for name, value in found.items()}

    def autocovariance(self, lag):
        n = self.n
        with flint.ctx.workdps(self.digits), mpmath.workdps(60):
            gain = flint.arb_mat([[self.block[i, n + j] for j in range(n)] for i in range(n)])
            step = self._after(lag - self.discrete)
            moved = flint.arb_mat([[step[i, j] for j in range(n)] for i in range(n)])
            product = flint.arb_mat([self.law]) * gain * moved * gain
            return _plain(sum(product.entries()) - self.mean * self.mean)
