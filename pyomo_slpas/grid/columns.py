"""Zero-based columns of MATPOWER's tables."""


class Bus:
    NUMBER, TYPE, PD, QD, GS, BS, AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN = range(13)


class BusType:
    DEMAND, GENERATOR, REFERENCE, ISOLATED = range(1, 5)


class Gen:
    BUS, PG, QG, QMAX, QMIN, VG, MBASE, STATUS, PMAX, PMIN = range(10)


class Branch:
    FROM, TO, R, X, B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, STATUS, ANGMIN, ANGMAX = range(13)


class DcLine:
    FROM, TO, STATUS, PF, PT, QF, QT, VF, VT, PMIN, PMAX, QMINF, QMAXF, QMINT, QMAXT, LOSS0, LOSS1 = range(17)


RATING_COLUMNS = {"A": Branch.RATE_A, "B": Branch.RATE_B, "C": Branch.RATE_C}
