"""Writes seeded UCTE-DEF files, whose fields stand in fixed columns."""

import numpy as np


def random_ucte(seed):
    """Two countries joined at two X-nodes, with a coupler, a tapped transformer and two phase shifters."""
    rng = np.random.default_rng(seed)
    draw = rng.uniform

    def node(code, kind=0):
        power = (draw(20, 120), 10, -draw(100, 200) if kind else 0, 0)
        limits = (0, -900, 300, -300) if kind else ()
        voltage = "400.00" if kind else " " * 6
        return f"{code} {'':12} 0 {kind} {voltage} " + " ".join(f"{value:7.2f}" for value in power + limits)

    def line(start, end, status=0, order=1):
        ohms = (0, 0, 0) if status == 2 else (draw(0.5, 2), draw(5, 20), draw(50, 150))
        return f"{start} {end} {order} {status} {ohms[0]:6.3f} {ohms[1]:6.3f} {ohms[2]:8.3f} {2000:6d}"

    def transformer(start, end, kv):
        return f"{start} {end} 1 0 {kv:5.1f} 400.0 600.0 0.2000 {draw(5, 15):6.3f} -5.00000 0.0000 {1500:6d}"

    def shifter(start, end, kind, angle):
        taps = f"{draw(0.5, 1.5):5.3f} {angle:5.2f} 12 {rng.integers(-5, 6):3d}"
        return f"{start} {end} 1 {'':19}{taps} {'':5} {kind}"

    fr, be = ([f"{country}NODE{i}11" for i in range(4)] for country in "FB")
    low, twin, far, borders = "FNODE021", "FNODE012", "BNODE012", ("XBORDA11", "XBORDB11", "XLONEC11")
    lines = ["##C 2007.05.01", "A test grid", "##N"]
    lines += ["##ZFR", node(fr[0], 3), node(fr[1], 2), *map(node, (*fr[2:], low, twin, "FNODE121"))]
    lines += ["##ZBE", node(be[0]), node(be[1], 2), *map(node, (*be[2:], far, "BNODE112"))]
    lines += ["##ZXX", *(f"{code} {'':12} 0 0 {'':6} " + " ".join(["0.00000"] * 4) for code in borders[:2])]
    lines += [node(borders[2]), "##L"]
    lines += [line(ring[i], ring[i - 1]) for ring in (fr, be) for i in range(4)]
    lines += [line(fr[0], twin, 2), line(twin, fr[2]), line(fr[1], fr[3], 8), line(low, "FNODE121")]
    lines += [line(far, be[2]), line("BNODE112", be[3]), line(fr[3], borders[2])]
    lines += [line(ring[i], borders[i]) for ring in (fr, be) for i in range(2)]
    lines += ["##T", transformer(low, fr[0], 225), transformer("FNODE121", fr[1], 231)]
    lines += [transformer(far, be[0], 400), transformer("BNODE112", be[1], 400)]
    lines += ["##R", f"{low} {fr[0]} 1 1.250 11 {rng.integers(-5, 6):3d}"]
    lines += [shifter(far, be[0], "SYMM", 90), shifter("BNODE112", be[1], "ASYM", 60)]
    return "\n".join(lines) + "\n"
