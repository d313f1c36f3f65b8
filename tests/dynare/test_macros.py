import pytest

from pykernel.dynare.macros import expand

# What Dynare 5.3's preprocessor gives for each.
VALUES = {
    "1 + 2*3 - 4/8": "6.5",
    "-2^2": "-4",
    "1/3": "0.333333333333333",
    "1e20": "1e+20",
    "1:2 + 1": "[1, 2, 3]",
    "6:-2:1": "[6, 4, 2]",
    "3:1": "[]",
    '"a" + "b"': "ab",
    '["a", "b", "c"] - ["b"]': "[a, c]",
    "[1, 2] + [2]": "[1, 2, 2]",
    "[1, 2] | [2, 3]": "[1, 2, 3]",
    "[1, 2] & [2, 3]": "[2]",
    '[1, 2]*["a"]': "[(1, a), (2, a)]",
    "v[2]": "20",
    "v[2:3]": "[20, 30]",
    "s[2:3]": "bc",
    "20 in v && !(5 in v)": "true",
    "1 > 2 || 2 != 2": "false",
    "true == 1": "false",
    "!0 == true": "true",
    '"a" < "b"': "true",
    "length(v) + sum(v)": "63",
    "isempty([])": "true",
    "defined(v) && !defined(w)": "true",
    "[x^2 for x in 1:4 when mod(x, 2) == 0]": "[4, 16]",
    "[x in v when x > 10]": "[20, 30]",
    "twice(v[1]) + round(2.5) + floor(-0.5)": "22",
    "isstring(s)": "true",
    '(string) 3 + "x"': "3x",
    '(real) "2.5" * 2': "5",
    "(array) 2^2": "[4]",
    "bare == 1": "true",
    "length(0:0.1:0.7)": "8",
    "length(0:0.1:0.3)": "3",
    "[1] | [2] & [3]": "[1]",
    "[1, 1] | [2, 2]": "[1, 1, 2]",
    "true in [1]": "false",
    "[true] == [1]": "false",
    "[1, true, 0] - [true]": "[1, 0]",
    "1 < 2 == 2 < 3": "true",
    "[1, 2]^2": "[(1, 1), (1, 2), (2, 1), (2, 2)]",
    "round(1000*normcdf(1)) + round(1000*normpdf(1, 2, 2))": "1017",
}
PREAMBLE = '@#define bare\n@#define v = [10, 20, 30]\n@#define s = "abc"\n@#define twice(x) = 2*x\n'


def expanded(text, defines=None, **files):
    return expand("m.mod", {"m.mod": text, **files}, defines or {}, {})


@pytest.mark.parametrize(("expression", "value"), VALUES.items())
def test_expressions(expression, value):
    assert expanded(f"{PREAMBLE}<@{{{expression}}}>").text == f"<{value}>"


def test_directives_and_where_each_line_came_from():
    text = """@# define n = 2 // two
        @#define flag
        @#for (i, name) in [(1, "a"), (2, "b"), \\\\
                (3, "c//")] when i != n
            @#if i == 1
first @{name}
            @#elseif flag
                @#include "part"
            @#else
never @{undefined}
            @#endif
        @#endfor
        @#ifdef missing
            @#error "no"
        @#endif
        @#ifndef missing
last @{n}
        @#endif"""
    out = expanded(text, part="\nthen @{name}")
    assert out.text.split("\n") == ["first a", "", "then c//", "last 2"]
    assert list(map(str, out.places)) == ["m.mod, line 6", "part, line 1", "part, line 2", "m.mod, line 17"]
    assert expanded(text, {"n": 3}, part="then @{name}").text.split("\n") == ["first a", "then b", "last 3"]


def test_includes_are_found_from_the_file_and_errors_name_them(load, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/model.inc").write_text("model;\ny = y(-1)*w;\nend;", "utf-8")
    for lines in ('@#include "parts/model.inc"', '@#includepath "parts"\n@#include "model" + ".inc"'):
        with pytest.raises(ValueError, match=r"model\.inc, line 2: 'w' is not declared"):
            load(f"var y; varexo e;\n{lines}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("@{x}", "'x' is not defined"),
        ("@{1", "no closing"),
        ('@{1 + "a"}', "cannot be applied"),
        ("@{1/0}", "cannot be applied"),
        ("@{f(1)}", "no macro function"),
        ("@#if 1", "has no @#endif"),
        ("@#endfor", "has no @#for"),
        ('@#if "a"\n@#endif', "boolean or a number"),
        ("@#for i in 3\n@#endfor", "needs an array"),
        ("@#while 1", "not a macro directive"),
        ('@#include "absent.inc"', "not found"),
        ('@#include "m.mod"', "includes itself"),
        ('@#error "choose " + "a rule"', "choose a rule"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=f"m.mod, line 2: .*{message}"):
        expanded(f"\n{text}")
