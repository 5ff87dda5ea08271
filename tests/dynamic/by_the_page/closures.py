"""The section "Closures"."""

from collections import defaultdict


class Closures:
    def __init__(self, almanac, sales, expected):
        self.almanac, self.J, self.q = almanac, max(int(14 / almanac.d), 1), 0
        self.missed, self.had_a_sale = defaultdict(lambda: (0, 0)), set()
        self.silent, self.unobserved, ever_closed, last_sales = [], set(), set(), {}
        by_day, before_silence = almanac.unit == "days", self.missed.copy()
        for t, E in enumerate(expected):
            occasions = almanac.occasions(t)
            after_none = (t > 0 and sales[t - 1] == 0) or 0 in map(last_sales.get, occasions)
            self.silent.append(sales[t] == 0 or (sales[t] <= 0.1 * E and after_none))
            last_sales.update(dict.fromkeys(occasions, sales[t]))
            if not self.silent[t]:
                self.q = 0
                self.missed.update(dict.fromkeys(occasions, (0, 0)))
                self.had_a_sale.update(occasions)
                before_silence = self.missed.copy()
            elif self.closed(t):
                self.unobserved.add(t)
            elif E > 0:
                for occasion in occasions:
                    missed, dates = self.missed[occasion]
                    self.missed[occasion] = missed + E, dates + 1
                if E >= 10:
                    self.q += 1
                    if by_day or self.q > 1:
                        self.unobserved.add(t)
            if by_day and all(self.silent[max(t - self.J, 0) :]):
                self.missed = before_silence.copy()
            ever_closed.update(filter(self.is_closed, occasions))
        self.unlearned = {
            t for t in range(almanac.T) if self.silent[t] and ever_closed & {*almanac.occasions(t)}
        }

    def is_closed(self, occasion):
        sales, dates = self.missed[occasion]
        needed = (1 if occasion[0] == "holiday" else 2) + (occasion in self.had_a_sale)
        return sales >= 10 and dates >= needed

    def closed(self, t):
        return any(map(self.is_closed, self.almanac.occasions(t)))

    def ends_long_silence(self, t):
        return self.J <= t < self.almanac.T and all(self.silent[t - self.J : t + 1])

    @property
    def has_off_season(self):
        T, Y, silent = self.almanac.T, self.almanac.Y, self.silent
        again = [silent[t - Y] for t in range(max(T - Y, Y), T) if self.ends_long_silence(t)]
        overdue = all(t >= Y and silent[t] != silent[t - Y] for t in range(T - 2 * self.J - 1, T))
        recurs = self.almanac.has_year and sum(again) > len(again) / 2
        return recurs and not overdue and not all(silent[-Y:])

    def open(self, h):
        last, Y = self.almanac.T - 1, self.almanac.Y
        if self.closed(last + h):
            return 0.0
        if self.has_off_season:
            then = last - (-h % Y)
            return float(not any(map(self.ends_long_silence, range(then, then + self.J + 1))))
        return (h / (h + self.q)) ** 2 if self.q > self.J else 1.0
