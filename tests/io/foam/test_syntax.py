from unittest import mock

import numpy as np
import pytest
from hypothesis import given, strategies as st

import cfrom
from cfrom.io.foam.dictionaries import tokens
from cfrom.io.foam.dictionaries.syntax import read_dictionary
from tests import openfoam_files, openfoam_files as files


def parsed(folder, text, **others):
    for name, body in {"top": text, **others}.items():
        files.write(folder / "system" / name, body)
    return read_dictionary(folder / "system/top", folder)


@pytest.mark.parametrize(
    "text",
    [
        "nu 0.25;",
        "nu nu [0 2 -1 0 0 0 0] 2.5e-1; // nu 3;",
        "/* nu 1;\n */ nu 7; nu\t0.25 [m^2/s];",
        "a 0.25; nu $a;",
        "a { b { c 0.25; } } nu ${a/b/c};",
        "a { b 0.25; } nu $:a.b;",
        "a { b 0.25; } nu $!a/b;",
        "base { nu 0.25; } $base",
        "which base; base { nu 0.25; } ${$which};",
        'U 2; Re 8; nu #calc "$U/$Re";',
        "U 2; nu #eval{ sqrt(2*$U) / 8 };",
        "U 0.5; nu ${{ $U * $U }};",
        '#include "more"\nnu $value;',
        '#include "$FOAM_CASE/system/more"\n#includeIfPresent "none"\nnu $value;',
        '#include "<system>/more";\n#includeEtc "caseDicts/setConstraintTypes"\nnu $value;',
        "nu 0.25; #default nu 3;",
        "k 1;\n#ifeq $k 2\nnu 3;\n#else\nnu 0.25;\n#endif",
        "#if on\nnu 0.25;\n#else\nnu 3;\n#endif",
        'div((nu*T(grad(U)))) Gauss linear; code #{ nu 3; "}" #}; s "a;\\"b"; nu 0.25;',
        '".*" { value $nu; } nu 0.25;',
    ],
)
def test_each_way_to_give_a_number(tmp_path, text):
    assert parsed(tmp_path, text, more="value 0.25;").number("nu") == 0.25


def test_scopes_patterns_and_merging(tmp_path):
    text = """v 1; a { v 2; near $v; far $../v; old $..v; } a { more 3; }
        "w.*" { k 1; } "wall[[:digit:]]+" { k 2; } wall7 { $wall1; j 4; } gone 1; #remove gone"""
    found = parsed(tmp_path, text)
    assert [found["a"].number(key) for key in ("near", "far", "old", "more")] == [2, 1, 1, 3]
    assert [found.table(name).number("k") for name in ("water", "wall1", "wall7")] == [1, 2, 2]
    assert "gone" not in found and not found.table("awater")


def test_code_is_never_run(tmp_path):
    trace = tmp_path / "ran"
    text = f"""a #codeStream {{ code #{{ system("touch {trace}"); #}}; }};
        b #calc "__import__('os').system('touch {trace}')"; c $HOME; d 1;"""
    found = parsed(tmp_path, text)
    for key, source in {"a": "#codeStream", "b": "#calc", "c": "HOME"}.items():
        with pytest.raises(cfrom.InputError, match=f"{source}.*does not run"):
            found.number(key)
    assert found.number("d") == 1 and not trace.exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('#include "top"', "depth of the includes"),
        ('#include "none"', "none: There is no such file"),
        ("a " + "(" * 1000, "depth of the brackets"),
        ("a0 1;" + "".join(f"a{i + 1} $a{i} $a{i};" for i in range(40)), "macros expand"),
        ("a { b 1;", "cut off"),
        ("a List<vector> 2((1 2 3) (1 2", "cut off"),
        ('a "open;', "never closed"),
    ],
)
def test_bad_files_are_refused(tmp_path, text, cause):
    with pytest.raises(cfrom.InputError, match=cause):
        parsed(tmp_path, text)


@pytest.mark.parametrize("form", ["ascii", "binary", "gzip"])
@given(st.integers(0, 30), st.integers(0, 1000))
def test_lists_come_back(tmp_path, form, count, seed):
    values = np.random.default_rng(seed).normal(size=(count, 3)) * 10.0 ** (seed % 40 - 20)
    scalars, vectors = (files.field_value(v, form) for v in (values[:, 0], values))
    files.write(tmp_path / "f", b"s %s; v %s; last 1;" % (scalars, vectors), form=form)
    found = read_dictionary(tmp_path / "f", tmp_path)
    assert np.array_equal(found.numbers("v"), values) and found.number("last") == 1
    assert np.array_equal(found.numbers("s"), values[:, :1])


@given(
    st.lists(st.integers(0, 90) | st.just(ord(")")), min_size=1), st.sampled_from(["<i4", "<i8"])
)
def test_labels_of_either_width_with_no_word_of_it(tmp_path, labels, kind):
    data = np.array(labels, kind).tobytes()
    files.write(tmp_path / "f", b"a List<label> %d(%s);" % (len(labels), data), form="binary")
    assert read_dictionary(tmp_path / "f", tmp_path).numbers("a").ravel().tolist() == labels


def test_short_and_edited_lists_and_other_binaries(tmp_path):
    found = parsed(tmp_path, "a List<scalar> 3{2}; b List<vector> ( (1 2 3) // (0)\n (4 5 6) );")
    assert found.numbers("a").ravel().tolist() == [2, 2, 2]
    assert found.numbers("b").tolist() == [[1, 2, 3], [4, 5, 6]]
    head = b'FoamFile { format binary; arch "MSB;label=64;scalar=32"; } a List<scalar> 2('
    (tmp_path / "f").write_bytes(head + np.array([0.5, 3], ">f4").tobytes() + b");")
    assert read_dictionary(tmp_path / "f", tmp_path).numbers("a").ravel().tolist() == [0.5, 3]


@given(st.integers(0, 60), st.sampled_from([1, 3]), st.sampled_from(["ascii", "binary"]), st.data())
def test_some_rows_of_a_list_are_those_of_the_whole(count, width, form, data):
    values = np.random.default_rng(count).normal(size=(count, width)).round(count % 7)
    text = openfoam_files.listed(values[:, 0] if width == 1 else values, form)
    rows = np.array(
        sorted(data.draw(st.sets(st.integers(0, max(count - 1, 0)), max_size=count))), int
    )
    with mock.patch.object(tokens, "_CHUNK", data.draw(st.integers(1, 50))):
        numbers = tokens.Scanner(text + b";", {"format": form}).numbers(width, whole=False)
        assert numbers.take(rows) == pytest.approx(values[rows])
