"""Seeded random programs of the subset of Python that the compiler lowers.

Whole numbers stay small and reals stay short binary fractions, so every right compiler gives the
very same results.
"""

LENGTH = 8
REALS, WHOLES = ("x", "y", "z"), ("n", "m", "k")


def random_program(rng):
    lines = ["y, z, m, k = 0.5, reals[0], 2, wholes[1]", *_block(rng, 3, False, 6)]
    lines.append(f"return {_real(rng, 2)} + m + k")
    return "\n".join(["def program(reals, wholes, x, n):", *_indented(lines), ""])


def _indented(lines):
    return [f"    {line}" for line in lines]


def _place(rng, depth):
    return f"{_whole(rng, depth)} % {LENGTH}"


def _fill(rng, depth, forms):
    """One of the forms, with something random of each kind that it names."""
    makers = {"R": _real, "W": _whole, "T": _test, "P": _place}
    parts = [makers[c](rng, depth - 1) if c in makers else c for c in rng.choice(forms)]
    return f"({''.join(parts)})"


def _whole(rng, depth):
    if depth <= 0:
        return rng.choice([*WHOLES, str(rng.randint(0, 5))])
    forms = ["W + W", "W - W", "W * W", "W // W", "W % W", "-W", "~W", "W & W", "W | W", "W ^ W"]
    forms += ["W >> 1", "W << 2", "abs(W)", "min(W, W)", "max(W, W, W)", "W if T else W", "T + T"]
    return _fill(rng, depth, [*forms, "wholes[P]", "(W, W, 3)[W % 3]", "W ** 2"])


def _real(rng, depth):
    if depth <= 0:
        return rng.choice([*REALS, str(rng.randint(0, 16) / 4)])
    forms = ["R + R", "R - W", "R * R", "T * R", "R / 4", "W / 2", "-R", "abs(R)", "np.floor(R)"]
    return _fill(rng, depth, [*forms, "R if T else W + 0.5", "reals[P]", "float(W)", "R ** 2"])


def _test(rng, depth):
    forms = ["R < R", "R >= W", "W == W", "R != R", "W <= W"]
    if depth > 0:
        forms += ["T and T", "T or T", "not T", "T & T", "T | T", "R < R <= R", "W < W < W"]
    return _fill(rng, depth, forms)


def _kept_short(real):
    return f"np.rint({real} * 8.0) % 512.0 / 8.0 - 32.0"


def _block(rng, depth, in_loop, count=3):
    return [line for _ in range(count) for line in _statement(rng, depth, in_loop)]


def _statement(rng, depth, in_loop):
    kind = rng.choice(["simple"] * 2 + ["if", "for", "while"] * (depth > 0) + ["leave"] * in_loop)
    if kind == "simple":
        return [_simple(rng)]
    if kind == "leave":
        leave = rng.choice(["break", "continue", "continue", f"return {_real(rng, 1)}"])
        return [f"if {_test(rng, 1)}:", f"    {leave}"]
    inside = _indented(_block(rng, depth - 1, in_loop or kind != "if", 2))
    if kind == "if":
        otherwise = _indented(_block(rng, depth - 1, in_loop, 1))
        return [f"if {_test(rng, 2)}:", *inside, "else:", *otherwise]
    turn = f"turn{depth}"
    if kind == "while":
        test = f"{turn} < 4 and {_test(rng, 1)}"
        return [f"{turn} = 0", f"while {test}:", f"    {turn} += 1", *inside]
    limits = rng.choice(["n", "m % 5, 6", "5, k % 4, -2", "n, 3, 1 - 2 * (m > 0)"])
    return [f"for {turn} in range({limits}):", f"    k = {turn}", *inside]


def _simple(rng):
    real, whole = _kept_short(_real(rng, 2)), f"{_whole(rng, 2)} % 19 - 9"
    return rng.choice(
        [
            f"{rng.choice(REALS)} = {real}",
            f"{rng.choice(WHOLES)} = {whole}",
            f"reals[{_place(rng, 1)}] = {real}",
            f"reals[{_place(rng, 1)}] -= {_whole(rng, 0)}",
            f"wholes[{_place(rng, 1)}] = {whole}",
            f"y, z, m = z, y, {whole}",
            f"z += {_test(rng, 1)}",
        ]
    )
